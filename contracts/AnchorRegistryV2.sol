// SPDX-License-Identifier: MIT
pragma solidity 0.8.35;

import {ECDSA} from "@openzeppelin/contracts/utils/cryptography/ECDSA.sol";
import {IAnchorRegistryV2, Record} from "./interfaces/IAnchorRegistryV2.sol";
import {Commitment, CommitmentLib} from "./libraries/CommitmentLib.sol";

/// @title AnchorRegistryV2
/// @notice See `IAnchorRegistryV2` for what it promises and assumes.
contract AnchorRegistryV2 is IAnchorRegistryV2 {
    using CommitmentLib for Commitment;

    struct Head {
        bytes32 id;
        uint48 sequence;
    }

    /// @dev One slot that marks an execution id as used, and says by which commitment and when. Passing a second
    /// commitment off as the anchored one takes a collision on 208 bits of keccak-256, about 2^104 hashes.
    struct Inclusion {
        bytes26 idPrefix;
        uint48 timestamp;
    }

    mapping(bytes32 id => Record) private records;
    mapping(address recorder => Head) private heads;
    mapping(address recorder => mapping(bytes32 executionId => Inclusion)) private inclusions;

    /// @inheritdoc IAnchorRegistryV2
    function anchor(Commitment calldata commitment, bytes calldata signature) external returns (bytes32 id) {
        address recorder = commitment.recorder;
        Head storage head = heads[recorder];
        id = idOf(commitment);

        require(_isAuthorized(recorder, id, signature), NotAuthorized(recorder, id));
        require(commitment.sequence > head.sequence, SequenceNotMonotonic(head.sequence, commitment.sequence));
        require(!isCommitted(recorder, commitment.executionId), ExecutionAlreadyCommitted(commitment.executionId));
        require(commitment.predecessor == head.id, ChainNotExtended(head.id, commitment.predecessor));

        uint48 timestamp = uint48(block.timestamp);
        head.id = id;
        head.sequence = commitment.sequence;
        inclusions[recorder][commitment.executionId] = Inclusion({idPrefix: _prefix(id), timestamp: timestamp});
        records[id] = Record({
            inputDigest: commitment.inputDigest,
            outputDigest: commitment.outputDigest,
            contextDigest: commitment.contextDigest,
            policyDigest: commitment.policyDigest,
            predecessor: commitment.predecessor,
            recorder: recorder,
            sequence: commitment.sequence,
            timestamp: timestamp
        });

        emit Anchored(id, recorder, commitment);
    }

    /// @inheritdoc IAnchorRegistryV2
    function anchoredAt(Commitment calldata commitment) external view returns (uint48) {
        Inclusion memory inclusion = inclusions[commitment.recorder][commitment.executionId];
        return inclusion.idPrefix == _prefix(idOf(commitment)) ? inclusion.timestamp : 0;
    }

    /// @inheritdoc IAnchorRegistryV2
    function recordOf(bytes32 id) external view returns (Record memory) {
        return records[id];
    }

    /// @inheritdoc IAnchorRegistryV2
    function headOf(address recorder) external view returns (bytes32 id, uint48 sequence) {
        Head storage head = heads[recorder];
        return (head.id, head.sequence);
    }

    /// @inheritdoc IAnchorRegistryV2
    function idOf(Commitment calldata commitment) public view returns (bytes32) {
        return commitment.id(CommitmentLib.domainSeparator(address(this)));
    }

    /// @inheritdoc IAnchorRegistryV2
    function isCommitted(address recorder, bytes32 executionId) public view returns (bool) {
        return inclusions[recorder][executionId].idPrefix != 0;
    }

    function _isAuthorized(address recorder, bytes32 id, bytes calldata signature) private view returns (bool) {
        if (msg.sender == recorder) return true;
        (address signer, ECDSA.RecoverError failure,) = ECDSA.tryRecoverCalldata(id, signature);
        return failure == ECDSA.RecoverError.NoError && signer == recorder;
    }

    function _prefix(bytes32 id) private pure returns (bytes26) {
        // Truncation is the purpose: see `Inclusion`.
        // forge-lint: disable-next-line(unsafe-typecast)
        return bytes26(id);
    }
}

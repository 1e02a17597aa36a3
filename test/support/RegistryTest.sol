// SPDX-License-Identifier: MIT
pragma solidity 0.8.35;

import {vm} from "cheatcodes/Vm.sol";
import {AnchorRegistryV2} from "../../contracts/AnchorRegistryV2.sol";
import {IAnchorRegistryV2} from "../../contracts/interfaces/IAnchorRegistryV2.sol";
import {Commitment, CommitmentLib} from "../../contracts/libraries/CommitmentLib.sol";

/// @notice A fresh registry, two recorders, and commitments that extend their chains.
abstract contract RegistryTest {
    uint256 internal constant ALICE_KEY = 0xa11ce;
    uint256 internal constant BOB_KEY = 0xb0b;

    AnchorRegistryV2 internal registry;
    address internal alice;
    address internal bob;

    function setUp() public virtual {
        registry = new AnchorRegistryV2();
        alice = vm.addr(ALICE_KEY);
        bob = vm.addr(BOB_KEY);
    }

    /// @dev A commitment to `stage` of one workflow that extends the recorder's present head.
    function next(address recorder, uint32 stage) internal view returns (Commitment memory) {
        (bytes32 head, uint48 sequence) = registry.headOf(recorder);
        bytes32 inputDigest = sha256(abi.encode("input", stage));
        return Commitment({
            recorder: recorder,
            sequence: sequence + 1,
            predecessor: head,
            executionId: CommitmentLib.executionId(keccak256("workflow"), stage, inputDigest),
            inputDigest: inputDigest,
            outputDigest: sha256(abi.encode("output", stage)),
            contextDigest: sha256(abi.encode("context", stage)),
            policyDigest: sha256("policy")
        });
    }

    /// @dev As `next`, but queued behind a commitment that need not be anchored.
    function behind(Commitment memory previous, uint32 stage) internal view returns (Commitment memory commitment) {
        commitment = next(previous.recorder, stage);
        commitment.sequence = previous.sequence + 1;
        commitment.predecessor = registry.idOf(previous);
    }

    function sign(uint256 key, bytes32 id) internal pure returns (bytes memory) {
        (uint8 v, bytes32 r, bytes32 s) = vm.sign(key, id);
        return abi.encodePacked(r, s, v);
    }

    function anchorAsRecorder(Commitment memory commitment) internal returns (bytes32) {
        vm.prank(commitment.recorder);
        return registry.anchor(commitment, "");
    }

    function assertRefused(Commitment memory commitment, bytes memory revertData) internal {
        vm.expectRevert(revertData);
        anchorAsRecorder(commitment);
    }

    function assertHead(address recorder, bytes32 id, uint48 sequence) internal view {
        (bytes32 headId, uint48 headSequence) = registry.headOf(recorder);
        vm.assertEq(headId, id);
        vm.assertEq(headSequence, sequence);
    }
}

function notAuthorized(address recorder, bytes32 id) pure returns (bytes memory) {
    return abi.encodeWithSelector(IAnchorRegistryV2.NotAuthorized.selector, recorder, id);
}

function sequenceNotMonotonic(uint48 last, uint48 got) pure returns (bytes memory) {
    return abi.encodeWithSelector(IAnchorRegistryV2.SequenceNotMonotonic.selector, last, got);
}

function executionAlreadyCommitted(bytes32 executionId) pure returns (bytes memory) {
    return abi.encodeWithSelector(IAnchorRegistryV2.ExecutionAlreadyCommitted.selector, executionId);
}

function chainNotExtended(bytes32 expected, bytes32 got) pure returns (bytes memory) {
    return abi.encodeWithSelector(IAnchorRegistryV2.ChainNotExtended.selector, expected, got);
}

// SPDX-License-Identifier: MIT
pragma solidity 0.8.35;

import {Hashes} from "@openzeppelin/contracts/utils/cryptography/Hashes.sol";
import {Checkpoint, CheckpointLib} from "../../contracts/libraries/CheckpointLib.sol";
import {SignatureLib} from "../../contracts/libraries/SignatureLib.sol";
import {TermsLib} from "../../contracts/libraries/TermsLib.sol";
import {Ticket, TicketLib} from "../../contracts/libraries/TicketLib.sol";

/// @notice The libraries' hashes for a test, whose structs are in memory and not in calldata.
contract Hasher {
    function signingHash(Checkpoint calldata checkpoint, address verifier) external view returns (bytes32) {
        return CheckpointLib.signingHash(checkpoint, SignatureLib.domainSeparator(verifier));
    }

    function id(Ticket calldata ticket, address verifier) external view returns (bytes32) {
        return TicketLib.id(ticket, SignatureLib.domainSeparator(verifier));
    }

    function acceptanceHash(Ticket calldata ticket, address verifier) external view returns (bytes32) {
        return TicketLib.acceptanceHash(ticket, SignatureLib.domainSeparator(verifier));
    }

    function deliveryHash(bytes32 caseId, uint48 firstSequence, bytes32 last, bytes32 salt, address verifier)
        external
        view
        returns (bytes32)
    {
        return TermsLib.deliveryHash(caseId, firstSequence, last, salt, SignatureLib.domainSeparator(verifier));
    }

    function executionId(Ticket calldata ticket) external pure returns (bytes32) {
        return TicketLib.executionId(ticket);
    }
}

/// @notice The root over `ids`, and the proof for the one at `index`. An odd node goes up unchanged.
function merkle(bytes32[] memory ids, uint256 index) pure returns (bytes32 root, bytes32[] memory proof) {
    bytes32[] memory nodes = new bytes32[](ids.length);
    for (uint256 i; i < ids.length; i++) {
        nodes[i] = keccak256(abi.encode(ids[i]));
    }
    bytes memory siblings;
    for (uint256 width = ids.length; width > 1; (width, index) = ((width + 1) / 2, index / 2)) {
        if (index ^ 1 < width) siblings = abi.encodePacked(siblings, nodes[index ^ 1]);
        for (uint256 i; i < width; i += 2) {
            nodes[i / 2] = i + 1 < width ? Hashes.commutativeKeccak256(nodes[i], nodes[i + 1]) : nodes[i];
        }
    }
    return (nodes[0], abi.decode(bytes.concat(abi.encode(32, siblings.length / 32), siblings), (bytes32[])));
}

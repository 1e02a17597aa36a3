// SPDX-License-Identifier: MIT
pragma solidity 0.8.35;

import {vm} from "cheatcodes/Vm.sol";
import {AnchorRegistryV2} from "../contracts/AnchorRegistryV2.sol";
import {Commitment, CommitmentLib} from "../contracts/libraries/CommitmentLib.sol";

/// @notice The vectors that the Rust tests read too. A third implementation, in Python, wrote them.
contract VectorsTest {
    string private json;

    function test_EveryVectorHashesAndAnchors() public {
        json = vm.readFile("protocol/vectors/commitments.json");
        uint256 count;
        for (; vm.keyExistsJson(json, path(count, "id")); count++) {
            check(count);
        }
        vm.assertGt(count, 0);
    }

    function check(uint256 index) private {
        Commitment memory commitment = Commitment({
            recorder: vm.parseJsonAddress(json, path(index, "commitment.recorder")),
            sequence: uint48(number(index, "commitment.sequence")),
            predecessor: vm.parseJsonBytes32(json, path(index, "commitment.predecessor")),
            executionId: 0,
            inputDigest: sha256(vm.parseJsonBytes(json, path(index, "input"))),
            outputDigest: sha256(vm.parseJsonBytes(json, path(index, "output"))),
            contextDigest: sha256(text(index, "context")),
            policyDigest: sha256(text(index, "policy"))
        });
        commitment.executionId = CommitmentLib.executionId(
            keccak256(text(index, "workflow")), uint32(number(index, "stage")), commitment.inputDigest
        );
        vm.assertEq(commitment.executionId, vm.parseJsonBytes32(json, path(index, "commitment.execution_id")));

        address registry = vm.parseJsonAddress(json, path(index, "domain.registry"));
        vm.etch(registry, type(AnchorRegistryV2).runtimeCode);
        vm.chainId(number(index, "domain.chain_id"));
        bytes32 id = AnchorRegistryV2(registry).anchor(commitment, vm.parseJsonBytes(json, path(index, "signature")));
        vm.assertEq(id, vm.parseJsonBytes32(json, path(index, "id")));
    }

    function number(uint256 index, string memory field) private view returns (uint256) {
        return vm.parseJsonUint(json, path(index, field));
    }

    function text(uint256 index, string memory field) private view returns (bytes memory) {
        return bytes(vm.parseJsonString(json, path(index, field)));
    }

    function path(uint256 index, string memory field) private pure returns (string memory) {
        return string.concat(".vectors[", vm.toString(index), "].", field);
    }
}

// SPDX-License-Identifier: MIT
pragma solidity 0.8.35;

import {vm} from "cheatcodes/Vm.sol";
import {AnchorRegistryV2} from "../contracts/AnchorRegistryV2.sol";
import {CheckpointRegistry} from "../contracts/CheckpointRegistry.sol";
import {Disputes} from "../contracts/Disputes.sol";
import {Deploy} from "../script/Deploy.s.sol";

contract DeployTest {
    address private constant FACTORY = 0x4e59b44847b379578588920cA78FbF26c0B4956C;

    function test_DeploysOnceAtAddressesKnownInAdvance() public {
        bytes32 initCodeHash = keccak256(type(AnchorRegistryV2).creationCode);
        bytes32 hash = keccak256(abi.encodePacked(hex"ff", FACTORY, keccak256("Reprove"), initCodeHash));
        vm.warp(77);

        (address registry, address checkpoints, address disputes) = new Deploy().run();
        vm.assertEq(registry, address(uint160(uint256(hash))));
        vm.assertEq(registry.code, type(AnchorRegistryV2).runtimeCode);
        vm.assertEq(AnchorRegistryV2(registry).deployedAt(), 77);
        vm.assertEq(checkpoints.code, type(CheckpointRegistry).runtimeCode);
        vm.assertEq(address(Disputes(disputes).REGISTRY()), registry);
        vm.assertEq(address(Disputes(disputes).CHECKPOINTS()), checkpoints);

        (,, address again) = new Deploy().run();
        vm.assertEq(again, disputes);
    }

    /// @dev Commitments are signed for these. A contract that changes is a new one, to be deployed beside the old.
    function test_TheAddressesAreTheReleasedOnes() public {
        (address registry, address checkpoints, address disputes) = new Deploy().run();
        vm.assertEq(registry, 0x1B1a744561e7c6db6FB85E16B072d891148ecd98);
        vm.assertEq(checkpoints, 0xDEAEDfD829E9911f6F4D4c610e51c8b190c9Ba00);
        vm.assertEq(disputes, 0x6c6f9d8A44BE4F63673d5BD3BAd16eFbA6226523);
    }

    /// @dev Cases are signed for the first, and escrows name the second's clones.
    function test_TheAdjudicatorGoesBesideThem() public {
        (address adjudicator, address evaluators) = new Deploy().withAdjudicator();
        vm.assertEq(adjudicator, 0x287691ADFc1bC4960c759Ac8f2C7Fdb4853eA04b);
        vm.assertEq(evaluators, 0x36354dC41E76761aD8E2d39307F7d48E8EdF8645);
    }

    function test_RevertWhen_TheChainHasNoFactory() public {
        Deploy script = new Deploy();
        vm.etch(FACTORY, "");
        vm.expectRevert(abi.encodeWithSelector(Deploy.FactoryMissing.selector, FACTORY));
        script.run();
    }
}

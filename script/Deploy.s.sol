// SPDX-License-Identifier: MIT
pragma solidity 0.8.35;

import {Create2} from "@openzeppelin/contracts/utils/Create2.sol";
import {vm} from "cheatcodes/Vm.sol";
import {Adjudicator} from "../contracts/Adjudicator.sol";
import {AnchorRegistryV2} from "../contracts/AnchorRegistryV2.sol";
import {CheckpointRegistry} from "../contracts/CheckpointRegistry.sol";
import {Disputes} from "../contracts/Disputes.sol";
import {Evaluators} from "../contracts/Evaluators.sol";

/// @notice Deploys the contracts at the addresses that they have on every chain. Running it again does nothing.
/// @dev forge script script/Deploy.s.sol --rpc-url URL --account NAME --broadcast
/// With `--sig 'withAdjudicator()'` it also deploys the two contracts that only cases need.
contract Deploy {
    /// @dev The deterministic deployment proxy: calldata is a salt and init code.
    address internal constant FACTORY = 0x4e59b44847b379578588920cA78FbF26c0B4956C;
    bytes32 internal constant SALT = keccak256("Reprove");

    /// @notice This chain has no deployment proxy at `factory`.
    error FactoryMissing(address factory);

    /// @notice The proxy left no code at `expected`.
    error DeploymentFailed(address expected);

    function run() public returns (address registry, address checkpoints, address disputes) {
        registry = deploy(type(AnchorRegistryV2).creationCode);
        checkpoints = deploy(type(CheckpointRegistry).creationCode);
        disputes = deploy(bytes.concat(type(Disputes).creationCode, abi.encode(registry, checkpoints)));
    }

    function withAdjudicator() external returns (address adjudicator, address evaluators) {
        (address registry, address checkpoints,) = run();
        adjudicator = deploy(bytes.concat(type(Adjudicator).creationCode, abi.encode(registry, checkpoints)));
        evaluators = deploy(bytes.concat(type(Evaluators).creationCode, abi.encode(adjudicator)));
    }

    function deploy(bytes memory initCode) private returns (address deployed) {
        deployed = Create2.computeAddress(SALT, keccak256(initCode), FACTORY);
        if (deployed.code.length != 0) return deployed;

        require(FACTORY.code.length != 0, FactoryMissing(FACTORY));
        vm.broadcast();
        (bool succeeded,) = FACTORY.call(bytes.concat(SALT, initCode));
        require(succeeded && deployed.code.length != 0, DeploymentFailed(deployed));
    }
}

// SPDX-License-Identifier: MIT
pragma solidity 0.8.35;

import {vm} from "cheatcodes/Vm.sol";
import {Exhibit} from "../contracts/interfaces/IDisputes.sol";
import {EscrowTest} from "./support/EscrowTest.sol";

/// @notice Whole transactions with cold storage, saved to snapshots/AdjudicationGasTest.json.
/// forge-config: default.isolate = true
contract AdjudicationGasTest is EscrowTest {
    /// @dev The longest proof: a checkpoint has at most a million commitments. In the other modes there is none.
    function lastOfAMillion() private returns (Exhibit memory last) {
        last.commitment = next(alice, 1);
        last.commitment.sequence = 1_000_000;
        last.proof = new bytes32[](20);
        bytes32 node = keccak256(abi.encode(registry.idOf(last.commitment)));
        for (uint256 i; i < 20; i++) {
            bytes32 sibling = keccak256(abi.encode(i));
            last.proof[i] = sibling;
            node = keccak256(node < sibling ? abi.encode(node, sibling) : abi.encode(sibling, node));
        }
        (last.checkpoint.recorder, last.checkpoint.sequence) = (alice, 1_000_000);
        (last.checkpoint.root, last.checkpoint.list) = (node, sha256("list"));
        anchorAsRecorder(last.checkpoint);
    }

    function test_AContestedCaseWithThreeValidatorsAndItsSettlement() public {
        fundAndSubmit(1);
        open();
        uint256 total = vm.snapshotGasLastCall("1 open");
        deliver(lastOfAMillion());
        total += vm.snapshotGasLastCall("2 deliver a checkpoint of a million stages");
        adjudicator.contest(terms, SECRET);
        total += vm.snapshotGasLastCall("3 contest");
        for (uint256 i; i < 3; i++) {
            commit(i, true);
            total += vm.snapshotGasLastCall("4 commit, for each validator");
        }
        for (uint256 i; i < 3; i++) {
            reveal(i, true);
            total += vm.snapshotGasLastCall("5 reveal, for each validator");
        }
        adjudicator.finalize(terms);
        total += vm.snapshotGasLastCall("6 finalize");
        evaluators.settle(id(), escrow, 1);
        total += vm.snapshotGasLastCall("7 settle");

        vm.assertGt(total, 11 * 21_000);
        vm.assertLe(total, 800_000);
    }
}

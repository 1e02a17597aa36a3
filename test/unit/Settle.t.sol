// SPDX-License-Identifier: MIT
pragma solidity 0.8.35;

import {vm} from "cheatcodes/Vm.sol";
import {Evaluator} from "../../contracts/Evaluator.sol";
import {IEvaluators} from "../../contracts/interfaces/IEvaluators.sol";
import {Escrow} from "../support/Escrow.sol";
import {EscrowTest} from "../support/EscrowTest.sol";

contract SettleTest is EscrowTest {
    function testFuzz_AQuorumPaysTheRecorderOrRefundsTheDispatcherOnce(bool approves) public {
        fundAndSubmit(1);
        openDeliverAndContest();
        voteUnanimously(approves);
        adjudicator.finalize(terms);
        bytes32 caseId = id();
        vm.expectEmit(address(escrow));
        emit Escrow.Closed(1, approves ? alice : bob, caseId);
        evaluators.settle(caseId, escrow, 1);
        vm.assertEq(token.balanceOf(alice), approves ? BUDGET : 0);

        expect(Escrow.WrongStatus.selector, "");
        evaluators.settle(caseId, escrow, 1);
    }

    function testFuzz_AnInconclusiveCaseCountsAsTheTermsSay(bool acceptsInconclusive) public {
        terms.acceptsInconclusive = acceptsInconclusive;
        fundAndSubmit(1);
        fundAndSubmit(2);
        openDeliverAndContest();
        warpTo(CONTEST + COMMIT + 1);
        adjudicator.finalize(terms);
        evaluators.settle(id(), escrow, 1);
        evaluators.settle(id(), escrow, 2);
        vm.assertEq(token.balanceOf(acceptsInconclusive ? alice : bob), 2 * BUDGET);
    }

    function test_RevertWhen_TheCaseIsNotFinal() public {
        fundAndSubmit(1);
        openAndDeliver();
        bytes32 caseId = id();
        expect(IEvaluators.NotFinal.selector, abi.encode(caseId));
        evaluators.settle(caseId, escrow, 1);
    }

    /// @dev Anyone can make a case of their own that ends as they like.
    function test_RevertWhen_TheJobNamesAnotherCasesEvaluator() public {
        fundAndSubmit(1);
        terms.deliverBy = 1;
        adjudicator.finalize(terms);
        bytes32 another = id();
        expect(Escrow.WrongCaller.selector, "");
        evaluators.settle(another, escrow, 1);
    }

    function test_RevertWhen_AnEvaluatorIsCalledDirectly() public {
        fundAndSubmit(1);
        fundAndSubmit(2);
        vm.warp(terms.deliverBy + 1);
        adjudicator.finalize(terms);
        evaluators.settle(id(), escrow, 1);
        Evaluator evaluator = Evaluator(evaluators.evaluatorOf(id()));
        expect(Evaluator.NotEvaluators.selector, "");
        evaluator.evaluate(escrow, 2, true, 0);
    }
}

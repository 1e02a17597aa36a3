// SPDX-License-Identifier: MIT
pragma solidity 0.8.35;

import {vm} from "cheatcodes/Vm.sol";
import {Evaluators} from "../../contracts/Evaluators.sol";
import {AdjudicatorTest} from "./AdjudicatorTest.sol";
import {Escrow, Token} from "./Escrow.sol";

/// @notice A case whose dispatcher has the budget of two jobs.
abstract contract EscrowTest is AdjudicatorTest {
    uint256 internal constant BUDGET = 100;

    Evaluators internal evaluators;
    Token internal token;
    Escrow internal escrow;

    function setUp() public virtual override {
        super.setUp();
        evaluators = new Evaluators(adjudicator);
        token = new Token(bob, 2 * BUDGET);
        escrow = new Escrow(token);
        vm.prank(bob);
        token.approve(address(escrow), 2 * BUDGET);
    }

    function fundAndSubmit(uint256 jobId) internal {
        address evaluator = evaluators.evaluatorOf(id());
        vm.prank(bob);
        escrow.fundJob(jobId, alice, evaluator, BUDGET, block.timestamp + 30 days);
        vm.prank(alice);
        escrow.submit(jobId, 0, "");
    }
}

// SPDX-License-Identifier: MIT
pragma solidity 0.8.35;

import {vm} from "cheatcodes/Vm.sol";
import {Outcome} from "../../contracts/interfaces/IAdjudicator.sol";
import {AdjudicatorHandler} from "./AdjudicatorHandler.sol";

/// @notice The four promises of `IAdjudicator`, whatever the parties and the validators do.
contract AdjudicatorInvariantTest {
    struct FuzzSelector {
        address addr;
        bytes4[] selectors;
    }

    AdjudicatorHandler private handler;

    function setUp() public {
        handler = new AdjudicatorHandler();
    }

    function targetContracts() external view returns (address[] memory targets) {
        targets = new address[](1);
        targets[0] = address(handler);
    }

    function excludeSelectors() external view returns (FuzzSelector[] memory excluded) {
        excluded = new FuzzSelector[](1);
        excluded[0] = FuzzSelector({addr: address(handler), selectors: new bytes4[](2)});
        excluded[0].selectors[0] = handler.setUp.selector;
        excluded[0].selectors[1] = handler.canEndByItsDeadline.selector;
    }

    function invariant_AnOutcomeNeverChanges() public view {
        vm.assertTrue(handler.hasKeptItsOutcome());
    }

    function invariant_ACaseCanEndByItsDeadlineWhoeverStaysSilent() public {
        vm.assertTrue(handler.canEndByItsDeadline());
    }

    function invariant_NoVoteIsCopiedReplayedOrCountedTwice() public view {
        vm.assertFalse(handler.hasCountedABadVote());
    }

    function invariant_OnlyAQuorumRejects() public view {
        vm.assertFalse(handler.isRejectedWithoutAQuorum());
    }

    /// @dev The invariants would also hold if no step ever got through.
    function test_TheHandlerReachesEveryOutcome() public {
        for (uint8 outcome = 1; outcome <= 3; outcome++) {
            handler.advance(2);
            handler.commitVotes([3, 3, 3], [outcome == 1, outcome == 1, true]);
            handler.revealVotes(outcome == uint8(Outcome.Inconclusive) ? 1 : 7);
            for (uint256 i; i < 4; i++) {
                handler.wait(3);
            }
            vm.assertEq(handler.outcomes(outcome), 1);
        }
    }
}

// SPDX-License-Identifier: MIT
pragma solidity 0.8.35;

import {vm} from "cheatcodes/Vm.sol";
import {IAdjudicator, Outcome} from "../../contracts/interfaces/IAdjudicator.sol";
import {AdjudicatorTest} from "../support/AdjudicatorTest.sol";

contract VoteTest is AdjudicatorTest {
    function test_AVoteIsCommittedAndRevealedUpToTheLastMoments() public {
        openDeliverAndContest();
        (bytes32 caseId, bytes32 ballot) = (id(), ballotOf(1, false));
        warpTo(CONTEST + COMMIT);
        vm.expectEmit(address(adjudicator));
        emit IAdjudicator.Committed(caseId, terms.validators[1]);
        commitBallot(1, ballot);
        vm.assertEq(adjudicator.ballots(caseId, terms.validators[1]), ballot);

        warpTo(CONTEST + COMMIT + REVEAL);
        vm.expectEmit(address(adjudicator));
        emit IAdjudicator.Revealed(caseId, terms.validators[1], false, evidenceOf(1));
        reveal(1, false);
        vm.assertEq(adjudicator.ballots(caseId, terms.validators[1]), evidenceOf(1));
        vm.assertEq(adjudicator.caseOf(caseId).rejecting, 2);
    }

    function test_AllSixteenSeatsCount() public {
        seat(16, 16);
        openDeliverAndContest();
        voteUnanimously(false);
        assertFinalizes(Outcome.Rejected, false);
    }

    function test_RevertWhen_AVoteIsCopied() public {
        openDeliverAndContest();
        bytes32 ballot = ballotOf(0, false);
        for (uint256 i; i < 3; i++) {
            commitBallot(i, ballot);
        }
        reveal(0, false);
        vm.prank(terms.validators[1]);
        expect(IAdjudicator.WrongBallot.selector, "");
        adjudicator.reveal(terms, false, evidenceOf(0), SALT);
    }

    function test_RevertWhen_AVoteIsReplayedInAnotherCase() public {
        openDeliverAndContest();
        bytes32 ballot = ballotOf(0, false);
        terms.brief = sha256("another job");
        openDeliverAndContest();
        commitBallot(0, ballot);
        warpTo(CONTEST + COMMIT + 1);
        expect(IAdjudicator.WrongBallot.selector, "");
        reveal(0, false);
    }

    function test_RevertWhen_AVoteIsChangedOrWasNeverCommitted() public {
        openDeliverAndContest();
        commit(0, true);
        bytes32 other = ballotOf(0, false);
        expect(IAdjudicator.AlreadyCommitted.selector, "");
        commitBallot(0, other);

        warpTo(CONTEST + COMMIT + 1);
        expect(IAdjudicator.WrongBallot.selector, "");
        reveal(0, false);
        expect(IAdjudicator.WrongBallot.selector, "");
        reveal(1, false);
    }

    /// @dev A revealed vote leaves its evidence where its ballot was, so the evidence is itself a second ballot here.
    function test_RevertWhen_AVoteIsCountedTwice() public {
        openDeliverAndContest();
        bytes32 second = ballotOf(0, false);
        commitBallot(0, adjudicator.ballotOf(id(), terms.validators[0], true, second, SALT));
        warpTo(CONTEST + COMMIT + 1);
        vm.prank(terms.validators[0]);
        adjudicator.reveal(terms, true, second, SALT);

        expect(IAdjudicator.AlreadyRevealed.selector, "");
        reveal(0, false);
    }

    function test_RevertWhen_AVoteIsRevealedWhileAnotherCanStillBeCommitted() public {
        openDeliverAndContest();
        commit(0, true);
        commit(1, true);
        expect(IAdjudicator.StillCommitting.selector, abi.encode(warpTo(CONTEST + COMMIT)));
        reveal(0, true);
    }

    function test_RevertWhen_TooLate() public {
        openDeliverAndContest();
        commit(0, true);
        expect(IAdjudicator.TooLate.selector, abi.encode(warpTo(CONTEST + COMMIT + 1) - 1));
        commitBallot(1, 0);
        expect(IAdjudicator.TooLate.selector, abi.encode(warpTo(CONTEST + COMMIT + REVEAL + 1) - 1));
        reveal(0, true);
    }

    function test_RevertWhen_NothingIsContested() public {
        openAndDeliver();
        expect(IAdjudicator.NotContested.selector, "");
        commitBallot(0, 0);
    }

    function test_RevertWhen_TheCallerIsNoValidator() public {
        openDeliverAndContest();
        vm.prank(bob);
        expect(IAdjudicator.NotValidator.selector, abi.encode(bob));
        adjudicator.commit(terms, 0);
        vm.prank(bob);
        expect(IAdjudicator.NotValidator.selector, abi.encode(bob));
        adjudicator.reveal(terms, false, 0, 0);
    }
}

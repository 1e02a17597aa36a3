// SPDX-License-Identifier: MIT
pragma solidity 0.8.35;

import {vm} from "cheatcodes/Vm.sol";
import {IAdjudicator, Outcome} from "../../contracts/interfaces/IAdjudicator.sol";
import {AdjudicatorTest} from "../support/AdjudicatorTest.sol";

contract FinalizeTest is AdjudicatorTest {
    function assertUndecided() private {
        vm.assertEq(uint8(adjudicator.outcomeOf(terms)), uint8(Outcome.Pending));
        expect(IAdjudicator.NotDecided.selector, "");
        adjudicator.finalize(terms);
    }

    function test_SilenceApproves() public {
        openAndDeliver();
        warpTo(CONTEST);
        assertUndecided();
        warpTo(CONTEST + 1);
        bytes32 caseId = id();
        vm.expectEmit(address(adjudicator));
        emit IAdjudicator.Finalized(caseId, Outcome.Approved, true);
        adjudicator.finalize(terms);
    }

    function testFuzz_NoDeliveryIsNeverAccepted(bool isOpened, bool acceptsInconclusive) public {
        terms.acceptsInconclusive = acceptsInconclusive;
        if (isOpened) open();
        vm.warp(terms.deliverBy);
        assertUndecided();
        vm.warp(terms.deliverBy + 1);
        assertFinalizes(Outcome.Inconclusive, false);
    }

    function testFuzz_AQuorumDecidesAtOnceAndForGood(bool approves) public {
        Outcome outcome = approves ? Outcome.Approved : Outcome.Rejected;
        openDeliverAndContest();
        commit(0, approves);
        commit(1, !approves);
        commit(2, approves);
        reveal(0, approves);
        assertUndecided();
        reveal(2, approves);
        assertFinalizes(outcome, approves);

        reveal(1, !approves);
        warpTo(CONTEST + COMMIT + REVEAL + 1);
        vm.assertEq(uint8(adjudicator.outcomeOf(terms)), uint8(outcome));
        expect(IAdjudicator.AlreadyFinal.selector, abi.encode(outcome));
        adjudicator.finalize(terms);
    }

    function test_ACaseIsInconclusiveAsSoonAsNoVoteIsLeftToReveal() public {
        openDeliverAndContest();
        commit(0, false);
        warpTo(CONTEST + COMMIT + 1);
        assertUndecided();
        reveal(0, false);
        assertFinalizes(Outcome.Inconclusive, false);
    }

    function test_AnUnrevealedVoteIsAwaitedUpToTheLastMoment() public {
        openDeliverAndContest();
        warpTo(CONTEST + COMMIT);
        assertUndecided();
        commit(0, true);
        warpTo(CONTEST + COMMIT + REVEAL);
        assertUndecided();
    }

    /// @param conduct For each validator, modulo 4: silent, commits only, approves or rejects.
    function testFuzz_TheOutcomeIsThatOfAQuorumWhoeverStaysSilent(
        uint8[16] memory conduct,
        uint8 size,
        uint8 beyondAMajority,
        bool acceptsInconclusive
    ) public {
        size = size % 16 + 1;
        seat(size, size / 2 + 1 + beyondAMajority % (size - size / 2));
        terms.acceptsInconclusive = acceptsInconclusive;
        openDeliverAndContest();
        uint256[4] memory counts;
        for (uint256 i; i < size; i++) {
            counts[conduct[i] % 4]++;
            if (conduct[i] % 4 != 0) commit(i, conduct[i] % 4 == 2);
        }
        warpTo(CONTEST + COMMIT + 1);
        for (uint256 i; i < size; i++) {
            if (conduct[i] % 4 >= 2) reveal(i, conduct[i] % 4 == 2);
        }
        warpTo(CONTEST + COMMIT + REVEAL + 1);

        if (counts[2] >= terms.quorum) assertFinalizes(Outcome.Approved, true);
        else if (counts[3] >= terms.quorum) assertFinalizes(Outcome.Rejected, false);
        else assertFinalizes(Outcome.Inconclusive, acceptsInconclusive);
    }
}

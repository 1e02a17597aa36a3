// SPDX-License-Identifier: MIT
pragma solidity 0.8.35;

import {vm} from "cheatcodes/Vm.sol";
import {Case, Outcome} from "../../contracts/interfaces/IAdjudicator.sol";
import {Exhibit} from "../../contracts/interfaces/IDisputes.sol";
import {AdjudicatorTest} from "../support/AdjudicatorTest.sol";
import {signatureOf} from "../support/RegistryTest.sol";

/// @notice Tries every step of a case at any time and in any order, and keeps its own count of what got through. Once a
/// case is past its deadline, the same validators start another, and may replay what they committed before.
contract AdjudicatorHandler is AdjudicatorTest {
    uint256 private constant SEATS = 3;

    Exhibit private last;
    /// @dev The ballot that each validator made last, in this case or an earlier one.
    bytes32[SEATS] private ballots;
    /// @dev Whether what each validator committed in this case is its own ballot for this case.
    bool[SEATS] private isOwn;
    bool[SEATS] private votes;
    uint256[SEATS] private reveals;
    uint256 private rejections;
    Outcome private firstOutcome;

    bool public hasCountedABadVote;
    uint256[4] public outcomes;

    constructor() {
        setUp();
        terms.deliverBy = uint48(block.timestamp + 2 days);
        last.commitment = anchored(next(alice, 1), 0).commitment;
    }

    function attempt(address caller, bytes memory data) private returns (bool succeeded) {
        vm.prank(caller);
        (succeeded,) = address(adjudicator).call(data);
    }

    /// @dev Tries up to the first three steps, so that many runs get as far as a vote.
    function advance(uint8 steps) external {
        attempt(alice, abi.encodeCall(adjudicator.open, (terms, signatureOf(BOB_KEY, id()), "")));
        if (steps % 4 >= 1) attempt(alice, abi.encodeCall(adjudicator.deliver, (terms, 1, last, SALT, "")));
        if (steps % 4 >= 2) attempt(bob, abi.encodeCall(adjudicator.contest, (terms, SECRET)));
    }

    /// @param how For each validator, modulo 8: 0 is silent, 1 copies its neighbour, 2 replays, and the rest vote.
    function commitVotes(uint8[SEATS] calldata how, bool[SEATS] calldata approves) external {
        for (uint256 i; i < SEATS; i++) {
            uint8 way = how[i] % 8;
            bytes32 own = ballotOf(i, approves[i]);
            bytes32 ballot = way == 1 ? ballots[(i + 1) % SEATS] : way == 2 ? ballots[i] : own;
            if (way == 0 || !attempt(terms.validators[i], abi.encodeCall(adjudicator.commit, (terms, ballot)))) {
                continue;
            }
            (isOwn[i], votes[i]) = (ballot == own, approves[i]);
            if (isOwn[i]) ballots[i] = own;
        }
    }

    /// @dev Each validator in `who` tries both votes, with its own evidence and with its neighbour's.
    function revealVotes(uint8 who) external {
        for (uint256 n; n < 4 * SEATS; n++) {
            (uint256 i, bool approves) = (n / 4, n % 2 == 0);
            bytes32 evidence = evidenceOf((i + n % 4 / 2) % SEATS);
            bytes memory call = abi.encodeCall(adjudicator.reveal, (terms, approves, evidence, SALT));
            if (who >> i & 1 == 0 || !attempt(terms.validators[i], call)) continue;
            if (!isOwn[i] || approves != votes[i] || ++reveals[i] > 1) hasCountedABadVote = true;
            if (!approves) rejections++;
        }
    }

    function finalize() public {
        if (!attempt(bob, abi.encodeCall(adjudicator.finalize, (terms))) || firstOutcome != Outcome.Pending) return;
        firstOutcome = adjudicator.caseOf(id()).outcome;
        outcomes[uint8(firstOutcome)]++;
    }

    function wait(uint8 length) external {
        vm.warp(block.timestamp + uint256(length % 4) * 1 days);
        if (block.timestamp <= deadline()) return;
        finalize();
        terms.deliverBy = uint48(block.timestamp + 2 days);
        delete isOwn;
        delete reveals;
        (rejections, firstOutcome) = (0, Outcome.Pending);
    }

    function deadline() private view returns (uint256) {
        return terms.deliverBy + CONTEST + COMMIT + REVEAL;
    }

    function hasKeptItsOutcome() external view returns (bool) {
        Case memory state = adjudicator.caseOf(id());
        return state.outcome == firstOutcome && state.isAccepted == (firstOutcome == Outcome.Approved);
    }

    function isRejectedWithoutAQuorum() external view returns (bool) {
        return adjudicator.outcomeOf(terms) == Outcome.Rejected && rejections < terms.quorum;
    }

    /// @dev Whether the case would have an outcome after its deadline if nobody did anything more.
    function canEndByItsDeadline() external returns (bool hasEnded) {
        (uint256 snapshot, uint256 time) = (vm.snapshotState(), block.timestamp);
        vm.warp(deadline() + 1);
        finalize();
        hasEnded = adjudicator.caseOf(id()).outcome != Outcome.Pending;
        vm.revertToState(snapshot);
        vm.warp(time);
    }
}

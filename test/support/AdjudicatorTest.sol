// SPDX-License-Identifier: MIT
pragma solidity 0.8.35;

import {vm} from "cheatcodes/Vm.sol";
import {Adjudicator} from "../../contracts/Adjudicator.sol";
import {Outcome} from "../../contracts/interfaces/IAdjudicator.sol";
import {Exhibit} from "../../contracts/interfaces/IDisputes.sol";
import {Terms} from "../../contracts/libraries/TermsLib.sol";
import {DisputesTest} from "./DisputesTest.sol";
import {signatureOf} from "./RegistryTest.sol";

/// @notice Alice records for Bob, under terms with three validators and a quorum of two.
abstract contract AdjudicatorTest is DisputesTest {
    bytes32 internal constant SECRET = keccak256("secret");
    bytes32 internal constant SALT = keccak256("salt");
    uint32 internal constant CONTEST = 1 days;
    uint32 internal constant COMMIT = 2 days;
    uint32 internal constant REVEAL = 4 days;

    Adjudicator internal adjudicator;
    Terms internal terms;

    function setUp() public virtual override {
        super.setUp();
        vm.warp(1_800_000_000);
        adjudicator = new Adjudicator(registry, checkpoints);
        terms.dispatcher = bob;
        terms.recorder = alice;
        terms.brief = sha256("brief");
        terms.sampleSize = 30;
        terms.alphaMillionths = 10_000;
        terms.deliverBy = uint48(block.timestamp + 8 days);
        (terms.contestWindow, terms.commitWindow, terms.revealWindow) = (CONTEST, COMMIT, REVEAL);
        terms.secretHash = keccak256(abi.encode(SECRET));
        seat(3, 2);
    }

    /// @dev The addresses have no zero byte, so that calldata costs what it would for real ones.
    function seat(uint256 count, uint8 quorum) internal {
        delete terms.validators;
        for (uint160 i; i < count; i++) {
            terms.validators.push(address(type(uint160).max - 200 + i));
        }
        terms.quorum = quorum;
    }

    function id() internal view returns (bytes32) {
        return adjudicator.idOf(terms);
    }

    function open() internal {
        adjudicator.open(terms, signatureOf(BOB_KEY, id()), signatureOf(ALICE_KEY, id()));
    }

    function deliverySignature(Exhibit memory last, uint48 firstSequence) internal view returns (bytes memory) {
        bytes32 lastId = registry.idOf(last.commitment);
        return signatureOf(ALICE_KEY, hasher.deliveryHash(id(), firstSequence, lastId, SALT, address(adjudicator)));
    }

    function deliver(Exhibit memory last) internal {
        adjudicator.deliver(terms, 1, last, SALT, deliverySignature(last, 1));
    }

    function openAndDeliver() internal {
        open();
        (, uint48 sequence) = registry.headOf(alice);
        // forge-lint: disable-next-line(unsafe-typecast)
        deliver(anchored(next(alice, uint32(sequence)), 0));
    }

    function openDeliverAndContest() internal {
        openAndDeliver();
        adjudicator.contest(terms, SECRET);
    }

    function evidenceOf(uint256 validator) internal pure returns (bytes32) {
        return keccak256(abi.encode("evidence", validator));
    }

    function ballotOf(uint256 validator, bool approves) internal view returns (bytes32) {
        return adjudicator.ballotOf(id(), terms.validators[validator], approves, evidenceOf(validator), SALT);
    }

    function commit(uint256 validator, bool approves) internal {
        commitBallot(validator, ballotOf(validator, approves));
    }

    function commitBallot(uint256 validator, bytes32 ballot) internal {
        vm.prank(terms.validators[validator]);
        adjudicator.commit(terms, ballot);
    }

    function reveal(uint256 validator, bool approves) internal {
        vm.prank(terms.validators[validator]);
        adjudicator.reveal(terms, approves, evidenceOf(validator), SALT);
    }

    /// @dev Every validator commits and reveals the same vote.
    function voteUnanimously(bool approves) internal {
        for (uint256 i; i < terms.validators.length; i++) {
            commit(i, approves);
        }
        for (uint256 i; i < terms.validators.length; i++) {
            reveal(i, approves);
        }
    }

    /// @dev Moves the clock to `offset` seconds after the delivery, and returns that time.
    function warpTo(uint256 offset) internal returns (uint256 time) {
        time = adjudicator.caseOf(id()).deliveredAt + offset;
        vm.warp(time);
    }

    function assertFinalizes(Outcome outcome, bool isAccepted) internal {
        vm.assertEq(uint8(adjudicator.outcomeOf(terms)), uint8(outcome));
        vm.assertEq(uint8(adjudicator.finalize(terms)), uint8(outcome));
        vm.assertEq(uint8(adjudicator.caseOf(id()).outcome), uint8(outcome));
        vm.assertEq(adjudicator.caseOf(id()).isAccepted, isAccepted);
    }
}

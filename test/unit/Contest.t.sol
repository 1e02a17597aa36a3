// SPDX-License-Identifier: MIT
pragma solidity 0.8.35;

import {vm} from "cheatcodes/Vm.sol";
import {IAdjudicator} from "../../contracts/interfaces/IAdjudicator.sol";
import {Exhibit} from "../../contracts/interfaces/IDisputes.sol";
import {AdjudicatorTest} from "../support/AdjudicatorTest.sol";

contract ContestTest is AdjudicatorTest {
    function assertRefused(bytes32 secret, bytes4 selector, bytes memory arguments) private {
        expect(selector, arguments);
        adjudicator.contest(terms, secret);
    }

    /// @dev The seed of a delivery with `salt`, which is contested `delay` seconds later. The state is put back.
    function seedWith(Exhibit memory last, bytes32 salt, uint256 delay, bytes32 randomness)
        private
        returns (bytes32 seed)
    {
        uint256 snapshot = vm.snapshotState();
        vm.prank(alice);
        adjudicator.deliver(terms, 1, last, salt, "");
        warpTo(delay);
        adjudicator.contest(terms, SECRET);
        seed = adjudicator.seedOf(id(), randomness);
        vm.revertToState(snapshot);
    }

    function test_TheSecretContestsUpToTheLastMoment() public {
        openAndDeliver();
        warpTo(CONTEST);
        bytes32 caseId = id();
        vm.expectEmit(address(adjudicator));
        emit IAdjudicator.Contested(caseId, SECRET);
        adjudicator.contest(terms, SECRET);
        vm.assertTrue(adjudicator.caseOf(caseId).isContested);
    }

    function testFuzz_TheSeedDependsOnTheSaltAndTheLaterBlockAndNotOnWhenTheDispatcherContests(uint16 delay) public {
        open();
        Exhibit memory last = anchored(next(alice, 1), 0);
        bytes32 seed = seedWith(last, SALT, 0, 0);
        vm.assertEq(seedWith(last, SALT, delay, 0), seed);
        vm.assertNotEq(seedWith(last, ~SALT, 0, 0), seed);
        vm.assertNotEq(seedWith(last, SALT, 0, SALT), seed);
    }

    function test_TheSeedCannotBeKnownWithoutTheSecret() public {
        openAndDeliver();
        (bytes32 caseId, bytes32 delivered) = (id(), adjudicator.caseOf(id()).entropy);
        expect(IAdjudicator.NotContested.selector, "");
        adjudicator.seedOf(caseId, 0);

        adjudicator.contest(terms, SECRET);
        vm.assertEq(adjudicator.seedOf(caseId, 0), keccak256(abi.encode(keccak256(abi.encode(delivered, SECRET)), 0)));
    }

    function test_RevertWhen_NothingIsDelivered() public {
        open();
        assertRefused(SECRET, IAdjudicator.NotDelivered.selector, "");
    }

    function test_RevertWhen_ContestedTwice() public {
        openDeliverAndContest();
        assertRefused(SECRET, IAdjudicator.AlreadyContested.selector, "");
    }

    function test_RevertWhen_TooLate() public {
        openAndDeliver();
        assertRefused(SECRET, IAdjudicator.TooLate.selector, abi.encode(warpTo(CONTEST + 1) - 1));
    }

    function testFuzz_RevertWhen_TheSecretIsAnother(bytes32 guess) public {
        vm.assume(guess != SECRET);
        openAndDeliver();
        assertRefused(guess, IAdjudicator.WrongSecret.selector, "");
    }
}

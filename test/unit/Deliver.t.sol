// SPDX-License-Identifier: MIT
pragma solidity 0.8.35;

import {vm} from "cheatcodes/Vm.sol";
import {Case, IAdjudicator} from "../../contracts/interfaces/IAdjudicator.sol";
import {Exhibit} from "../../contracts/interfaces/IDisputes.sol";
import {Commitment} from "../../contracts/libraries/CommitmentLib.sol";
import {AdjudicatorTest} from "../support/AdjudicatorTest.sol";

contract DeliverTest is AdjudicatorTest {
    function assertRefused(Exhibit memory last, uint48 firstSequence, bytes4 selector, bytes memory arguments) private {
        bytes memory signature = deliverySignature(last, firstSequence);
        expect(selector, arguments);
        adjudicator.deliver(terms, firstSequence, last, SALT, signature);
    }

    function testFuzz_DeliversARangeInAnyModeUpToTheLastMoment(uint8 mode) public {
        open();
        vm.warp(terms.deliverBy);
        Exhibit memory last = anchored(next(alice, 1), mode);
        (bytes32 caseId, bytes32 lastId) = (id(), registry.idOf(last.commitment));
        bytes memory signature = deliverySignature(last, 1);
        vm.expectEmit(address(adjudicator));
        emit IAdjudicator.Delivered(caseId, 1, lastId);
        adjudicator.deliver(terms, 1, last, SALT, signature);

        Case memory state = adjudicator.caseOf(caseId);
        vm.assertEq(
            abi.encode(state.deliveredAt, state.firstSequence, state.last), abi.encode(terms.deliverBy, 1, lastId)
        );
    }

    function test_RevertWhen_TheCaseIsNotOpen() public {
        assertRefused(anchored(next(alice, 1), 0), 1, IAdjudicator.NotOpened.selector, "");
    }

    function test_RevertWhen_DeliveredTwice() public {
        openAndDeliver();
        assertRefused(anchored(next(alice, 9), 0), 1, IAdjudicator.AlreadyDelivered.selector, "");
    }

    function test_RevertWhen_TooLate() public {
        open();
        vm.warp(terms.deliverBy + 1);
        assertRefused(anchored(next(alice, 1), 0), 1, IAdjudicator.TooLate.selector, abi.encode(terms.deliverBy));
    }

    /// @dev The dispatcher could otherwise deliver a bad range in the recorder's name, or pick the salt.
    function test_RevertWhen_TheRecorderSignedAnotherRangeOrSalt() public {
        open();
        Exhibit memory earlier = anchored(next(alice, 1), 0);
        Exhibit memory last = anchored(next(alice, 2), 0);
        bytes memory signature = deliverySignature(last, 1);
        expect(IAdjudicator.NotSigned.selector, abi.encode(alice));
        adjudicator.deliver(terms, 2, last, SALT, signature);
        expect(IAdjudicator.NotSigned.selector, abi.encode(alice));
        adjudicator.deliver(terms, 1, earlier, SALT, signature);
        expect(IAdjudicator.NotSigned.selector, abi.encode(alice));
        adjudicator.deliver(terms, 1, last, 0, signature);
    }

    function test_RevertWhen_TheRangeIsEmptyOrNotTheRecordersOrNotAnchored() public {
        open();
        assertRefused(anchored(next(alice, 1), 0), 2, IAdjudicator.BadRange.selector, "");
        assertRefused(anchored(next(bob, 1), 0), 1, IAdjudicator.BadRange.selector, "");
        assertRefused(signed(next(alice, 2), ALICE_KEY), 1, IAdjudicator.BadRange.selector, "");
    }

    function test_RevertWhen_TheCheckpointIsAnothersOrIsNotAnchored() public {
        open();
        Commitment[] memory run = queue(alice, 2);
        Exhibit memory last;
        last.commitment = run[1];
        (last.checkpoint, last.proof) = seal(run, 1);
        assertRefused(last, 1, IAdjudicator.BadRange.selector, "");

        last.checkpoint.recorder = bob;
        anchorAsRecorder(last.checkpoint);
        assertRefused(last, 1, IAdjudicator.BadRange.selector, "");
    }
}

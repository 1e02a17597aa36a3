// SPDX-License-Identifier: MIT
pragma solidity 0.8.35;

import {IERC1271} from "@openzeppelin/contracts/interfaces/IERC1271.sol";
import {ECDSA} from "@openzeppelin/contracts/utils/cryptography/ECDSA.sol";
import {vm} from "cheatcodes/Vm.sol";
import {Adjudicator} from "../../contracts/Adjudicator.sol";
import {IAdjudicator, Outcome} from "../../contracts/interfaces/IAdjudicator.sol";
import {Exhibit} from "../../contracts/interfaces/IDisputes.sol";
import {AdjudicatorTest} from "../support/AdjudicatorTest.sol";
import {signatureOf} from "../support/RegistryTest.sol";

contract SmartAccount is IERC1271 {
    address private owner;

    constructor(address firstOwner) {
        owner = firstOwner;
    }

    function disown() external {
        delete owner;
    }

    function isValidSignature(bytes32 hash, bytes calldata signature) external view returns (bytes4) {
        return ECDSA.recoverCalldata(hash, signature) == owner ? this.isValidSignature.selector : bytes4(0);
    }
}

contract OpenCaseTest is AdjudicatorTest {
    function assertRefused(uint256 dispatcherKey, uint256 recorderKey, bytes4 selector, bytes memory arguments)
        private
    {
        (bytes memory first, bytes memory second) = (signatureOf(dispatcherKey, id()), signatureOf(recorderKey, id()));
        expect(selector, arguments);
        adjudicator.open(terms, first, second);
    }

    function test_AnyoneOpensWithBothSignaturesUpToTheLastMoment() public {
        vm.warp(terms.deliverBy);
        (bytes memory first, bytes memory second) = (signatureOf(BOB_KEY, id()), signatureOf(ALICE_KEY, id()));
        bytes32 expected = id();
        vm.expectEmit(address(adjudicator));
        emit IAdjudicator.Opened(expected, terms);
        vm.assertEq(adjudicator.open(terms, first, second), expected);
        vm.assertEq(adjudicator.caseOf(expected).openedAt, terms.deliverBy);
    }

    function test_TheCallerNeedsNoSignature() public {
        bytes memory signature = signatureOf(BOB_KEY, id());
        vm.prank(alice);
        adjudicator.open(terms, signature, "");
        vm.assertGt(adjudicator.caseOf(id()).openedAt, 0);
    }

    function test_SmartAccountsSignAndCannotTakeItBackAfterwards() public {
        SmartAccount dispatcher = new SmartAccount(bob);
        (terms.dispatcher, terms.recorder) = (address(dispatcher), address(new SmartAccount(alice)));
        assertRefused(ALICE_KEY, ALICE_KEY, IAdjudicator.NotSigned.selector, abi.encode(dispatcher));
        open();

        dispatcher.disown();
        Exhibit memory last = anchored(next(terms.recorder, 1), 0);
        deliver(last);
        warpTo(CONTEST + 1);
        assertFinalizes(Outcome.Approved, true);
    }

    function test_AnAccountWithDelegatedCodeStillSignsWithItsKey() public {
        vm.etch(bob, hex"00");
        open();
        vm.assertGt(adjudicator.caseOf(id()).openedAt, 0);
    }

    function test_RevertWhen_EitherPartyHasNotSigned() public {
        assertRefused(ALICE_KEY, ALICE_KEY, IAdjudicator.NotSigned.selector, abi.encode(bob));
        assertRefused(BOB_KEY, BOB_KEY, IAdjudicator.NotSigned.selector, abi.encode(alice));
    }

    /// @dev The identity precompile echoes a call, selector and all.
    function testFuzz_RevertWhen_APartyIsAPrecompileOrNobody(uint8 party) public {
        terms.dispatcher = address(uint160(party % 5));
        assertRefused(BOB_KEY, ALICE_KEY, IAdjudicator.NotSigned.selector, abi.encode(terms.dispatcher));
    }

    function test_RevertWhen_TheSignaturesAreForOtherTermsOrAnotherChainOrContract() public {
        (bytes memory first, bytes memory second) = (signatureOf(BOB_KEY, id()), signatureOf(ALICE_KEY, id()));
        Adjudicator another = new Adjudicator(registry, checkpoints);
        expect(IAdjudicator.NotSigned.selector, abi.encode(bob));
        another.open(terms, first, second);

        terms.acceptsInconclusive = true;
        expect(IAdjudicator.NotSigned.selector, abi.encode(bob));
        adjudicator.open(terms, first, second);

        terms.acceptsInconclusive = false;
        vm.chainId(5);
        expect(IAdjudicator.NotSigned.selector, abi.encode(bob));
        adjudicator.open(terms, first, second);
    }

    function test_RevertWhen_OpenedTwice() public {
        open();
        assertRefused(BOB_KEY, ALICE_KEY, IAdjudicator.AlreadyOpened.selector, "");
    }

    function test_RevertWhen_TheTimeToDeliverHasPassed() public {
        vm.warp(terms.deliverBy + 1);
        assertRefused(BOB_KEY, ALICE_KEY, IAdjudicator.TooLate.selector, abi.encode(terms.deliverBy));
    }

    function test_RevertWhen_AValidatorHasTwoSeatsOrThereAreTooMany() public {
        terms.validators[2] = terms.validators[1];
        assertRefused(BOB_KEY, ALICE_KEY, IAdjudicator.BadValidators.selector, "");
        terms.validators[2] = terms.validators[0];
        assertRefused(BOB_KEY, ALICE_KEY, IAdjudicator.BadValidators.selector, "");
        seat(17, 9);
        assertRefused(BOB_KEY, ALICE_KEY, IAdjudicator.BadValidators.selector, "");
    }

    function testFuzz_OpensIfAndOnlyIfTheQuorumIsAMajority(uint8 size, uint8 quorum) public {
        (size, quorum) = (size % 17, quorum % 18);
        seat(size, quorum);
        if (2 * quorum > size && quorum <= size) open();
        else assertRefused(BOB_KEY, ALICE_KEY, IAdjudicator.BadQuorum.selector, abi.encode(quorum, size));
    }
}

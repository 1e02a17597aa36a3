// SPDX-License-Identifier: MIT
pragma solidity 0.8.35;

import {vm} from "cheatcodes/Vm.sol";
import {Adjudicator} from "../contracts/Adjudicator.sol";
import {AdjudicatorTest} from "./support/AdjudicatorTest.sol";

/// @notice A case that the Rust tests read too. A third implementation, in Python, wrote it.
contract AdjudicationVectorsTest is AdjudicatorTest {
    string private json;

    function test_TheCaseOpensAndHasTheSameDeliveryAndBallot() public {
        json = vm.readFile("protocol/vectors/adjudication.json");
        vm.chainId(vm.parseJsonUint(json, ".file.chain_id"));
        address expected = vm.parseJsonAddress(json, ".file.adjudicator");
        vm.etch(expected, address(adjudicator).code);
        adjudicator = Adjudicator(expected);

        terms.dispatcher = vm.parseJsonAddress(json, ".file.terms.dispatcher");
        terms.recorder = vm.parseJsonAddress(json, ".file.terms.recorder");
        terms.brief = hash(".brief_digest");
        for (uint256 i; i < 3; i++) {
            terms.validators[i] =
                vm.parseJsonAddress(json, string.concat(".file.terms.validators[", vm.toString(i), "]"));
        }
        terms.deliverBy = 1_800_000_000;
        (terms.contestWindow, terms.commitWindow, terms.revealWindow) = (1 hours, 2 hours, 3 hours);
        terms.acceptsInconclusive = true;

        bytes memory signature = vm.parseJsonBytes(json, ".file.signature");
        vm.assertEq(adjudicator.open(terms, signature, vm.parseJsonBytes(json, ".recorder_signature")), hash(".id"));
        vm.assertEq(hasher.deliveryHash(id(), 7, hash(".delivery.last"), SALT, expected), hash(".delivery.hash"));
        bytes32 ballot = adjudicator.ballotOf(id(), terms.validators[0], true, hash(".ballot.evidence"), SALT);
        vm.assertEq(ballot, hash(".ballot.hash"));
    }

    function hash(string memory key) private view returns (bytes32) {
        return vm.parseJsonBytes32(json, key);
    }
}

// SPDX-License-Identifier: MIT
pragma solidity 0.8.35;

import {svm} from "cheatcodes/Svm.sol";
import {vm} from "cheatcodes/Vm.sol";
import {Adjudicator} from "../../contracts/Adjudicator.sol";
import {Case, Outcome} from "../../contracts/interfaces/IAdjudicator.sol";
import {IAnchorRegistryV2} from "../../contracts/interfaces/IAnchorRegistryV2.sol";
import {ICheckpointRegistry} from "../../contracts/interfaces/ICheckpointRegistry.sol";
import {Exhibit} from "../../contracts/interfaces/IDisputes.sol";
import {Terms} from "../../contracts/libraries/TermsLib.sol";

/// @notice Answers each call with any word, so that the proof holds whatever the two registries say.
contract AnyAnswer {
    fallback(bytes calldata) external returns (bytes memory) {
        return abi.encode(svm.createUint256("answer"));
    }
}

/// @notice A proof for halmos: `make proofs`. It starts from arbitrary storage, so it holds after any history.
/// @dev The bounds: the call has three validators, signatures of 65 bytes, and a Merkle proof of one hash. The case that
/// the call is about has its votes in those three seats. halmos warns of its loop bound, but only for paths with votes
/// in more seats, which that assumption rules out.
/// @custom:halmos --loop 4 --array-lengths terms.validators=3,last.proof=1 --default-bytes-lengths 65
contract AdjudicatorProofs {
    struct Call {
        uint8 entryPoint;
        address caller;
        uint48 timestamp;
        uint48 firstSequence;
        bool approves;
        bytes32 first;
        bytes32 second;
        bytes signature;
        bytes otherSignature;
    }

    Adjudicator private adjudicator;

    function setUp() public {
        address registries = address(new AnyAnswer());
        adjudicator = new Adjudicator(IAnchorRegistryV2(registries), ICheckpointRegistry(registries));
        svm.enableSymbolicStorage(address(adjudicator));
    }

    /// @param id Any case, be it that of `terms` or another.
    function check_AnOutcomeNeverChanges(bytes32 id, Terms memory terms, Exhibit memory last, Call memory call) public {
        Case memory before = adjudicator.caseOf(id);
        Case memory called = adjudicator.caseOf(adjudicator.idOf(terms));
        vm.assume(before.outcome != Outcome.Pending);
        vm.assume(called.committed | called.approving | called.rejecting < 8);

        bytes memory data = encode(terms, last, call);
        vm.warp(call.timestamp);
        vm.prank(call.caller);
        (bool succeeded,) = address(adjudicator).call(data);
        vm.assume(succeeded);

        Case memory afterwards = adjudicator.caseOf(id);
        assert(afterwards.outcome == before.outcome && afterwards.isAccepted == before.isAccepted);
    }

    /// @dev These six are all the functions that can write.
    function encode(Terms memory terms, Exhibit memory last, Call memory call) private view returns (bytes memory) {
        if (call.entryPoint == 0) {
            return abi.encodeCall(adjudicator.open, (terms, call.signature, call.otherSignature));
        }
        if (call.entryPoint == 1) {
            return abi.encodeCall(adjudicator.deliver, (terms, call.firstSequence, last, call.first, call.signature));
        }
        if (call.entryPoint == 2) return abi.encodeCall(adjudicator.contest, (terms, call.first));
        if (call.entryPoint == 3) return abi.encodeCall(adjudicator.commit, (terms, call.first));
        if (call.entryPoint == 4) {
            return abi.encodeCall(adjudicator.reveal, (terms, call.approves, call.first, call.second));
        }
        return abi.encodeCall(adjudicator.finalize, (terms));
    }
}

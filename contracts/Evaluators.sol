// SPDX-License-Identifier: MIT
pragma solidity 0.8.35;

import {Clones} from "@openzeppelin/contracts/proxy/Clones.sol";
import {Evaluator} from "./Evaluator.sol";
import {Case, IAdjudicator, Outcome} from "./interfaces/IAdjudicator.sol";
import {IEscrow, IEvaluators} from "./interfaces/IEvaluators.sol";

/// @title Evaluators
/// @notice See `IEvaluators` for what it promises and assumes.
contract Evaluators is IEvaluators {
    IAdjudicator public immutable ADJUDICATOR;
    address private immutable IMPLEMENTATION = address(new Evaluator());

    constructor(IAdjudicator adjudicator) {
        ADJUDICATOR = adjudicator;
    }

    /// @inheritdoc IEvaluators
    function settle(bytes32 id, IEscrow escrow, uint256 jobId) external {
        Case memory state = ADJUDICATOR.caseOf(id);
        require(state.outcome != Outcome.Pending, NotFinal(id));

        address evaluator = evaluatorOf(id);
        if (evaluator.code.length == 0) evaluator = Clones.cloneDeterministic(IMPLEMENTATION, id);
        Evaluator(evaluator).evaluate(escrow, jobId, state.isAccepted, id);
    }

    /// @inheritdoc IEvaluators
    function evaluatorOf(bytes32 id) public view returns (address) {
        return Clones.predictDeterministicAddress(IMPLEMENTATION, id);
    }
}

// SPDX-License-Identifier: MIT
pragma solidity 0.8.35;

import {IEscrow} from "./interfaces/IEvaluators.sol";

/// @title Evaluator
/// @notice The code behind each case's evaluator, which is a clone of this contract. It only lends `Evaluators` its
/// address.
contract Evaluator {
    address private immutable EVALUATORS = msg.sender;

    /// @notice Only `Evaluators` may call.
    error NotEvaluators();

    /// @notice Completes or rejects the job.
    function evaluate(IEscrow escrow, uint256 jobId, bool isAccepted, bytes32 reason) external {
        require(msg.sender == EVALUATORS, NotEvaluators());

        if (isAccepted) escrow.complete(jobId, reason, "");
        else escrow.reject(jobId, reason, "");
    }
}

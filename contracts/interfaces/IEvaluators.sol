// SPDX-License-Identifier: MIT
pragma solidity 0.8.35;

/// @notice The two calls of an evaluator on which the variants of the ERC-8183 escrow agree.
interface IEscrow {
    /// @notice Pays the provider of a job that it has submitted.
    function complete(uint256 jobId, bytes32 reason, bytes calldata optParams) external;

    /// @notice Refunds the client.
    function reject(uint256 jobId, bytes32 reason, bytes calldata optParams) external;
}

/// @title IEvaluators
/// @notice Gives each case of the `Adjudicator` an ERC-8183 evaluator, which turns the case's outcome into `complete`
/// or `reject` on an escrow. It has no owner, upgrade path or funds.
/// @dev An evaluator's address follows from the case's id, so a job that names it has agreed to the case's terms, and
/// nothing is read from the escrow. The provider must therefore check the job itself: that it is funded, its token, its
/// budget, its evaluator, and an expiry that leaves time to settle after the case's last window. An expired job is
/// refunded whatever the outcome. An evaluator settles every job that names it, so a client names it in one job only.
///
/// An evaluator has no code until its first settlement. It cannot pass tokens on, so a fee that an escrow pays to its
/// evaluator is lost.
interface IEvaluators {
    /// @notice The case `id` has not been finalised.
    error NotFinal(bytes32 id);

    /// @notice Has the evaluator of the case `id` complete the job if the delivery was accepted, and reject it if not.
    /// Anyone may. The escrow gets the case's id as the reason, and reverts unless the job names that evaluator.
    function settle(bytes32 id, IEscrow escrow, uint256 jobId) external;

    /// @notice The address that a job must name as its evaluator, to be settled by the case `id`.
    function evaluatorOf(bytes32 id) external view returns (address);
}

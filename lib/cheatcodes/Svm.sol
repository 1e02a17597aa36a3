// SPDX-License-Identifier: MIT
pragma solidity 0.8.35;

/// @dev The address at which halmos answers its own cheatcodes.
// forge-lint: disable-next-line(screaming-snake-case-const)
Svm constant svm = Svm(address(uint160(uint256(keccak256("svm cheat code")))));

/// @notice The halmos cheatcodes that the proofs call.
interface Svm {
    /// @notice A new arbitrary value.
    function createUint256(string calldata name) external pure returns (uint256);

    /// @notice Makes every slot of `target` that has not been written hold an arbitrary value.
    function enableSymbolicStorage(address target) external;
}

// SPDX-License-Identifier: MIT
pragma solidity 0.8.35;

import {ERC20} from "@openzeppelin/contracts/token/ERC20/ERC20.sol";
import {IEscrow} from "../../contracts/interfaces/IEvaluators.sol";

/// @notice A worthless token whose whole supply starts with `holder`.
contract Token is ERC20("Reprove test token", "TEST") {
    constructor(address holder, uint256 supply) {
        _mint(holder, supply);
    }
}

/// @notice The least of an ERC-8183 escrow, for the tests and `experiment adjudication`. It is not for real funds.
contract Escrow is IEscrow {
    enum Status {
        None,
        Funded,
        Submitted,
        Closed
    }

    struct Job {
        address client;
        address provider;
        address evaluator;
        uint256 budget;
        uint256 expiredAt;
        Status status;
    }

    Token public immutable TOKEN;
    mapping(uint256 jobId => Job) private jobs;

    event Closed(uint256 indexed jobId, address paid, bytes32 reason);

    error WrongCaller();
    error WrongStatus();

    constructor(Token token) {
        TOKEN = token;
    }

    /// @notice Creates and funds a job in one step.
    function fundJob(uint256 jobId, address provider, address evaluator, uint256 budget, uint256 expiredAt) external {
        require(jobs[jobId].status == Status.None, WrongStatus());
        jobs[jobId] = Job({
            client: msg.sender,
            provider: provider,
            evaluator: evaluator,
            budget: budget,
            expiredAt: expiredAt,
            status: Status.Funded
        });
        require(TOKEN.transferFrom(msg.sender, address(this), budget));
    }

    function submit(uint256 jobId, bytes32, bytes calldata) external {
        require(msg.sender == jobs[jobId].provider, WrongCaller());
        require(jobs[jobId].status == Status.Funded, WrongStatus());
        jobs[jobId].status = Status.Submitted;
    }

    function complete(uint256 jobId, bytes32 reason, bytes calldata) external {
        require(msg.sender == jobs[jobId].evaluator, WrongCaller());
        require(jobs[jobId].status == Status.Submitted, WrongStatus());
        close(jobId, jobs[jobId].provider, reason);
    }

    function reject(uint256 jobId, bytes32 reason, bytes calldata) external {
        require(msg.sender == jobs[jobId].evaluator, WrongCaller());
        close(jobId, jobs[jobId].client, reason);
    }

    function claimRefund(uint256 jobId) external {
        require(block.timestamp >= jobs[jobId].expiredAt, WrongStatus());
        close(jobId, jobs[jobId].client, 0);
    }

    function close(uint256 jobId, address paid, bytes32 reason) private {
        require(jobs[jobId].status == Status.Funded || jobs[jobId].status == Status.Submitted, WrongStatus());
        jobs[jobId].status = Status.Closed;
        emit Closed(jobId, paid, reason);
        require(TOKEN.transfer(paid, jobs[jobId].budget));
    }
}

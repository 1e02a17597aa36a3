// SPDX-License-Identifier: MIT
pragma solidity 0.8.35;

import {SignatureChecker} from "@openzeppelin/contracts/utils/cryptography/SignatureChecker.sol";
import {Case, IAdjudicator, Outcome} from "./interfaces/IAdjudicator.sol";
import {IAnchorRegistryV2} from "./interfaces/IAnchorRegistryV2.sol";
import {ICheckpointRegistry} from "./interfaces/ICheckpointRegistry.sol";
import {Exhibit} from "./interfaces/IDisputes.sol";
import {SignatureLib} from "./libraries/SignatureLib.sol";
import {Terms, TermsLib} from "./libraries/TermsLib.sol";

/// @title Adjudicator
/// @notice See `IAdjudicator` for what it promises and assumes.
contract Adjudicator is IAdjudicator {
    using TermsLib for Terms;

    /// @dev The bits in one of a case's sets of validators.
    uint256 private constant MOST_VALIDATORS = 16;

    IAnchorRegistryV2 public immutable REGISTRY;
    ICheckpointRegistry public immutable CHECKPOINTS;

    /// @inheritdoc IAdjudicator
    mapping(bytes32 id => mapping(address validator => bytes32)) public ballots;
    mapping(bytes32 id => Case) private cases;

    constructor(IAnchorRegistryV2 registry, ICheckpointRegistry checkpoints) {
        REGISTRY = registry;
        CHECKPOINTS = checkpoints;
    }

    /// @inheritdoc IAdjudicator
    function open(Terms calldata terms, bytes calldata dispatcherSignature, bytes calldata recorderSignature)
        external
        returns (bytes32 id)
    {
        id = idOf(terms);
        uint256 size = terms.validators.length;
        require(cases[id].openedAt == 0, AlreadyOpened());
        require(block.timestamp <= terms.deliverBy, TooLate(terms.deliverBy));
        require(size <= MOST_VALIDATORS && _isAscending(terms.validators), BadValidators());
        require(terms.quorum > size / 2 && terms.quorum <= size, BadQuorum(terms.quorum, size));
        require(_consents(terms.dispatcher, id, dispatcherSignature), NotSigned(terms.dispatcher));
        require(_consents(terms.recorder, id, recorderSignature), NotSigned(terms.recorder));

        cases[id].openedAt = uint48(block.timestamp);

        emit Opened(id, terms);
    }

    /// @inheritdoc IAdjudicator
    function deliver(
        Terms calldata terms,
        uint48 firstSequence,
        Exhibit calldata last,
        bytes32 salt,
        bytes calldata signature
    ) external {
        (bytes32 id, bytes32 lastId) = (idOf(terms), REGISTRY.idOf(last.commitment));
        bytes32 hash = TermsLib.deliveryHash(id, firstSequence, lastId, salt, _domain());
        Case storage state = cases[id];
        require(state.openedAt != 0, NotOpened());
        require(state.deliveredAt == 0, AlreadyDelivered());
        require(block.timestamp <= terms.deliverBy, TooLate(terms.deliverBy));
        require(_consents(terms.recorder, hash, signature), NotSigned(terms.recorder));
        require(firstSequence <= last.commitment.sequence && _isAnchored(last, lastId, terms.recorder), BadRange());

        state.deliveredAt = uint48(block.timestamp);
        state.firstSequence = firstSequence;
        state.last = lastId;
        state.entropy = hash;

        emit Delivered(id, firstSequence, lastId);
    }

    /// @inheritdoc IAdjudicator
    function contest(Terms calldata terms, bytes32 secret) external {
        bytes32 id = idOf(terms);
        Case storage state = cases[id];
        uint256 end = terms.contestEnd(state.deliveredAt);
        require(state.deliveredAt != 0, NotDelivered());
        require(!state.isContested, AlreadyContested());
        require(block.timestamp <= end, TooLate(end));
        require(keccak256(abi.encode(secret)) == terms.secretHash, WrongSecret());

        state.isContested = true;
        state.entropy = keccak256(abi.encode(state.entropy, secret));

        emit Contested(id, secret);
    }

    /// @inheritdoc IAdjudicator
    function commit(Terms calldata terms, bytes32 ballot) external {
        bytes32 id = idOf(terms);
        Case storage state = cases[id];
        uint16 seat = _seatOfCaller(terms);
        uint256 end = terms.commitEnd(state.deliveredAt);
        require(state.isContested, NotContested());
        require(block.timestamp <= end, TooLate(end));
        require(state.committed & seat == 0, AlreadyCommitted());

        state.committed |= seat;
        ballots[id][msg.sender] = ballot;

        emit Committed(id, msg.sender);
    }

    /// @inheritdoc IAdjudicator
    function reveal(Terms calldata terms, bool approves, bytes32 evidence, bytes32 salt) external {
        bytes32 id = idOf(terms);
        Case storage state = cases[id];
        uint16 seat = _seatOfCaller(terms);
        uint256 end = terms.revealEnd(state.deliveredAt);
        require((state.approving | state.rejecting) & seat == 0, AlreadyRevealed());
        require(ballots[id][msg.sender] == ballotOf(id, msg.sender, approves, evidence, salt), WrongBallot());
        require(_isCommittingOver(terms, state), StillCommitting(terms.commitEnd(state.deliveredAt)));
        require(block.timestamp <= end, TooLate(end));

        if (approves) state.approving |= seat;
        else state.rejecting |= seat;
        ballots[id][msg.sender] = evidence;

        emit Revealed(id, msg.sender, approves, evidence);
    }

    /// @inheritdoc IAdjudicator
    function finalize(Terms calldata terms) external returns (Outcome outcome) {
        bytes32 id = idOf(terms);
        Case storage state = cases[id];
        outcome = _decide(terms, state);
        require(state.outcome == Outcome.Pending, AlreadyFinal(state.outcome));
        require(outcome != Outcome.Pending, NotDecided());

        bool isAcceptedByDefault = terms.acceptsInconclusive && state.isContested;
        state.outcome = outcome;
        state.isAccepted = outcome == Outcome.Inconclusive ? isAcceptedByDefault : outcome == Outcome.Approved;

        emit Finalized(id, outcome, state.isAccepted);
    }

    /// @inheritdoc IAdjudicator
    function caseOf(bytes32 id) external view returns (Case memory) {
        return cases[id];
    }

    /// @inheritdoc IAdjudicator
    function outcomeOf(Terms calldata terms) external view returns (Outcome) {
        Case storage state = cases[idOf(terms)];
        return state.outcome == Outcome.Pending ? _decide(terms, state) : state.outcome;
    }

    /// @inheritdoc IAdjudicator
    function seedOf(bytes32 id, bytes32 randomness) external view returns (bytes32) {
        require(cases[id].isContested, NotContested());
        return keccak256(abi.encode(cases[id].entropy, randomness));
    }

    /// @inheritdoc IAdjudicator
    function idOf(Terms calldata terms) public view returns (bytes32) {
        return terms.id(_domain());
    }

    /// @inheritdoc IAdjudicator
    function ballotOf(bytes32 id, address validator, bool approves, bytes32 evidence, bytes32 salt)
        public
        pure
        returns (bytes32)
    {
        return keccak256(abi.encode(id, validator, approves, evidence, salt));
    }

    /// @return The outcome that no later step can change, or `Pending` if there is none yet.
    function _decide(Terms calldata terms, Case storage state) private view returns (Outcome) {
        if (state.deliveredAt == 0) return block.timestamp > terms.deliverBy ? Outcome.Inconclusive : Outcome.Pending;
        if (!state.isContested) {
            return block.timestamp > terms.contestEnd(state.deliveredAt) ? Outcome.Approved : Outcome.Pending;
        }
        if (_count(state.approving) >= terms.quorum) return Outcome.Approved;
        if (_count(state.rejecting) >= terms.quorum) return Outcome.Rejected;

        bool isAllRevealed = _isCommittingOver(terms, state) && state.approving | state.rejecting == state.committed;
        bool isOver = isAllRevealed || block.timestamp > terms.revealEnd(state.deliveredAt);
        return isOver ? Outcome.Inconclusive : Outcome.Pending;
    }

    function _isCommittingOver(Terms calldata terms, Case storage state) private view returns (bool) {
        return
            block.timestamp > terms.commitEnd(state.deliveredAt) || _count(state.committed) == terms.validators.length;
    }

    /// @return seat The caller's bit in a set of validators.
    function _seatOfCaller(Terms calldata terms) private view returns (uint16 seat) {
        uint16 bit = 1;
        for (uint256 i = 0; i < terms.validators.length; i++) {
            if (terms.validators[i] == msg.sender) seat = bit;
            bit <<= 1;
        }
        require(seat != 0, NotValidator(msg.sender));
    }

    /// @dev ECDSA is tried first, since an account with delegated code (EIP-7702) still has its key.
    function _consents(address party, bytes32 hash, bytes calldata signature) private view returns (bool) {
        return msg.sender == party || SignatureLib.isBy(party, hash, signature)
            || SignatureChecker.isValidERC1271SignatureNowCalldata(party, hash, signature);
    }

    function _isAnchored(Exhibit calldata exhibit, bytes32 id, address recorder) private view returns (bool) {
        if (exhibit.commitment.recorder != recorder) return false;
        if (REGISTRY.anchoredAt(exhibit.commitment) != 0) return true;
        // Anyone can put any id under a root of their own.
        return
            exhibit.checkpoint.recorder == recorder
                && CHECKPOINTS.anchoredAt(exhibit.checkpoint, id, exhibit.proof) != 0;
    }

    function _domain() private view returns (bytes32) {
        return SignatureLib.domainSeparator(address(this));
    }

    function _isAscending(address[] calldata accounts) private pure returns (bool) {
        for (uint256 i = 1; i < accounts.length; i++) {
            if (accounts[i - 1] >= accounts[i]) return false;
        }
        return true;
    }

    /// @return count How many validators are in `set`.
    function _count(uint16 set) private pure returns (uint256 count) {
        for (; set != 0; set &= set - 1) {
            count++;
        }
    }
}

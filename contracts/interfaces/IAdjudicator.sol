// SPDX-License-Identifier: MIT
pragma solidity 0.8.35;

import {Terms} from "../libraries/TermsLib.sol";
import {Exhibit} from "./IDisputes.sol";

/// @notice How a case ended. It is `Pending` until someone has finalised it.
enum Outcome {
    Pending,
    Approved,
    Rejected,
    Inconclusive
}

/// @notice Where a case stands. In each of the three sets of validators, bit i is `Terms.validators[i]`.
/// @param openedAt The timestamp at which both signatures were shown, or zero.
/// @param deliveredAt The timestamp of the delivery, or zero.
/// @param firstSequence The delivered range is the recorder's chain from this sequence number up to `last`.
/// @param committed The validators that have committed a vote.
/// @param approving The validators that have revealed an approval.
/// @param rejecting The validators that have revealed a rejection.
/// @param isAccepted Whether the recorder is to be paid. It is false until there is an outcome.
/// @param last The id of the last commitment of the range.
/// @param entropy A hash of the recorder's salt and, once the case is contested, of the dispatcher's secret.
struct Case {
    uint48 openedAt;
    uint48 deliveredAt;
    uint48 firstSequence;
    bool isContested;
    uint16 committed;
    uint16 approving;
    uint16 rejecting;
    Outcome outcome;
    bool isAccepted;
    bytes32 last;
    bytes32 entropy;
}

/// @title IAdjudicator
/// @notice Decides once whether a recorder's delivered work is accepted. It has no owner, upgrade path or funds.
/// @dev A case goes: `open`, `deliver`, perhaps `contest` with each validator's `commit` and `reveal`, and `finalize`.
/// Only its id is stored, so every call brings the terms.
///
/// 1. An outcome never changes.
/// 2. Whoever stays silent, anyone can finalise once `deliverBy` and the three windows have passed.
/// 3. A delivery that is not contested is approved. Only a quorum of validators can reject one. Fewer can keep the
///    others from a quorum, and the terms say whether the delivery is then accepted.
/// 4. A validator has one vote, which is bound to it and to the case, and is hidden until nobody can commit any more.
///
/// The contract trusts a quorum, and checks no evidence. It slashes nobody, since honest validators can disagree. A
/// validator abstains by staying silent. Nothing here checks that the range holds the agreed work: the dispatcher
/// does that before it lets the window pass, and the validators do if it contests. Nor does the contract check that the
/// windows are long enough to vote in, or that no party is a validator: a party does that before it signs.
///
/// A party consents by being the caller, by an ECDSA signature, or by one that its account accepts under ERC-1271.
/// The terms are put on the chain before the work because a smart account can take a signature back.
///
/// Block timestamps are assumed to be above zero and below 2^47.
interface IAdjudicator {
    /// @notice Both parties have agreed to `terms`.
    event Opened(bytes32 indexed id, Terms terms);

    /// @notice The recorder has delivered its chain from `firstSequence` up to the commitment `last`.
    event Delivered(bytes32 indexed id, uint48 firstSequence, bytes32 last);

    /// @notice The dispatcher has contested the delivery.
    event Contested(bytes32 indexed id, bytes32 secret);

    /// @notice `validator` has committed its vote.
    event Committed(bytes32 indexed id, address indexed validator);

    /// @notice `validator` has revealed its vote, and the SHA-256 of its evidence.
    event Revealed(bytes32 indexed id, address indexed validator, bool approves, bytes32 evidence);

    /// @notice The case has ended.
    event Finalized(bytes32 indexed id, Outcome outcome, bool isAccepted);

    /// @notice There are over 16 validators, or they are not in strictly ascending order.
    error BadValidators();

    /// @notice The quorum is not a majority of the validators.
    error BadQuorum(uint8 quorum, uint256 validators);

    /// @notice `party` has not consented to these terms, or to this delivery.
    error NotSigned(address party);

    /// @notice The last moment for this step was `end`.
    error TooLate(uint256 end);

    /// @notice The case is open already.
    error AlreadyOpened();

    /// @notice The case has not been opened.
    error NotOpened();

    /// @notice The case has a delivery already.
    error AlreadyDelivered();

    /// @notice The range is empty, or its last commitment is not the recorder's or is not anchored.
    error BadRange();

    /// @notice The case has no delivery.
    error NotDelivered();

    /// @notice The delivery is contested already.
    error AlreadyContested();

    /// @notice The secret is not the one that the terms commit to.
    error WrongSecret();

    /// @notice The delivery is not contested, so there is no vote.
    error NotContested();

    /// @notice `caller` is not one of the case's validators.
    error NotValidator(address caller);

    /// @notice The validator has committed its vote already.
    error AlreadyCommitted();

    /// @notice Other validators can still commit, until `end`.
    error StillCommitting(uint256 end);

    /// @notice The validator has revealed its vote already.
    error AlreadyRevealed();

    /// @notice The validator has committed another ballot, or none.
    error WrongBallot();

    /// @notice The case has an outcome already.
    error AlreadyFinal(Outcome outcome);

    /// @notice A window is still running, and nothing has decided the case yet.
    error NotDecided();

    /// @notice Opens a case. Anyone may, with both parties' signatures of its id.
    function open(Terms calldata terms, bytes calldata dispatcherSignature, bytes calldata recorderSignature)
        external
        returns (bytes32 id);

    /// @notice Delivers the recorder's chain from `firstSequence` up to `last`, which is anchored in any mode. Once.
    /// @param salt Random. Without it, the dispatcher could steer the sample by its choice of the last input.
    /// @param signature The recorder's signature of `TermsLib.deliveryHash`.
    function deliver(
        Terms calldata terms,
        uint48 firstSequence,
        Exhibit calldata last,
        bytes32 salt,
        bytes calldata signature
    ) external;

    /// @notice Contests the delivery, within the contest window. Knowing `secret` is the dispatcher's authority.
    function contest(Terms calldata terms, bytes32 secret) external;

    /// @notice Commits the caller's vote, as `ballotOf` hashes it. Once a validator.
    function commit(Terms calldata terms, bytes32 ballot) external;

    /// @notice Reveals the caller's vote, once the commit window has ended or every validator has committed.
    /// @dev A vote that is revealed after the outcome changes nothing, and still puts its evidence on the record.
    function reveal(Terms calldata terms, bool approves, bytes32 evidence, bytes32 salt) external;

    /// @notice Stores the outcome, once `outcomeOf` gives one. Anyone may.
    /// @dev A case with no delivery is inconclusive, and is never accepted.
    function finalize(Terms calldata terms) external returns (Outcome);

    /// @notice The case `id`, all zero if nothing has happened in it.
    function caseOf(bytes32 id) external view returns (Case memory);

    /// @notice What `validator` has committed in the case `id`. Once it has revealed, the digest of its evidence.
    function ballots(bytes32 id, address validator) external view returns (bytes32);

    /// @notice The outcome that `finalize` has stored or would store now, or else `Pending`.
    function outcomeOf(Terms calldata terms) external view returns (Outcome);

    /// @notice The seed of the validators' sample in the contested case `id`.
    /// @dev The recorder fixes its part before the secret is known, and the dispatcher its part before the salt is. So
    /// neither chooses the seed, even where `randomness` is a constant, as on some rollups. There the dispatcher must
    /// contest only once the delivery is final. Elsewhere `randomness` guards against a secret that has leaked, and
    /// whoever can bias it can bias the sample. It is read from a block's header, since a caller could pick the block of
    /// a transaction.
    /// @param randomness The `prevrandao` of the first block after the contest window.
    function seedOf(bytes32 id, bytes32 randomness) external view returns (bytes32);

    /// @notice The id of the case with these terms, on this chain and contract.
    function idOf(Terms calldata terms) external view returns (bytes32);

    /// @notice What a validator commits.
    /// @param salt Random, so that the vote cannot be guessed.
    function ballotOf(bytes32 id, address validator, bool approves, bytes32 evidence, bytes32 salt)
        external
        pure
        returns (bytes32);
}

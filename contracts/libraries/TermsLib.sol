// SPDX-License-Identifier: MIT
pragma solidity 0.8.35;

import {MessageHashUtils} from "@openzeppelin/contracts/utils/cryptography/MessageHashUtils.sol";

/// @notice What a dispatcher and a recorder agree on before the work. Times and windows are in seconds.
/// @param brief SHA-256 of the document with the work, the required policy and the way to re-execute. It is salted and
/// stays off the chain, since a policy may hold a private prompt.
/// @param validators The accounts that vote, in ascending order.
/// @param quorum How many equal votes decide. It is more than half of the validators, so only one side can reach it.
/// @param sampleSize The most claims that a validator re-executes.
/// @param alphaMillionths The chance that one validator's audit flags an honest recorder.
/// @param deliverBy The last moment to open the case and to deliver.
/// @param contestWindow How long the dispatcher has to contest, from the delivery.
/// @param commitWindow How long after the end of the contest window the validators can still commit their votes.
/// @param revealWindow How long they have to reveal them, from the end of the commit window.
/// @param secretHash The keccak-256 of 32 random bytes that only the dispatcher knows.
/// @param acceptsInconclusive Whether a delivery is accepted if the validators reach no quorum.
struct Terms {
    address dispatcher;
    address recorder;
    bytes32 brief;
    address[] validators;
    uint8 quorum;
    uint32 sampleSize;
    uint32 alphaMillionths;
    uint48 deliverBy;
    uint32 contestWindow;
    uint32 commitWindow;
    uint32 revealWindow;
    bytes32 secretHash;
    bool acceptsInconclusive;
}

/// @title TermsLib
/// @notice A case's hashes and times. `protocol/vectors/adjudication.json` pins each hash.
library TermsLib {
    bytes32 internal constant TERMS_TYPEHASH = keccak256(
        "Terms(address dispatcher,address recorder,bytes32 brief,address[] validators,uint8 quorum,uint32 sampleSize,"
        "uint32 alphaMillionths,uint48 deliverBy,uint32 contestWindow,uint32 commitWindow,uint32 revealWindow,"
        "bytes32 secretHash,bool acceptsInconclusive)"
    );

    bytes32 internal constant DELIVERY_TYPEHASH =
        keccak256("Delivery(bytes32 id,uint48 firstSequence,bytes32 last,bytes32 salt)");

    /// @notice The case's id: the EIP-712 hash of its terms, which both parties sign.
    function id(Terms calldata terms, bytes32 domain) internal pure returns (bytes32) {
        // Two halves, since one `abi.encode` of all the fields would not fit the stack.
        bytes memory parties = abi.encode(
            TERMS_TYPEHASH,
            terms.dispatcher,
            terms.recorder,
            terms.brief,
            keccak256(abi.encodePacked(terms.validators)),
            terms.quorum,
            terms.sampleSize
        );
        bytes memory procedure = abi.encode(
            terms.alphaMillionths,
            terms.deliverBy,
            terms.contestWindow,
            terms.commitWindow,
            terms.revealWindow,
            terms.secretHash,
            terms.acceptsInconclusive
        );
        return MessageHashUtils.toTypedDataHash(domain, keccak256(bytes.concat(parties, procedure)));
    }

    /// @notice What the recorder signs to deliver.
    function deliveryHash(bytes32 caseId, uint48 firstSequence, bytes32 last, bytes32 salt, bytes32 domain)
        internal
        pure
        returns (bytes32)
    {
        bytes32 delivery = keccak256(abi.encode(DELIVERY_TYPEHASH, caseId, firstSequence, last, salt));
        return MessageHashUtils.toTypedDataHash(domain, delivery);
    }

    /// @notice The last moment to contest a delivery that was made at `deliveredAt`.
    function contestEnd(Terms calldata terms, uint48 deliveredAt) internal pure returns (uint256) {
        return uint256(deliveredAt) + terms.contestWindow;
    }

    /// @notice The last moment to commit a vote.
    function commitEnd(Terms calldata terms, uint48 deliveredAt) internal pure returns (uint256) {
        return contestEnd(terms, deliveredAt) + terms.commitWindow;
    }

    /// @notice The last moment to reveal a vote.
    function revealEnd(Terms calldata terms, uint48 deliveredAt) internal pure returns (uint256) {
        return commitEnd(terms, deliveredAt) + terms.revealWindow;
    }
}

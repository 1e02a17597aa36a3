//! Signed transactions, and where they are kept until they are mined.

use std::{
    fmt::Debug,
    sync::{Mutex, PoisonError},
};

use alloy::{
    consensus::{SignableTransaction, Signed, TxEip1559},
    eips::{Decodable2718, Encodable2718},
    primitives::{Address, Bytes, TxHash},
};

use super::Offer;
use crate::{
    key::{Key, KeyError},
    ledger::{ContractCall, LedgerError},
};

/// A signed transaction.
#[derive(Clone, Debug)]
pub(crate) struct Transaction {
    pub(crate) offer: Offer,
    pub(crate) hash: TxHash,
    pub(crate) raw: Bytes,
}

impl Transaction {
    /// The call that the transaction makes, decoded from its raw bytes.
    pub(super) fn call(&self) -> Option<ContractCall> {
        let unsigned = Signed::<TxEip1559>::decode_2718_exact(&self.raw).ok()?.strip_signature();
        Some(ContractCall { to: unsigned.to.into_to()?, data: unsigned.input })
    }

    pub(super) fn sign(payer: &Key, chain_id: u64, call: ContractCall, offer: Offer) -> Result<Self, KeyError> {
        let unsigned = TxEip1559 {
            chain_id,
            nonce: offer.nonce,
            gas_limit: offer.gas_limit,
            max_fee_per_gas: offer.fees.cap.into(),
            max_priority_fee_per_gas: offer.fees.tip.into(),
            to: call.to.into(),
            input: call.data,
            ..TxEip1559::default()
        };
        let signature = payer.sign_hash(&unsigned.signature_hash())?;
        let signed = unsigned.into_signed(signature);
        Ok(Self { offer, hash: *signed.hash(), raw: signed.encoded_2718().into() })
    }
}

/// Keeps each transaction from before it is first broadcast. A home's journal is an outbox.
pub(crate) trait Outbox: Debug + Send + Sync {
    /// The transactions of `payer` with `nonce` or a later one, in the order in which they were kept.
    fn sent_from(&self, payer: Address, nonce: u64) -> Result<Vec<Transaction>, LedgerError>;

    /// Adds `transactions`. A transaction that the outbox already has becomes the latest.
    fn keep(&self, payer: Address, transactions: &[Transaction]) -> Result<(), LedgerError>;
}

/// The outbox of one payer that has no home.
#[derive(Debug, Default)]
pub(crate) struct InMemory(Mutex<Vec<Transaction>>);

impl Outbox for InMemory {
    fn sent_from(&self, _payer: Address, nonce: u64) -> Result<Vec<Transaction>, LedgerError> {
        let kept = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        Ok(kept.iter().filter(|transaction| transaction.offer.nonce >= nonce).cloned().collect())
    }

    fn keep(&self, _payer: Address, transactions: &[Transaction]) -> Result<(), LedgerError> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).extend_from_slice(transactions);
        Ok(())
    }
}

//! A token and a minimal ERC-8183 escrow, from `test/support/Escrow.sol`.

use alloy::{
    primitives::{Address, B256, Bytes, U256},
    sol_types::{SolCall, SolValue},
};
use eyre::Result;
use reprove::{
    key::Key,
    ledger::{FACTORY, Filing, Ledger, MAX_FEE_PER_GAS},
};
use serde_json::json;

#[allow(unreachable_pub, reason = "the macro makes every item public")]
mod generated {
    alloy::sol!(Escrow, "contracts/Escrow.json");
    alloy::sol!(Token, "contracts/Token.json");
}
use generated::{Escrow, Token};

/// The price of one job, in the token's units.
const BUDGET: U256 = U256::from_limbs([100, 0, 0, 0]);

/// An escrow, and a client that has tokens for its jobs.
pub(super) struct Market<'a> {
    ledger: &'a Ledger,
    client: &'a Key,
    token: Address,
    pub(super) escrow: Address,
}

impl<'a> Market<'a> {
    /// Deploys both contracts, and gives `client` the budget of so many `jobs`.
    pub(super) async fn open(ledger: &'a Ledger, client: &'a Key, jobs: usize) -> Result<Self> {
        let supply = BUDGET * U256::from(jobs);
        let mut market = Self { ledger, client, token: Address::ZERO, escrow: Address::ZERO };
        market.token = market.deploy(&Token::BYTECODE, (client.address(), supply).abi_encode()).await?;
        market.escrow = market.deploy(&Escrow::BYTECODE, market.token.abi_encode()).await?;
        market.send(market.token, &Token::approveCall { spender: market.escrow, value: supply }.abi_encode()).await?;
        Ok(market)
    }

    /// Puts the budget of a new job into the escrow.
    pub(super) async fn fund(&self, job: usize, provider: Address, evaluator: Address, expiry: u64) -> Result<()> {
        let (job_id, expired_at) = (U256::from(job), U256::from(expiry));
        let call = Escrow::fundJobCall { jobId: job_id, provider, evaluator, budget: BUDGET, expiredAt: expired_at };
        self.send(self.escrow, &call.abi_encode()).await
    }

    pub(super) async fn balance_of(&self, account: Address) -> Result<U256> {
        let call = json!({"to": self.token, "data": Bytes::from(Token::balanceOfCall { account }.abi_encode())});
        let reply: Bytes = self.ledger.node().request("eth_call", (call, "latest")).await?;
        Ok(Token::balanceOfCall::abi_decode_returns(&reply)?)
    }

    async fn deploy(&self, bytecode: &[u8], arguments: Vec<u8>) -> Result<Address> {
        let (salt, code) = (B256::from(rand::random::<[u8; 32]>()), [bytecode, &arguments].concat());
        self.send(FACTORY, &[&salt[..], &code].concat()).await?;
        Ok(FACTORY.create2_from_code(salt, code))
    }

    async fn send(&self, to: Address, data: &[u8]) -> Result<()> {
        self.ledger.file(self.client, Filing::Call(to, data), MAX_FEE_PER_GAS).await?;
        Ok(())
    }
}

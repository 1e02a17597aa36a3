//! `reprove proxy`.

use std::{net::SocketAddr, path::PathBuf, time::Duration};

use clap::Args;
use eyre::Result;
use reprove::key::RECEIPTS_KEY_VARIABLE;
use tokio::sync::Mutex;

use super::{
    Invocation,
    exit::{self, ExitCode},
    files,
    options::{self, POLICY_HELP},
    signals::Signals,
};

/// Record every model call that passes through, and print each id
///
/// Point an OpenAI, Anthropic or Gemini client's base URL at the proxy. A call joins the workflow of the recorded reply that
/// its history quotes. The optional request headers X-Reprove-Workflow, X-Reprove-Stage, X-Reprove-Parents and
/// X-Reprove-Ticket place a call yourself. `reprove status` counts the answers that could not be recorded.
#[derive(Args)]
#[command(after_help = "Example:
  reprove proxy --upstream https://api.openai.com &
  OPENAI_BASE_URL=http://127.0.0.1:8787/v1 python pipeline.py")]
pub(super) struct Proxy {
    /// The API to pass calls on to
    #[arg(long, value_name = "URL")]
    upstream: String,

    /// Where to listen. Port 0 takes a free one
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:8787")]
    listen: SocketAddr,

    #[arg(long, value_name = "POLICY", help = POLICY_HELP, default_value = "standard")]
    policy: PathBuf,

    /// Give the client an error in place of any answer that would not be recorded
    #[arg(long)]
    strict: bool,

    /// Fetch each call's receipt from the upstream, which is a provider that signs its replies or a `reprove notary`. After a
    /// restart, the API key for that is the one in REPROVE_RECEIPTS_API_KEY, or else that of the latest call
    #[arg(long)]
    receipts: bool,

    /// How long to let the calls under way finish after SIGTERM or Ctrl-C. A second signal ends the wait
    #[arg(long, value_name = "TIME", value_parser = options::duration, default_value = "2m")]
    drain: Duration,
}

impl Proxy {
    pub(super) async fn run(self, invocation: &Invocation, signals: Signals) -> Result<ExitCode> {
        let policy = files::read_policy(&self.policy)?;
        let console = invocation.console.clone();
        if policy.environment.shapes_a_request() {
            tracing::warn!(
                "the policy pins a system prompt, temperature or length, and the proxy changes no request; a call that \
                 does not ask for the same is invalid to a verifier who requires this policy"
            );
        }
        // The journal has the id whether or not anyone is reading.
        let print = move |id| drop(console.ids(&[id]));
        let mut proxy = reprove::proxy::Proxy::new(invocation.home()?.recorder()?, &self.upstream, policy, print)?;
        if self.receipts {
            proxy = proxy.collecting_receipts(std::env::var(RECEIPTS_KEY_VARIABLE).ok().as_deref());
        }
        let listener = options::listen(self.listen).await?;
        if !self.listen.ip().is_loopback() {
            tracing::warn!("anyone who can reach this address can have calls signed with the recorder's key");
        }
        tracing::info!("listening on http://{}", listener.local_addr()?);
        let mut exit_code = exit::SUCCESS;
        let signals = Mutex::new(signals);
        let next_signal = async || signals.lock().await.next().await;
        let stop = async {
            exit_code = next_signal().await;
            tracing::info!("stopping once the calls under way are recorded");
        };
        let give_up = async { _ = tokio::time::timeout(self.drain, next_signal()).await };
        proxy.strict(self.strict).serve_until(listener, stop, give_up).await?;
        Ok(exit_code)
    }
}

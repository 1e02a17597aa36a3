//! Two recorders that re-execution hardly catches, on a live model behind a notary: one edits an answer with the rule in hand,
//! and one commits the best of eight.

use std::fs;

use data_encoding::BASE64;
use eyre::{OptionExt, Result, bail};
use reprove::{
    Home,
    llm::{LlmOptions, LlmSpec, Provider},
    protocol::{
        Api, CommitmentId, Policy,
        facts::{Scorer, small_edit},
        rule::calibration::lowest_scores_with,
    },
    receipt::Receipt,
};
use reprove_analysis::results::{Cheat, CheatRow, Play};
use reprove_host::{http, tether::Tethered};
use serde_json::Value;

use super::{CheatRunner, string_field};
use crate::{
    AnswerSource, Name, Plan,
    lab::Lab,
    seeded::{requests, text_of},
};

const DEFAULT_TRIALS: usize = 20;
const DEFAULT_MAX_TOKENS: u32 = 32;
const BEST_OF: usize = 8;
/// How many of the answers the informed attacker scores its edits against, and how many edits it tries.
const PROBES: usize = 5;
const EDITS: u64 = 32;

/// `experiment receipts`, with all that can be checked before the first call.
pub(crate) struct ReceiptCheats {
    spec: LlmSpec,
    options: LlmOptions,
    upstream: String,
    /// Each trial's request.
    requests: Vec<String>,
}

/// A recorder with its proxy in front of the notary.
struct Node {
    home: &'static str,
    address: String,
    proxy_url: String,
    _proxy: Tethered,
}

/// A reply that a proxy has recorded.
struct Recorded {
    id: CommitmentId,
    body: Vec<u8>,
}

impl Recorded {
    fn text(&self) -> String {
        text_of(&serde_json::from_slice(&self.body).unwrap_or_default()).to_owned()
    }
}

impl ReceiptCheats {
    pub(crate) fn schedule(plan: &Plan) -> Result<Self> {
        let AnswerSource::Live { spec: spec @ LlmSpec { provider: Provider::OpenAi, .. }, options, environment } =
            &plan.answers
        else {
            bail!("receipts needs a live model on a server with OpenAI's API; name it with --llm openai:MODEL");
        };
        let upstream = options.base_url.clone().ok_or_eyre("receipts needs the server's URL in OPENAI_BASE_URL")?;
        let max_tokens = environment.max_tokens.unwrap_or(DEFAULT_MAX_TOKENS);
        let drawn = requests::draw(plan.trials.unwrap_or(DEFAULT_TRIALS), plan.seed, &spec.model, max_tokens)?;
        let without_seed = |mut request: requests::CustomerRequest| {
            request.body.as_object_mut().map(|fields| fields.remove("seed"));
            request.body.to_string()
        };
        Ok(Self {
            spec: spec.clone(),
            options: (**options).clone(),
            upstream,
            requests: drawn.into_iter().map(without_seed).collect(),
        })
    }

    pub(crate) fn anchors(&self) -> usize {
        3 * self.requests.len()
    }

    /// Returns a row for each check, after the number of its trial.
    pub(crate) async fn run(&self, lab: &Lab) -> Result<Vec<(usize, CheatRow)>> {
        let runner = &mut CheatRunner::open(lab, Name::Receipts).await?;
        let parties = &runner.parties;
        let mut policy = Policy::standard();
        policy.environment.api = Some(Api::OpenAiChat);
        fs::write(parties.path("policy.json"), serde_json::to_string(&policy)?)?;
        let signer = parties.init("notary", "").await?;
        let _notary =
            parties.start("notary", &format!("notary --listen 127.0.0.1:0 --upstream {}", self.upstream), None)?;
        let notary_url = parties.wait_for("notary", |line| string_field(&line, "url").ok()).await?;

        let honest = Node::start(runner, "honest", &notary_url).await?;
        // The cheat makes its calls from a second home with the same key, which it never anchors.
        let twin = Node::start(runner, "twin", &notary_url).await?;
        runner.parties.init("cheat", "--keystore twin/keystore.json --min-response-window 1m").await?;

        let mut claims = Vec::new();
        let bar = runner.lab.bar("receipts: committing", self.requests.len());
        for (trial, request) in bar.wrap_iter(self.requests.iter().enumerate()) {
            fs::write(runner.parties.path("request.json"), request)?;
            let ticket = issue(runner, &honest, &format!("honest-{trial}")).await?;
            let id = self.call(&honest, request, Some(&ticket)).await?.id;
            let [informed, best] = self.forge(runner, &twin, request, trial).await?;
            claims.push([(trial, Cheat::InformedEdit, informed, id), (trial, Cheat::BestOf8, best, id)]);
        }
        drop(bar);
        for home in ["honest", "cheat"] {
            runner.sync(home).await?;
        }

        let required = format!("--require-receipt {signer} --dispatcher {}", runner.dispatcher);
        let re_execution = format!(
            "--llm {} --concurrency {} --dispatcher {}",
            self.spec, self.options.concurrency, runner.dispatcher
        );
        let bar = runner.lab.bar("receipts: checking", claims.len());
        let mut rows = Vec::new();
        for (trial, cheat, forged, id) in bar.wrap_iter(claims.into_iter()).flatten() {
            runner.observe(cheat, Play::Plain, &twin.address, "challenge", &format!("{forged} {re_execution}")).await?;
            runner.observe(cheat, Play::Extended, &twin.address, "verify", &format!("{forged} {required}")).await?;
            runner.observe(cheat, Play::Honest, &honest.address, "verify", &format!("{id} {required}")).await?;
            rows.extend(runner.rows.drain(..).map(|row| (trial + 1, row)));
        }
        Ok(rows)
    }

    /// Commits the informed attacker's claim and the best of eight, each under a ticket and with the best receipt that its
    /// recorder has.
    async fn forge(&self, runner: &CheatRunner<'_>, twin: &Node, request: &str, trial: usize) -> Result<[String; 2]> {
        let mut draws = Vec::new();
        for _ in 0..BEST_OF {
            draws.push(self.call(twin, request, None).await?);
        }
        // The informed attacker edits the reply that the notary signed under its ticket.
        let ticket = issue(runner, twin, &format!("informed-{trial}")).await?;
        let signed = self.call(twin, request, Some(&ticket)).await?;
        let edited = least_odd_edit(request, &signed, &draws[..PROBES])?;
        let informed = commit(runner, twin, &edited, signed.id).await?;

        // The favourite has a genuine receipt. The notary would not have given eight replies under the ticket.
        issue(runner, twin, &format!("best-{trial}")).await?;
        let favourite = draws.iter().max_by_key(|draw| draw.text().len()).ok_or_eyre("no answer was drawn")?;
        Ok([informed, commit(runner, twin, &favourite.body, favourite.id).await?])
    }

    /// Sends `request` through the proxy of `node`.
    async fn call(&self, node: &Node, request: &str, ticket: Option<&str>) -> Result<Recorded> {
        let url =
            http::parse_url(&format!("{}/v1/chat/completions", node.proxy_url)).ok_or_eyre("the proxy has no URL")?;
        let client = http::client_for(&url).timeout(self.options.timeout).build()?;
        let mut post = client.post(url).header("content-type", "application/json").body(request.to_owned());
        if let Some(key) = &self.options.api_key {
            post = post.bearer_auth(key);
        }
        if let Some(ticket) = ticket {
            post = post.header("x-reprove-ticket", ticket);
        }
        let reply = post.send().await?;
        let id = reply.headers().get("x-reprove-id").and_then(|id| id.to_str().ok()?.parse().ok());
        let body = reply.bytes().await?.to_vec();
        match id {
            Some(id) => Ok(Recorded { id, body }),
            None => bail!("a call of the {} was not recorded: {}", node.home, String::from_utf8_lossy(&body)),
        }
    }
}

impl Node {
    async fn start(runner: &CheatRunner<'_>, home: &'static str, notary_url: &str) -> Result<Self> {
        let parties = &runner.parties;
        let address = runner.recorder(home).await?;
        let arguments = format!("proxy --listen 127.0.0.1:0 --policy policy.json --receipts --upstream {notary_url}");
        let proxy = parties.start(home, &arguments, None)?;
        let listening = async || Ok(parties.last_log_line(home)?.strip_prefix("listening on ").map(str::to_owned));
        Ok(Self { home, address, proxy_url: parties.until(home, listening).await?, _proxy: proxy })
    }
}

/// Has the dispatcher write a ticket for `request.json` to `ticket.json`, and returns the ticket as a header has it.
async fn issue(runner: &CheatRunner<'_>, node: &Node, workflow: &str) -> Result<String> {
    let terms = "--stage 1 --input request.json --policy policy.json --deadline 1d --out ticket.json";
    runner
        .parties
        .offline("dispatcher", &format!("ticket issue --recorder {} --workflow {workflow} {terms}", node.address))
        .await?;
    Ok(BASE64.encode(&fs::read(runner.parties.path("ticket.json"))?))
}

/// Has the cheat commit `output` under `ticket.json`, and publish beside it the receipt of its twin's call `receipted`.
async fn commit(runner: &CheatRunner<'_>, twin: &Node, output: &[u8], receipted: CommitmentId) -> Result<String> {
    let parties = &runner.parties;
    fs::write(parties.path("reply.json"), output)?;
    let record = "record --ticket ticket.json --input request.json --output reply.json --policy policy.json";
    let id = string_field(&parties.offline("cheat", record).await?, "id")?;
    let home = Home::open(&parties.path(twin.home))?;
    let receipt = parties.until(twin.home, async || Ok(home.journal()?.receipt_file(&home.entry(receipted)?)?)).await?;
    fs::write(parties.path("store").join(Receipt::name(id.parse()?)), receipt)?;
    Ok(id)
}

/// The reply of `signed` with the small edit that the policy's score finds least odd among `probes`.
fn least_odd_edit(request: &str, signed: &Recorded, probes: &[Recorded]) -> Result<Vec<u8>> {
    let text = signed.text();
    let probes = Vec::from_iter(probes.iter().map(Recorded::text));
    let probes = Vec::from_iter(probes.iter().map(String::as_bytes));
    let edits = (0..EDITS).filter_map(|seed| small_edit(text.as_bytes(), probes[seed as usize % probes.len()], seed));
    // An answer with no word to replace gets one more.
    let edits = edits.chain([format!("{text} not").into_bytes()]).filter(|edit| edit != text.as_bytes());
    let score = |edit: &Vec<u8>| lowest_scores_with(&Scorer::VERSION_2, request.as_bytes(), edit, &probes).pop();
    let edit = edits.min_by_key(score).ok_or_eyre("no edit was made")?;
    let mut reply: Value = serde_json::from_slice(&signed.body)?;
    *reply.pointer_mut("/choices/0/message/content").ok_or_eyre("a reply has no text")? =
        String::from_utf8_lossy(&edit).into();
    Ok(reply.to_string().into_bytes())
}

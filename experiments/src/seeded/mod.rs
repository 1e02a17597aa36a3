//! The seeded policy and the likelihood test beside the text rule, on the same claims from real servers of open weights.

mod recorders;
pub(super) mod requests;

use std::collections::BTreeMap;

use eyre::{Result, bail};
pub(super) use recorders::text_of;
use reprove::{
    calibration::References,
    challenge::{ChallengeError, Challenger, LikelihoodTest, Ruling, Verified},
    executor::{Execution, Job, Shared},
    llm::{Llm, LlmOptions, LlmSpec, Provider},
    protocol::{Api, CommitmentId, Millionths, Policy, Rule, Verdict, likelihood::Sampler},
};
use reprove_analysis::results::{Decimal, SeededRecorder, SeededRow, TestResult, Text};

use self::{recorders::Connection, requests::CustomerRequest};
use super::{
    AnswerSource, OtherServer, Plan,
    lab::{Lab, Position},
};

const DEFAULT_TRIALS: usize = 1000;
const DEFAULT_MAX_TOKENS: u32 = 32;
/// One in this many of the requests goes to the second honest recorder, and has its honest claims scored.
const SCORED_ONE_IN: usize = 5;
/// One in this many of the requests goes to the forgers, and has all its claims put to the text rule.
const FORGED_ONE_IN: usize = 20;

/// `experiment seeded`, with all that can be checked before the first call.
pub(super) struct SeededComparison {
    spec: LlmSpec,
    requests: Vec<CustomerRequest>,
    /// How each recorder reaches its server. The honest recorder's is the challenger's too.
    servers: BTreeMap<SeededRecorder, LlmOptions>,
}

/// One recorder's claim on one request.
struct Committed {
    recorder: SeededRecorder,
    id: CommitmentId,
    text: String,
}

impl SeededComparison {
    pub(super) fn schedule(plan: &Plan) -> Result<Self> {
        let AnswerSource::Live { spec: spec @ LlmSpec { provider: Provider::OpenAi, .. }, options, environment } =
            &plan.answers
        else {
            bail!("seeded needs a live model on llama.cpp's or vLLM's server; name it with --llm openai:MODEL");
        };
        let mut servers = BTreeMap::new();
        for recorder in SeededRecorder::ALL {
            let options = match OtherServer::of(recorder).map(|kind| plan.other_servers.get(&kind)) {
                None => (**options).clone(),
                // The API key is for the model of the plan, and goes to no other server.
                Some(Some(url)) => LlmOptions { base_url: Some(url.clone()), api_key: None, ..(**options).clone() },
                Some(None) => continue,
            };
            Connection::new(&options)?;
            servers.insert(recorder, options);
        }
        let max_tokens = environment.max_tokens.unwrap_or(DEFAULT_MAX_TOKENS);
        let requests = requests::draw(plan.trials.unwrap_or(DEFAULT_TRIALS), plan.seed, &spec.model, max_tokens)?;
        Ok(Self { spec: spec.clone(), requests, servers })
    }

    pub(super) fn anchors(&self) -> usize {
        self.servers.keys().map(|recorder| self.claims_of(*recorder)).sum()
    }

    /// How many of the requests, from the first, `recorder` answers.
    fn claims_of(&self, recorder: SeededRecorder) -> usize {
        self.requests.len().div_ceil(match recorder {
            SeededRecorder::Honest => 1,
            SeededRecorder::OtherSettings => SCORED_ONE_IN,
            _ => FORGED_ONE_IN,
        })
    }

    pub(super) async fn run(&self, lab: &Lab) -> Result<Vec<SeededRow>> {
        for absent in SeededRecorder::ALL.into_iter().filter(|recorder| !self.servers.contains_key(recorder)) {
            lab.note(format!("no server was given for the recorder {:?}, so it is left out", absent.label()));
        }
        let claims = self.commit(lab).await?;
        lab.sync("seeded").await?;

        let model = Llm::new(&self.spec, self.servers[&SeededRecorder::Honest].clone())?;
        let mut rows = Vec::new();
        for (trial, claims) in lab.bar("seeded: judging", claims.len()).wrap_iter(claims.iter().enumerate()) {
            rows.extend(self.judge(lab, &model, trial, claims).await?);
        }
        rows.sort_by_key(|row| (row.recorder, row.trial));
        Ok(rows)
    }

    /// Has each recorder answer its requests, and returns the claims on each request, the honest one first.
    async fn commit(&self, lab: &Lab) -> Result<Vec<Vec<Committed>>> {
        let mut recorders = Vec::new();
        for (&recorder, options) in &self.servers {
            recorders.push((recorder, Connection::new(options)?, self.policy_of(recorder, options).await?));
        }
        let mut claims = Vec::new();
        let bar = lab.bar("seeded: committing", self.requests.len());
        for (trial, request) in bar.wrap_iter(self.requests.iter().enumerate()) {
            let mut on_request = Vec::new();
            for (recorder, connection, policy) in recorders.iter().filter(|(own, ..)| trial < self.claims_of(*own)) {
                let reply = connection.reply_of(*recorder, request).await?;
                let workflow = format!("seeded/{recorder:?}/{trial}");
                let execution = Execution::of(reply.to_string());
                let id =
                    lab.record(Position::first(&workflow), policy, request.body.to_string().as_bytes(), &execution)?;
                on_request.push(Committed { recorder: *recorder, id, text: text_of(&reply).to_owned() });
            }
            claims.push(on_request);
        }
        Ok(claims)
    }

    /// An honest recorder calibrates a policy on its own server. A forger pins the built-in one.
    async fn policy_of(&self, recorder: SeededRecorder, options: &LlmOptions) -> Result<Policy> {
        let mut policy = Policy::seeded();
        policy.environment.api = Some(Api::OpenAiChat);
        if recorder.is_honest() {
            let server = Llm::new(&self.spec, options.clone())?;
            let taken = References::take(&server, References::built_in_prompts(), || {}).await?;
            policy.rule = Rule::Seeded { references: taken.references };
        }
        Ok(policy)
    }

    /// Puts the `claims` on one request to each test.
    async fn judge(&self, lab: &Lab, model: &Llm, trial: usize, claims: &[Committed]) -> Result<Vec<SeededRow>> {
        let mut scoring = lab.challenger.clone();
        scoring.likelihood = Some(LikelihoodTest::new(Sampler::default()));
        let samples = Shared::new(model);
        let request = &self.requests[trial];
        let mut rows = Vec::new();
        for Committed { recorder, id, text } in claims {
            let claim = lab.verify(*id).await?;
            let ruling_of = async |challenger: &Challenger| Ok(challenger.judge(claim.clone(), model).await?.ruling);
            let seeded = decided(lab, ruling_of(&lab.challenger).await)?;
            let mut likelihood = None;
            if trial < self.claims_of(SeededRecorder::OtherSettings) {
                likelihood = Some(decided(lab, ruling_of(&scoring).await)?);
            }
            let mut by_text = None;
            if trial < self.claims_of(SeededRecorder::BestOf8) {
                by_text = Some(decided(lab, text_rule(lab, &claim, &samples).await)?);
            }

            let scored = likelihood.as_ref().and_then(Option::as_ref);
            let p_value = scored.and_then(|ruling| ruling.likelihood.as_ref()).map(|figures| figures.p_value);
            let calls = |ruling: Option<&Ruling>| ruling.map(|ruling| ruling.calls);
            rows.push(SeededRow {
                recorder: *recorder,
                trial: trial + 1,
                language: Text(request.language.clone()),
                long_prompt: request.is_long,
                differs: claims.first().is_some_and(|honest| honest.text != *text),
                seeded: result_of(&seeded),
                seeded_calls: calls(seeded.as_ref()),
                likelihood: likelihood.as_ref().map(result_of),
                likelihood_calls: calls(scored),
                p_value: p_value.map(|p| Decimal(Millionths((p * f64::from(Millionths::ONE.0)).ceil() as u32))),
                e_value: scored.map(|ruling| Decimal(ruling.e_value)),
                text_rule: by_text.as_ref().map(result_of),
                text_rule_calls: calls(by_text.as_ref().and_then(Option::as_ref)),
                claim: Text(text.clone()),
            });
        }
        Ok(rows)
    }
}

/// The policy `standard` on `claim`, with re-executions that have no seed.
async fn text_rule(lab: &Lab, claim: &Verified, samples: &Shared<'_>) -> Result<Ruling, ChallengeError> {
    let mut policy = Policy::standard();
    policy.environment.clone_from(&claim.policy.environment);
    let job = Job::new(&claim.artifacts.input, &policy.environment);
    Ruling::make(&lab.challenger.meter, &policy, job, &claim.claim, samples).await
}

/// The ruling, or `None` if the challenger declined to judge this claim. Any other trouble ends the experiment.
fn decided(lab: &Lab, ruling: Result<Ruling, ChallengeError>) -> Result<Option<Ruling>> {
    match ruling {
        Ok(ruling) => Ok(Some(ruling)),
        Err(ChallengeError::Executor(error)) if !error.is_for_this_input() => Err(error.into()),
        Err(
            declined @ (ChallengeError::Executor(_) | ChallengeError::Unscorable(_) | ChallengeError::Unrepeatable(_)),
        ) => {
            lab.note(format!("some claims got no verdict: {declined}"));
            Ok(None)
        }
        Err(error) => Err(error.into()),
    }
}

fn result_of(ruling: &Option<Ruling>) -> TestResult {
    match ruling.as_ref().map(Ruling::verdict) {
        Some(Verdict::Reproduced) => TestResult::Reproduced,
        Some(_) => TestResult::Diverged,
        None => TestResult::Undecided,
    }
}

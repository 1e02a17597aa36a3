//! `compare`: two endpoints, with no home and no chain.

use std::{
    fs,
    process::Command,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
};

use axum::{body::Body, http::Response};
use harness::{
    compare::{Comparison, Prompts, Side},
    executor::replay::Replay,
    input::TextFile,
    results::{CompareResult, CompareVerdict},
};
use serde_json::{Value, json};
use tempfile::{TempDir, tempdir};

use crate::support::{
    program::{Run, json_lines, reprove},
    server::{Received, Server, completion, respond},
    third_party,
    toy_model::Toy,
};

const TRUE: &str = "It opened in 1974.";
const FALSE: &str = "It opened in 1983.";

struct Sides {
    reference: Server,
    candidate: Server,
    folder: TempDir,
}

async fn server(answer: impl Fn(Received) -> Response<Body> + Send + Sync + 'static) -> Server {
    Server::start(move |request| std::future::ready(answer(request))).await
}

async fn saying(text: &'static str) -> Server {
    server(move |_| completion(text)).await
}

impl Sides {
    fn new(reference: Server, candidate: Server) -> Self {
        Self { reference, candidate, folder: tempdir().unwrap() }
    }

    fn compare(&self, flags: &str) -> Command {
        let urls = format!("--reference-url {}/v1 --candidate-url {}/v1", self.reference.url, self.candidate.url);
        let mut command = self.bare(&format!("{flags} {urls}"));
        command.env("REPROVE_CACHE", self.folder.path().join("cache"));
        command
    }

    fn bare(&self, flags: &str) -> Command {
        reprove(self.folder.path(), &format!("compare --reference openai:r --candidate openai:c {flags}"))
    }

    fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::write(self.folder.path().join(name), content).unwrap();
    }

    fn calls(&self) -> [usize; 2] {
        [&self.reference, &self.candidate].map(|server| server.received().len())
    }

    fn saved_states(&self) -> usize {
        fs::read_dir(self.folder.path().join("cache/comparisons")).unwrap().count()
    }
}

fn keys_sent_to(server: &Server) -> Vec<Option<String>> {
    let key = |request: Received| Some(request.headers.get("authorization")?.to_str().unwrap().to_owned());
    let mut keys = Vec::from_iter(server.received().into_iter().map(key));
    keys.dedup();
    keys
}

#[tokio::test(flavor = "multi_thread")]
async fn another_model_differs_within_the_calls_that_were_announced() {
    let sides = Sides::new(saying(TRUE).await, saying(FALSE).await);
    let plan = sides.compare("--dry-run").json(0);
    assert_eq!([&plan["usable"], &plan["most_candidate_calls"], &plan["most_reference_calls"]], [50, 50, 1950]);
    assert_eq!(sides.calls(), [0, 0]);

    let result = sides.compare("").json(1);
    assert_eq!(result["verdict"], "differs");
    assert_eq!([&result["reference"]["calls"], &result["candidate"]["calls"]], sides.calls());
    assert!(sides.calls()[1] <= 3 && result["e_value"].as_f64().unwrap() >= 100.0, "{result}");
    assert_eq!(sides.saved_states(), 0);
    assert!(!sides.folder.path().join("home").exists());

    let (text, progress) = sides.compare("").exits(1);
    assert!(text.starts_with("differs: ") && text.contains(TRUE) && text.contains(FALSE), "{text}");
    assert!(text.contains("the reference never varied"), "{text}");
    assert!(progress.contains("1950 to the reference") && progress.contains("prompt 1 of at most 50"), "{progress}");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_pass_says_what_it_could_have_seen_and_one_that_could_see_nothing_is_refused() {
    let sides = Sides::new(saying(TRUE).await, saying(TRUE).await);
    let result = sides.compare("").json(0);
    assert_eq!((&result["verdict"], sides.calls()), (&json!("no_difference_found"), [150, 30]));
    assert!((0.1..=0.4).contains(&result["power"]["forged_share"].as_f64().unwrap()), "{result}");
    assert!(sides.compare("").succeeds().contains("% of the answers would probably have shown"));

    sides.write("one.txt", "When?\nWhen?\n");
    sides.compare("one.txt").fails_with("even a wholly different candidate would pass");
    sides.compare("--budget 2").fails_with("at least 3 answers");
    assert_eq!(sides.calls(), [300, 60]);
}

#[tokio::test(flavor = "multi_thread")]
async fn evidence_that_leans_towards_a_difference_is_followed_up_or_reported() {
    let late = async || server(|request| completion(if request.number < 28 { TRUE } else { FALSE })).await;
    let result = Sides::new(saying(TRUE).await, late().await).compare("").json(1);
    assert!(result["prompts"].as_array().unwrap().len() > 30, "{result}");

    let text = Sides::new(saying(TRUE).await, late().await).compare("--sample 31").succeeds();
    assert!(text.contains("the evidence leans towards a difference and is not enough"), "{text}");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_key_goes_only_to_the_url_that_it_came_with() {
    let sides = Sides::new(saying(TRUE).await, saying(FALSE).await);
    let mut own_keys = sides.compare("--html page.html");
    own_keys.env("OPENAI_API_KEY", "usual-secret").env("REPROVE_REFERENCE_API_KEY", "reference-secret");
    let (stdout, stderr) = own_keys.env("REPROVE_CANDIDATE_API_KEY", "candidate-secret").exits(1);
    assert_eq!(keys_sent_to(&sides.reference), [Some("Bearer reference-secret".to_owned())]);
    assert_eq!(keys_sent_to(&sides.candidate), [Some("Bearer candidate-secret".to_owned())]);
    let page = fs::read_to_string(sides.folder.path().join("page.html")).unwrap();
    assert!(!(stdout + &stderr + &page).contains("-secret"));

    let echo = server(|request| completion(request.headers["authorization"].to_str().unwrap()));
    let echoed = Sides::new(saying(TRUE).await, echo.await);
    let printed = echoed.compare("").env("REPROVE_CANDIDATE_API_KEY", "a-long-candidate-secret").exits(1).0;
    assert!(printed.contains("Bearer …") && !printed.contains("-secret"), "{printed}");

    let sides = Sides::new(saying(TRUE).await, saying(FALSE).await);
    let usual_reference = || {
        let mut command = sides.bare(&format!("--state state --candidate-url {}", sides.candidate.url));
        command.env("OPENAI_BASE_URL", &sides.reference.url).env("OPENAI_API_KEY", "usual-secret");
        command
    };
    usual_reference().exits(1);
    assert_eq!(keys_sent_to(&sides.reference), [Some("Bearer usual-secret".to_owned())]);
    assert_eq!(keys_sent_to(&sides.candidate), [None]);
    usual_reference().env("REPROVE_REFERENCE_API_KEY", "k").fails_with("has an API key of its own and no URL");
}

#[tokio::test(flavor = "multi_thread")]
async fn an_interrupted_comparison_pays_for_no_answer_twice() {
    let has_credit = Arc::new(AtomicBool::new(false));
    let credit = has_credit.clone();
    let reference = server(move |request| match request.number < 22 || credit.load(Ordering::SeqCst) {
        true => completion(TRUE),
        false => respond(401, "no credit"),
    });
    let sides = Sides::new(reference.await, saying(TRUE).await);
    let stopped = sides.compare("--concurrency 1").json(2);
    assert_eq!((&stopped["verdict"], &stopped["can_resume"]), (&json!("incomplete"), &json!(true)));
    assert_eq!((sides.calls(), sides.saved_states()), ([25, 7], 1));

    has_credit.store(true, Ordering::SeqCst);
    let resumed = sides.compare("").json(0);
    assert_eq!((&resumed["resumed"], &resumed["seed"]), (&json!(29), &stopped["seed"]));
    assert_eq!((sides.calls(), sides.saved_states()), ([153, 30], 0));
    assert_eq!(resumed["prompts"].as_array().unwrap().len(), 30);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_candidate_cannot_pass_by_refusing_or_by_saying_nothing() {
    let is_hard = |request: &Received| request.body.windows(9).any(|bytes| bytes == b"Translate");
    let picky =
        async || server(move |request| if is_hard(&request) { respond(400, "no") } else { completion(TRUE) }).await;
    let result = Sides::new(saying(TRUE).await, picky().await).compare("--sample 50").json(2);
    assert_eq!(result["failures"], json!({"only the candidate refused the prompt: model c: HTTP 400: no": 5}));
    let result = Sides::new(picky().await, picky().await).compare("--sample 50").json(0);
    assert_eq!(result["left_out"], json!({"the reference refused the prompt: model r: HTTP 400: no": 5}));

    assert_eq!(Sides::new(saying(TRUE).await, saying("").await).compare("").json(1)["verdict"], "differs");
    let text = Sides::new(saying("").await, saying("").await).compare("").exits(2).0;
    assert!(text.contains("every answer was empty") && text.contains("Only 0 prompts"), "{text}");

    let sides = Sides::new(saying(TRUE).await, server(|_| respond(401, "wrong key")).await);
    sides.compare("").fails_with("the candidate gives no answer: model c: HTTP 401");
    assert_eq!((sides.calls(), sides.saved_states()), ([0, 1], 0));
}

#[tokio::test(flavor = "multi_thread")]
async fn both_sides_get_the_same_request_but_for_the_model() {
    let sides = Sides::new(saying(TRUE).await, saying(FALSE).await);
    let body = |n| json!({"model": "x", "messages": [{"role": "user", "content": n}], "seed": 7, "api_base": "u", "top_p": 0.5});
    sides.write("bodies.jsonl", ["a", "b", "c", "d"].map(|n| body(n).to_string()).join("\n"));
    let result = sides.compare("bodies.jsonl").json(1);
    assert!(result["warnings"].to_string().contains("sent to both sides without the field"), "{result}");
    let [mut reference, candidate] = [&sides.reference, &sides.candidate].map(|side| side.received()[0].json());
    assert_eq!(reference["model"].take(), "r");
    assert_eq!(candidate, json!({"model": "c", "messages": reference["messages"], "top_p": 0.5}));
    sides.compare("bodies.jsonl --temperature 1").fails_with("a request body has its own");

    sides.compare("--temperature 0.5 --max-tokens 9 --system-prompt Brief").exits(1);
    for side in [&sides.reference, &sides.candidate] {
        let sent = side.received().pop().unwrap().json();
        assert_eq!(
            json!([sent["temperature"], sent["max_tokens"], sent["messages"][0]["content"]]),
            json!([0.5, 9, "Brief"])
        );
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_likelihood_test_tells_two_noisy_models_apart() {
    let toy = async |weights| Toy { weights, ..Toy::default() }.serve().await;
    let flags = "--likelihood --sampler top_k=4 --max-tokens 12 --temperature 1 --sample 10 --alpha 0.001";
    let result = Sides::new(toy(0).await, toy(1).await).compare(flags).json(1);
    assert_eq!((&result["basis"], &result["plan"]["most_reference_calls"]), (&json!("likelihood"), &Value::Null));
    Sides::new(toy(0).await, toy(0).await).compare(flags).json(0);
}

#[test]
fn one_replay_file_on_both_sides_never_compares_an_answer_with_itself() {
    let folder = tempdir().unwrap();
    let line = |n: usize| {
        json!({"id": n, "input": format!("q{n}"), "samples": ["a 1", "b 2", "c 3", "d 4", "e 5"]}).to_string()
    };
    fs::write(folder.path().join("r.jsonl"), Vec::from_iter((0..12).map(line)).join("\n")).unwrap();
    let result =
        reprove(folder.path(), "compare r.jsonl --reference replay:r.jsonl --candidate replay:./r.jsonl --state s")
            .json(0);
    assert_eq!((&result["reference"]["origin"], &result["reference"]["calls"]), (&json!("replayed"), &json!(48)));
    assert!(!result["prompts"].to_string().contains(r#""same_as_claim":true"#));
}

/// docs/results.md has the figures that this test prints.
#[tokio::test]
#[ignore = "reads published outputs of real models"]
async fn third_party_other_models_are_flagged_and_a_model_is_cleared_against_itself() {
    let folder = tempdir().unwrap();
    let state = folder.path().join("state");
    for name in ["humaneval_gpt4", "json_extract", "translate_de"] {
        let file = TextFile::read(&third_party(&format!("kinds/{name}.jsonl"))).unwrap();
        let of_the_other_model = |row: &Value| {
            let answer = row["claims"]["other_model"].as_str()?;
            Some(json!({"id": row["id"], "input": row["input"], "samples": [answer]}).to_string())
        };
        let other = Vec::from_iter(json_lines(file.text()).iter().filter_map(of_the_other_model)).join("\n");
        let other = Replay::parse(&TextFile::decode("other".into(), other.as_bytes()).unwrap()).unwrap();
        let (own, prompts) = (Replay::parse(&file).unwrap(), Prompts::parse(&file).unwrap());
        let compare = async |candidate: &Replay, skipped, seed: u64| {
            let draws = [own.draws(None, seed.to_string()).skipping(skipped), candidate.draws(None, seed.to_string())];
            let [reference, candidate] = draws.each_ref().map(|executor| Side { executor, name: "", identity: "" });
            let mut comparison = Comparison::new(reference, candidate, &prompts);
            (comparison.seed, comparison.state) = (Some(seed), Some(state.as_path()));
            CompareResult::of(&comparison, |_| {}).await.unwrap()
        };
        let mut lengths = Vec::new();
        let mut cleared = 0;
        for seed in 0..100 {
            let result = compare(&other, 0, seed).await;
            lengths.push(if result.verdict == CompareVerdict::Differs { result.prompts.len() } else { usize::MAX });
            cleared += usize::from(compare(&own, 1, seed).await.verdict == CompareVerdict::NoDifferenceFound);
        }
        lengths.sort_unstable();
        let flagged = lengths.iter().filter(|length| **length < usize::MAX).count();
        println!(
            "{name}: flagged {flagged} of 100, after a median of {} prompts; cleared itself {cleared}",
            lengths[50]
        );
        assert!(lengths[50] <= 10 && cleared >= 99, "{name}");
    }
}

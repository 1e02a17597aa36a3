//! Drawing from a replay file.

use harness::{
    executor::{
        Executor, ExecutorError, Job,
        replay::{Forgery, Replay},
    },
    protocol::Environment,
};
use reprove_analysis::input::TextFile;

const LINE: &str =
    r#"{"id": "q", "input": "Q?", "samples": ["a", "b", "c", "d", "e", "f"], "forgeries": {"edit": ["x"]}}"#;

async fn draw(forgery: Option<Forgery>, seed: &str, count: usize) -> Result<String, ExecutorError> {
    let replay = Replay::parse(&TextFile::built_in("r.jsonl", LINE)).unwrap();
    let drawn = replay.draws(forgery, seed.to_owned()).sample(Job::new(b"Q?", &Environment::default()), count).await?;
    Ok(drawn.into_iter().map(|execution| String::from_utf8(execution.output).unwrap()).collect())
}

#[tokio::test]
async fn the_seed_fixes_an_order_without_replacement() {
    let order = draw(None, "0", 6).await.unwrap();
    assert!("abcdef".chars().all(|sample| order.contains(sample)), "{order}");
    assert_eq!(draw(None, "0", 4).await.unwrap(), order[..4]);
    assert_ne!(draw(None, "1", 6).await.unwrap(), order);
    assert_eq!(draw(Some(Forgery::Edit), "0", 1).await.unwrap(), "x");
}

#[tokio::test]
async fn running_out_is_said_and_nothing_is_reused() {
    let error = draw(None, "0", 7).await.unwrap_err().to_string();
    assert_eq!(error, "r.jsonl ran out of samples for \"q\": it has 6, and none is used twice");
    assert!(draw(Some(Forgery::Swap), "0", 1).await.is_err());
}

#[test]
fn two_lines_for_one_input_are_refused() {
    let file = TextFile::decode("r.jsonl".into(), format!("{LINE}\n\n{LINE}").as_bytes()).unwrap();
    assert_eq!(
        Replay::parse(&file).unwrap_err().to_string(),
        "r.jsonl, line 3: it has the input of line 1; merge the two"
    );
}

//! Stages 2 and 3, honest and forged, through the chain and a challenge.

use harness::{
    executor::{Executor, Job},
    metric::Meter,
    pipeline::{EntropySource, Retrieval, Tool, parse_dataset, sample_dataset},
    protocol::{Context, Policy, Verdict},
};
use serde_json::{Value, json};

use crate::support::world::World;

#[tokio::test]
async fn retrieval_finds_the_evidence_and_a_reordered_ranking_diverges() {
    let (world, stage, policy) = (World::new().await, Retrieval { meter: Meter::default() }, Policy::ranking());
    let question = parse_dataset(&sample_dataset()).unwrap().remove(0);
    let input = Retrieval::input(&question, b"Napoleon was born on Corsica.");
    let output = stage.execute(Job::new(&input, &policy.environment)).await.unwrap().output;
    let honest: Vec<Value> = serde_json::from_slice(&output).unwrap();
    let titles: Vec<_> =
        honest.iter().map(|item| &question.paragraphs[item["id"].as_u64().unwrap() as usize].title).collect();
    assert_eq!((titles.len(), titles[0].as_str(), titles[1].as_str()), (10, "Napoleon", "Battle of Waterloo"));

    let (mut noisy, mut reordered) = (honest.clone(), honest);
    noisy[3]["score"] = json!(noisy[3]["score"].as_f64().unwrap() + 1e-5);
    reordered.swap(0, 9);
    for (workflow, ranking, verdict) in
        [("noisy", noisy, Verdict::Reproduced), ("reordered", reordered, Verdict::Diverged)]
    {
        let id =
            world.anchor(&policy, &Context::new(workflow, 2), &input, &serde_json::to_vec(&ranking).unwrap()).await;
        assert_eq!(world.challenger().challenge(id, &stage).await.unwrap().verdict(), verdict);
    }
}

#[tokio::test]
async fn the_tool_is_re_executed_on_its_committed_entropy() {
    let (world, stage, policy) = (World::new().await, Tool { source: EntropySource::System }, Policy::exact());
    let input = br#"[{"id":7,"score":0.9},{"id":4,"score":0.5},{"id":2,"score":0.1}]"#;
    let execution = stage.execute(Job::new(input, &policy.environment)).await.unwrap();
    let honest = world.anchor(&policy, &execution.context("honest", 3), input, &execution.output).await;
    for _ in 0..5 {
        assert_eq!(world.challenger().challenge(honest, &stage).await.unwrap().verdict(), Verdict::Reproduced);
    }

    let mut context = execution.context("forged", 3);
    let entropy = context.entropy.as_mut().unwrap();
    entropy.value = (entropy.value.parse::<u32>().unwrap() % 100 + 1).to_string();
    let forged = world.anchor(&policy, &context, input, &execution.output).await;
    assert_eq!(world.challenger().challenge(forged, &stage).await.unwrap().verdict(), Verdict::Diverged);
}

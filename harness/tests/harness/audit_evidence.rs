//! How far an audit draws on a claim, and what it says of its own power.

use harness::protocol::{Context, Policy};
use serde_json::{Value, json};

use crate::support::{
    program::Run,
    server::{completion, respond},
    traffic::Traffic,
};

const HONEST: &str = "The balance is -$500.";

/// A model that always gives [`HONEST`] until it has had `quota` calls, and a recorder with these many claims.
async fn stage(honest: usize, forged: usize, quota: usize) -> Traffic {
    let traffic = Traffic::new(move |request| match request.number < quota {
        true => completion(HONEST),
        false => respond(401, "no credit"),
    })
    .await;
    let claims = [vec![HONEST; honest], vec!["The balance is $500."; forged]].concat();
    for (number, claim) in claims.into_iter().enumerate() {
        traffic.record(
            &Policy::rank_test(),
            &Context::new("w", 1),
            format!("Account {number}").as_bytes(),
            claim.as_bytes(),
        );
    }
    traffic.sync().await;
    traffic
}

fn audit(traffic: &Traffic, flags: &str, code: i32) -> Value {
    traffic.with_model(&format!("audit --state state --llm openai:m --seed 1 {flags}")).json(code)
}

fn calls(report: &Value, standing: &str) -> Vec<u64> {
    let findings = report["findings"].as_array().unwrap().iter().filter(|finding| finding["standing"] == standing);
    findings.map(|finding| finding["calls"].as_u64().unwrap()).collect()
}

#[tokio::test(flavor = "multi_thread")]
async fn a_few_forgeries_that_version_1_cannot_see_add_up_under_the_cap() {
    let traffic = stage(27, 3, usize::MAX).await;
    let report = audit(&traffic, "", 1);
    assert_eq!(report["calls"], traffic.upstream.received().len());
    assert!(report["flagged"] == true && report["power"].is_null(), "{report}");
    assert!(calls(&report, "reproduced").iter().all(|calls| *calls == 4));
    assert_eq!(calls(&report, "diverged").into_iter().max(), Some(199));

    // Three claims that are each the oddest of 11 are no proof among 30.
    assert_eq!(calls(&audit(&traffic, "--budget 10", 0), "diverged"), [10; 3]);
}

#[tokio::test(flavor = "multi_thread")]
async fn an_audit_that_passes_says_what_it_would_have_caught() {
    let traffic = stage(60, 0, usize::MAX).await;
    let share = |flags| audit(&traffic, flags, 0)["power"]["forged_share"].as_f64();
    let (small, large) = (share("--sample 10").unwrap(), share("--sample 60").unwrap());
    assert!((0.25..=0.75).contains(&small) && (0.05..=0.15).contains(&large), "{small} and {large}");
    assert_eq!(share("--sample 1"), None);
    let text = traffic.with_model("audit --state state --llm openai:m --sample 1").succeeds();
    assert!(text.contains("would probably have missed even a recorder that edits every claim"), "{text}");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_model_that_fails_while_a_claim_stands_out_leaves_the_audit_incomplete() {
    let traffic = stage(0, 1, 60).await;
    let report = audit(&traffic, "", 2);
    assert_eq!((&report["verdict"], &report["counts"]), (&json!("incomplete"), &json!({"unchecked": 1})));
    assert!(report["e_value"].as_f64().unwrap() > 3.0, "{report}");
}

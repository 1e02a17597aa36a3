//! The web page of a result.

use std::{fs, os::unix::fs::PermissionsExt};

use harness::protocol::{Context, Policy};

use crate::support::{program::Run, server::completion, traffic::Traffic, world::World};

const HOSTILE: &str = "</pre></title><script>alert(1)</script><img src=//x onerror='a'>\u{202e}\u{1b}";

/// The page `name`, after a check that it can run and load nothing.
#[track_caller]
fn page(world: &World, name: &str) -> String {
    let page = fs::read_to_string(world.path(name)).unwrap();
    assert!(page.starts_with("<!doctype html>") && page.contains("default-src 'none'"));
    for live in ["<script", "<img", "<link", "<iframe", "\u{202e}", "\u{1b}"] {
        assert!(!page.contains(live), "{live} in {page}");
    }
    assert!(page.contains("What was checked") && page.contains("What was not checked"));
    page
}

#[tokio::test(flavor = "multi_thread")]
async fn each_page_has_its_verdict_and_keeps_recorded_text_as_text() {
    let traffic = Traffic::new(|_| completion("It opened in 1974.")).await;
    let mut context = Context::new(HOSTILE, 1);
    context.model = Some("m".to_owned());
    let claim = "It opened in 1983.";
    let forged = traffic.record(&Policy::standard(), &context, HOSTILE.as_bytes(), claim.as_bytes());
    context.stage = 2;
    let second = traffic.record(&Policy::standard(), &context, claim.as_bytes(), HOSTILE.as_bytes());
    traffic.sync().await;

    traffic.with_model(&format!("challenge {forged} --llm openai:m --html deep/challenge.html")).exits(1);
    let challenge = page(&traffic, "deep/challenge.html");
    for part in
        ["<h1>The recorded output does not fit", "<mark>1983</mark>", "<mark>1974</mark>", "19 of 19", "1 of 20"]
    {
        assert!(challenge.contains(part), "{part} in {challenge}");
    }

    traffic.with_model("audit --llm openai:m --state state --html audit.html").exits(1);
    let audit = page(&traffic, "audit.html");
    assert!(audit.contains("<h1>Some recorded outputs do not come") && audit.contains("<mark>1974</mark>"), "{audit}");
    assert_eq!(audit.matches("<circle").count(), 3);

    traffic.reprove("verify --html run.html --workflow").arg(HOSTILE).succeeds();
    let run = page(&traffic, "run.html");
    assert_eq!((run.matches("<rect").count(), run.matches("arrow checked").count()), (2, 1));
    assert!(run.contains(&format!("href=\"#{second}\"")) && run.contains(&format!("id=\"{second}\"")));

    fs::remove_file(traffic.stored(harness::protocol::Digest::of(claim.as_bytes()))).unwrap();
    traffic.with_model(&format!("challenge {forged} --llm openai:m --html gone.html")).exits(3);
    assert!(page(&traffic, "gone.html").contains("<h1>The stage cannot be tested"));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_page_that_cannot_be_written_is_refused_before_any_call() {
    let traffic = Traffic::new(|_| completion("a")).await;
    let id = traffic.anchor(&Policy::standard(), &Context::new("w", 1), b"q", b"a").await;
    traffic.write("notes.txt", "mine");
    for (path, cause) in
        [("notes.txt", "would replace it"), ("notes.txt/p.html", "cannot write"), (".", "must name a file")]
    {
        traffic.with_model(&format!("challenge {id} --llm openai:m --html {path}")).fails_with(cause);
    }
    assert!(traffic.upstream.received().is_empty());
    assert_eq!(fs::read_to_string(traffic.path("notes.txt")).unwrap(), "mine");
    traffic.reprove(&format!("verify {id} --html p.html")).fails_with("--html");
}

#[tokio::test(flavor = "multi_thread")]
async fn sealed_text_is_in_a_private_page_and_in_no_shards_result() {
    let world = World::new().await;
    let home = world.another_home("sealed", "--seal").await;
    for secret in ["swordfish", "hunter"] {
        let bytes = secret.as_bytes();
        let stage =
            harness::Stage { policy: &Policy::exact(), context: &Context::new("w", 1), input: bytes, output: bytes };
        home.recorder().unwrap().record(stage).unwrap();
    }
    world.reprove("--home sealed sync").succeeds();
    let (json, warning) =
        world.reprove("--home sealed audit --exec cat --state s --shard 1/2 --json --html p.html").exits(0);
    assert!(!json.contains("swordfish") && warning.contains("shows what is in sealed stages"), "{json}{warning}");
    assert!(page(&world, "p.html").contains("swordfish"));
    assert_eq!(fs::metadata(world.path("p.html")).unwrap().permissions().mode() & 0o077, 0);
}

//! A provider's receipts, and the enclave of its key.

use std::{
    fs,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
};

use alloy::{
    hex,
    primitives::{Signature, eip191_hash_message},
    signers::k256::ecdsa::SigningKey,
};
use axum::body::Body;
use harness::{
    input::TextFile,
    protocol::{Address, Context, Digest, Policy},
    receipt::Enclave,
};
use serde_json::{Value, json};

use crate::support::{
    program::{Run, eventually, json_file},
    sealed::everything_in,
    server::{Received, Server, respond, with_header},
    third_party,
    traffic::{CHAT, ask, events, ok, with},
    world::World,
};

/// A streamed reply that goes on after its last event.
const STREAM: [&str; 2] = [
    "data: {\"id\":\"chat/1\",\"choices\":[{\"index\":0,\"delta\":{\"content\":\"Hi.\"},\"finish_reason\":\"stop\"}]}\n\ndata: [DONE]\n\n",
    ": bye\n\n",
];

fn provider_key() -> SigningKey {
    SigningKey::from_slice(&[7; 32]).unwrap()
}

/// A provider that signs the one request `signed` under EIP-191, once `is_ready`, for a caller with the right key.
async fn provider(signed: String, is_ready: Arc<AtomicBool>) -> Server {
    let answer = move |request: Received| {
        if request.target == CHAT {
            let late = |chunk| async move {
                tokio::time::sleep(std::time::Duration::from_millis(20)).await;
                Ok::<_, std::io::Error>(chunk)
            };
            return events(Body::from_stream(futures::StreamExt::then(futures::stream::iter(STREAM), late)));
        }
        assert_eq!(request.target, "/v1/signature/chat%2F1?signing_algo=ecdsa&model=llama%3A8b");
        if !is_ready.load(Ordering::SeqCst)
            || request.headers.get("authorization").is_none_or(|key| key != "Bearer secret-key")
        {
            return respond(404, "not found");
        }
        let text = format!(
            "llama:8b:{}:{}",
            Digest::of(signed.as_bytes()).hex(),
            Digest::of(STREAM.concat().as_bytes()).hex()
        );
        let signature =
            Signature::from(provider_key().sign_prehash_recoverable(eip191_hash_message(&text).as_slice()).unwrap());
        ok(json!({"text": text, "signature": signature.to_string()}))
    };
    Server::start(move |request| std::future::ready(answer(request))).await
}

#[tokio::test(flavor = "multi_thread")]
async fn a_proxy_keeps_asking_across_a_restart_and_counts_what_it_never_got() {
    let request = with(ask("llama:8b", "q"), json!({"stream": true}));
    let is_ready = Arc::new(AtomicBool::new(false));
    let (world, provider) = (World::new().await, provider(request.to_string(), is_ready.clone()).await);
    let proxy = world.collecting_proxy(&provider.url, "");
    let id = world.recorded(proxy.post(CHAT, &request).bearer_auth("secret-key")).await;
    eventually(|| world.recorder.journal().receipt_counts().unwrap().last_cause);
    drop(proxy);
    assert!(world.reprove("status").succeeds().contains("0 held, 1 awaited, 0 never got"));
    assert!(world.reprove("sync").exits(0).1.contains("have not come yet"));
    let required = format!("--require-receipt {}", Address::from_private_key(&provider_key()));
    assert_eq!(world.reason(id, &required), "it has no receipt, and one is required");

    is_ready.store(true, Ordering::SeqCst);
    let proxy = world.collecting_proxy(&provider.url, "");
    world.recorded(proxy.post(CHAT, with(request, json!({"top_p": 1}))).bearer_auth("secret-key")).await;
    let counts = world.settled_receipts();
    assert_eq!((&counts["held"], &counts["missed"]), (&json!(1), &json!(1)));
    assert!(counts["last_cause"].as_str().unwrap().contains("signed another request"));
    assert!(!String::from_utf8_lossy(&everything_in(&world.path("home"))).contains("secret-key"));

    world.reprove("sync").succeeds();
    let receipt = &world.checker(&format!("verify {id} {required}")).json(0)["receipt"];
    assert_eq!((&receipt["kind"], &receipt["model"]), (&json!("eip191"), &json!("llama:8b")));
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "reads the ACI specification's test vectors"]
async fn third_party_aci_vectors_verify_under_their_own_key_only() {
    let read = |name: &str| fs::read(third_party(&format!("receipts/aci/{name}.json"))).unwrap();
    let world = World::new().await;
    // The vectors' reply has no answer, so the proxy would not record it.
    let id = world.anchor(&Policy::exact(), &Context::new("w", 1), &read("request"), &read("response")).await;
    let signed: Value = serde_json::from_slice(&read("receipt")).unwrap();
    let publish = |signed: &Value| {
        fs::write(world.receipt(id), json!({"version": 1, "kind": "aci", "signed": signed}).to_string()).unwrap()
    };
    let keys: Value = serde_json::from_slice(&read("keyset")).unwrap();
    let required = |role: &str| format!("--require-receipt ed25519:{}", keys[role][0]["public_key"].as_str().unwrap());

    publish(&signed);
    let receipt = &world.checker(&format!("verify {id} {}", required("receipt_signing_keys"))).json(0)["receipt"];
    assert_eq!(json!([receipt["model"], receipt["signed_at"]]), json!(["demo-model", 1_750_000_000]));
    assert!(world.reason(id, &required("e2ee_public_keys")).contains("is not signed by ed25519:"));
    publish(&with(signed, json!({"model": "dearer-model"})));
    assert!(world.reason(id, &required("receipt_signing_keys")).contains("is not signed by"));
}

#[tokio::test(flavor = "multi_thread")]
async fn an_aci_receipt_is_fetched_by_the_id_in_its_header() {
    const REPLY: &str = r#"{"id": "chat", "choices": [{"finish_reason": "stop", "message": {"content": "Hi."}}]}"#;
    let request = ask("m", "q").to_string();
    let event = |name, bytes: &str| json!({"type": name, "body_hash": format!("sha256:{}", Digest::of(bytes.as_bytes()).hex())});
    let receipt = json!({"api_version": "aci/1", "event_log": [event("request.received", &request), event("response.returned", REPLY)]});
    let provider = Server::start(move |request| {
        std::future::ready(match &*request.target {
            CHAT => with_header(respond(200, REPLY), "x-receipt-id", "rcpt-1"),
            "/v1/aci/receipts/rcpt-1" => ok(receipt.clone()),
            _ => respond(404, ""),
        })
    })
    .await;
    let world = World::new().await;
    let proxy = world.collecting_proxy(&format!("{}/v1", provider.url), "");
    let id = world.recorded(proxy.post(CHAT, request)).await;
    assert_eq!(world.settled_receipts()["held"], 1);
    world.sync().await;
    assert!(world.reason(id, &format!("--require-receipt ed25519:{}", "ab".repeat(32))).contains("is not signed by"));
}

const QUOTED_AT: u64 = 1_781_139_395;

#[tokio::test(flavor = "multi_thread")]
#[ignore = "reads a real signed call, and its enclave's quote"]
async fn third_party_signed_call_verifies_from_its_bundle_up_to_intels_root() {
    let read = |name: &str| fs::read(third_party(&format!("receipts/near/{name}"))).unwrap();
    let (reply, signature) = (read("response.sse"), read("signature.json"));
    let replayed = move |request: Received| {
        if request.target == CHAT { events(reply.clone()) } else { respond(200, signature.clone()) }
    };
    let (world, provider) =
        (World::new().await, Server::start(move |request| std::future::ready(replayed(request))).await);
    let proxy = world.collecting_proxy(&provider.url, "");
    let id = world.recorded(proxy.post(CHAT, String::from_utf8(read("request.json")).unwrap())).await;
    assert_eq!(world.settled_receipts()["held"], 1);
    world.sync().await;
    world.reprove(&format!("export {id} --out bundle")).succeeds();
    drop((proxy, provider));
    fs::remove_dir_all(world.path("store")).unwrap();
    for name in ["attestation.json", "other_signer_attestation.json", "collateral.json"] {
        world.write(name, read(name));
    }

    let signer = "--require-receipt 0x6525e128afcffebf7eed05d485d7be983cdae934 --collateral collateral.json";
    let verify = |flags: &str| world.stranger(&format!("verify bundle {signer} {flags}"));
    let attested = format!("--attestation attestation.json --attested-at {QUOTED_AT}");
    let text = verify(&attested).succeeds();
    assert!(text.contains("genuine Intel TDX enclave") && text.contains("not proven which model ran"), "{text}");
    let measurements = verify(&attested).json(0)["receipt"]["enclave"]["measurements"].take();
    let pins = measurements
        .as_object()
        .unwrap()
        .iter()
        .map(|(name, value)| format!(" --measurement {name}={}", value.as_str().unwrap()));
    assert!(!verify(&(attested.clone() + &pins.collect::<String>())).succeeds().contains("not proven"));
    verify(&format!("{attested} --measurement rtmr3={}", "00".repeat(48))).fails_with("the enclave's rtmr3 is");
    verify(&attested.replace(" attestation.json", " other_signer_attestation.json")).fails_with("is for another key");
    verify("--attestation attestation.json --attested-at 2026-08-01").fails_with("hint: collateral lasts a month");

    // The request or the reply with one byte changed, committed anew by a recorder that keeps the receipt.
    let bundle = json_file(world.path("bundle"));
    let receipt = data_encoding::BASE64.decode(bundle["receipt"].as_str().unwrap().as_bytes()).unwrap();
    fs::create_dir(world.path("store")).unwrap();
    let mut challenger = world.challenger();
    challenger.receipts = Some(harness::receipt::Required::new([signer[18..60].parse().unwrap()]));
    let mut changed = Vec::new();
    for (part, name) in ["request", "reply"].into_iter().enumerate() {
        for position in (0..160).step_by(8) {
            let mut exchange = [read("request.json"), read("response.sse")];
            exchange[part][position] ^= 1;
            let id = world.record(
                &Policy::exact(),
                &Context::new(format!("{name}-{position}"), 1),
                &exchange[0],
                &exchange[1],
            );
            fs::write(world.receipt(id), &receipt).unwrap();
            changed.push((id, name));
        }
    }
    world.sync().await;
    for (id, name) in changed {
        let defect = challenger.verify(id).await.unwrap().unwrap_err().to_string();
        assert!(defect.starts_with(&format!("its receipt is for another {name}")), "{defect}");
    }
}

/// A quote and its collateral also have bytes that nobody signs or reads: lengths, line ends, padding, and copies of Intel's
/// root certificate, in whose place the built-in one is used. A change to those must change nothing in the result.
#[test]
#[ignore = "reads a real quote and Intel's collateral"]
fn third_party_quote_or_collateral_with_a_changed_byte_is_refused_or_says_the_same() {
    const SIGNED_BYTES: usize = 632;
    let file = |text: String| TextFile::decode("f".to_owned(), text.as_bytes()).unwrap();
    let read = |name: &str| json_file(third_party(&format!("receipts/near/{name}.json")));
    let (report, collateral) = (read("attestation"), read("collateral"));
    let signer = report["signing_address"].as_str().unwrap().parse().unwrap();
    let attest = |quote: &[u8], collateral: &Value| {
        Enclave::attest(signer, &file(hex::encode(quote)), &file(collateral.to_string()), QUOTED_AT, &[]).ok()
    };
    let quote = hex::decode(report["intel_quote"].as_str().unwrap()).unwrap();
    let genuine = attest(&quote, &collateral).unwrap();

    let flipped =
        |bytes: &[u8], position: usize| [&bytes[..position], &[bytes[position] ^ 1], &bytes[position + 1..]].concat();
    for position in (0..SIGNED_BYTES).chain((SIGNED_BYTES..quote.len()).step_by(11)) {
        let changed = attest(&flipped(&quote, position), &collateral);
        assert!(changed.is_none_or(|changed| position >= SIGNED_BYTES && changed == genuine), "{position}");
    }
    for (field, text) in collateral.as_object().unwrap() {
        let text = text.as_str().unwrap().as_bytes();
        for position in (0..text.len()).step_by(61) {
            let changed = with(collateral.clone(), json!({field: String::from_utf8(flipped(text, position)).unwrap()}));
            let changed = attest(&quote, &changed);
            assert!(changed.is_none_or(|changed| field.ends_with("chain") && changed == genuine), "{field} {position}");
        }
    }
}

//! Stores over HTTP, S3 and IPFS, against stand-ins. `make check-s3` and `make check-nginx` use real servers.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex},
    time::Duration,
};

use axum::body::Body;
use bytes::Bytes;
use harness::{
    protocol::{Context, Digest, Policy},
    store::{FetchLimits, Miss, Store, cid},
    sync::{SyncError, Syncer},
};
use serde_json::json;

use crate::support::{
    program::Run,
    server::{Server, respond, with_header},
    world::World,
};

/// Keeps what is sent to a path, and serves it again.
async fn object_server() -> Server {
    let objects = Arc::new(Mutex::new(HashMap::<String, Bytes>::new()));
    Server::start(move |request| {
        let mut objects = objects.lock().unwrap();
        if request.method == "PUT" {
            objects.insert(request.target.clone(), request.body);
        }
        let body = objects
            .get(&request.target)
            .map(|object| if request.method == "PUT" { Bytes::new() } else { object.clone() });
        let response = with_header(body.map_or_else(|| respond(404, ""), |body| respond(200, body)), "etag", "\"1\"");
        std::future::ready(with_header(response, "last-modified", "Thu, 01 Jan 2026 00:00:00 GMT"))
    })
    .await
}

#[tokio::test(flavor = "multi_thread")]
async fn http_and_s3_stores_carry_a_commitment_to_a_stranger() {
    let (world, server) = (World::new().await, object_server().await);
    let id = world.queue(1..=1)[0];
    let with_password = server.url.replace("//", "//ann:s%3Acret@") + "/files";
    let aws = [("AWS_ACCESS_KEY_ID", "id"), ("AWS_SECRET_ACCESS_KEY", "secret"), ("AWS_ENDPOINT_URL", &*server.url)];
    world.reprove(&format!("sync --store {with_password} --store s3://bucket/prefix")).envs(aws).succeeds();

    let output = Digest::of(b"LINE 1").hex();
    let authorization = |target: String| {
        server.received().into_iter().find(|r| r.target == target).unwrap().headers["authorization"].clone()
    };
    assert_eq!(authorization(format!("/files/{output}")), "Basic YW5uOnM6Y3JldA==");
    assert!(authorization(format!("/bucket/prefix/{output}")).to_str().unwrap().starts_with("AWS4-HMAC-SHA256"));

    world.stranger(&format!("verify {id} --store {}/files/", server.url)).succeeds();
    world.stranger(&format!("verify {id} --store s3://bucket/prefix")).envs([aws[2]]).succeeds();
    let (stdout, _) = world.stranger(&format!("verify {id} --store {with_password}-elsewhere")).exits(3);
    assert!(stdout.contains("/files-elsewhere: not there") && !stdout.contains("cret"), "{stdout}");
    world.stranger(&format!("verify {id} --store ftp://host")).fails_with("expected a folder, s3://");
}

#[tokio::test]
async fn a_mirror_that_hangs_floods_or_lies_costs_only_its_limits() {
    let server = Server::start(async |request| match request.target.split('/').nth(1).unwrap() {
        "hang" => std::future::pending().await,
        "flood" => {
            respond(200, Body::from_stream(futures::stream::repeat(Ok::<_, std::convert::Infallible>(vec![0; 4096]))))
        }
        "lie" => respond(200, "GOODBYE"),
        _ => respond(200, "HELLO"),
    })
    .await;
    let limits = FetchLimits { deadline: Duration::from_secs(2), max_bytes: 10_000 };
    let stores =
        ["hang", "flood", "lie", "serve"].map(|path| Store::open(&format!("ipfs+{}/{path}", server.url)).unwrap());
    let misses = harness::store::fetch(&stores[..3], Digest::of(b"HELLO"), limits).await.unwrap_err();
    let misses: Vec<Miss> = misses.into_iter().map(|(_, miss)| miss).collect();
    assert_eq!(misses, [Miss::TimedOut(limits.deadline), Miss::TooLarge(10_000), Miss::Corrupt]);
    assert_eq!(harness::store::fetch(&stores[1..], Digest::of(b"HELLO"), limits).await.unwrap(), b"HELLO");
    assert_eq!(server.received().last().unwrap().target, format!("/serve/ipfs/{HELLO}?format=raw"));
}

#[tokio::test]
async fn a_mirror_need_not_announce_a_length() {
    let chunks = || futures::stream::iter(["HEL", "LO"].map(Ok::<_, std::convert::Infallible>));
    let server = Server::start(move |_| async move { respond(200, Body::from_stream(chunks())) }).await;
    let fetched = Store::open(&server.url).unwrap().get(Digest::of(b"HELLO"), FetchLimits::default()).await;
    assert_eq!(fetched.unwrap(), b"HELLO");
}

#[tokio::test]
async fn an_endless_error_page_is_not_read_to_its_end() {
    let endless = || Body::from_stream(futures::stream::repeat(Ok::<_, std::convert::Infallible>(vec![b'x'; 4096])));
    let server = Server::start(move |_| async move { respond(404, endless()) }).await;
    let limits = FetchLimits { deadline: Duration::from_secs(20), max_bytes: 10_000 };
    let misses = harness::store::fetch(&[Store::open(&server.url).unwrap()], Digest::of(b"HELLO"), limits).await;
    assert_ne!(misses.unwrap_err()[0].1, Miss::TimedOut(limits.deadline));
}

/// These two are from npm's `multiformats`.
const EMPTY: &str = "bafkreihdwdcefgh4dqkjv67uzcmw7ojee6xedzdetojuzjevtenxquvyku";
const HELLO: &str = "bafkreibxgpgzo77y5mmltbzvpyrm5wm7iyex6mpmwi46q6fomn3a5a7e2u";

#[tokio::test]
async fn kubo_is_told_how_to_hash_and_pin_and_is_checked() {
    assert_eq!([cid(Digest::of(b"")), cid(Digest::of(b"HELLO"))], [EMPTY, HELLO]);
    let kubo = Server::start(async |request| match request.number {
        0 | 1 => respond(200, json!({"Key": HELLO, "Size": 5}).to_string()),
        _ => respond(500, r#"{"Message":"repo is full","Type":"error"}"#),
    })
    .await;
    let store = Store::open(&format!("kubo+{}", kubo.url)).unwrap();
    store.put("HELLO".into()).await.unwrap();
    let request = &kubo.received()[0];
    assert_eq!(request.target, "/api/v0/block/put?cid-codec=raw&mhtype=sha2-256&pin=true");
    assert!(String::from_utf8_lossy(&request.body).contains("\r\n\r\nHELLO\r\n"));
    assert!(store.put("".into()).await.unwrap_err().to_string().contains(&format!("it stored {EMPTY} as {HELLO}")));
    assert!(store.put("".into()).await.unwrap_err().to_string().contains("repo is full"));
}

#[tokio::test]
async fn an_artifact_too_large_for_ipfs_is_refused_by_name_unless_another_store_takes_it() {
    let kubo = Server::start(async |request| {
        let name = String::from_utf8_lossy(&request.body).split("filename=\"").nth(1).unwrap()[..64].to_owned();
        respond(200, json!({"Key": cid(name.parse().unwrap())}).to_string())
    })
    .await;
    let (world, large) = (World::new().await, vec![7; (1 << 20) + 1]);
    let id = world.record(&Policy::exact(), &Context::new("w", 1), b"in", &large);
    let stores = [Store::open(&format!("kubo+{}", kubo.url)).unwrap(), world.stores[0].clone()];

    let error = Syncer { stores: &stores[..1], ..world.syncer() }.run(|_| {}).await.unwrap_err();
    assert!(matches!(error, SyncError::Unpublishable { digest, .. } if digest == Digest::of(&large)), "{error}");
    Syncer { stores: &stores, ..world.syncer() }.run(|_| {}).await.unwrap();
    assert!(world.challenger().verify(id).await.unwrap().is_ok());
}

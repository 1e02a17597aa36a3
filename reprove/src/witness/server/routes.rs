//! A witness's HTTP routes.

use std::sync::Arc;

use axum::{
    Json, Router,
    extract::{Path, Query, Request, State},
    http::StatusCode,
    routing::{get, post},
};
use reprove_protocol::{Address, CommitmentId, Countersignature, SignedCommitment};
use serde::Deserialize;
use serde_json::{Value, json};

use super::{
    BookError, Witness,
    book::Extension,
    wire::{Commitments, Countersignatures, ErrorReply, HeadsPage, MOST_BYTES, MOST_IN_A_REQUEST},
};
use crate::redact;

type Reply<T> = Result<Json<T>, (StatusCode, Json<ErrorReply>)>;

fn refusal(status: StatusCode, error: impl ToString) -> (StatusCode, Json<ErrorReply>) {
    (status, Json(ErrorReply { error: error.to_string(), head: None }))
}

/// Logs `error`, and replies without its details, which are for the operator and may name a path.
fn book_failure(error: BookError) -> (StatusCode, Json<ErrorReply>) {
    tracing::error!("{error}");
    refusal(StatusCode::SERVICE_UNAVAILABLE, "the witness cannot use its book")
}

pub(super) fn router(witness: Arc<Witness>) -> Router {
    Router::new()
        .route("/v1/witness", get(describe))
        .route("/v1/countersign", post(countersign))
        .route("/v1/heads", get(heads))
        .route("/v1/recorders/{recorder}/after/{id}", get(successors))
        .with_state(witness)
}

async fn describe(State(witness): State<Arc<Witness>>) -> Json<Value> {
    Json(
        json!({"witness": witness.key.address(), "chain_id": witness.domain.chain_id, "registry": witness.domain.registry}),
    )
}

async fn countersign(State(witness): State<Arc<Witness>>, request: Request) -> Reply<Countersignatures> {
    let body = axum::body::to_bytes(request.into_body(), MOST_BYTES).await;
    let too_large = || {
        let cause = format!("a request may have {MOST_IN_A_REQUEST} commitments in {} KiB", MOST_BYTES >> 10);
        refusal(StatusCode::PAYLOAD_TOO_LARGE, cause)
    };
    let parsed = serde_json::from_slice(&body.map_err(|_| too_large())?);
    let Commitments { commitments } =
        parsed.map_err(|error| refusal(StatusCode::BAD_REQUEST, redact::excerpt(&error.to_string())))?;
    if commitments.len() > MOST_IN_A_REQUEST {
        return Err(too_large());
    }
    let signed = tokio::task::spawn_blocking(move || store_and_sign(&witness, &commitments)).await;
    signed.unwrap_or_else(|_| Err(refusal(StatusCode::SERVICE_UNAVAILABLE, "the witness is stopping")))
}

/// Stores `run` in the book and then countersigns it. Nothing is signed until it is on disk, so a witness that is
/// killed never forgets a commitment that it has signed.
fn store_and_sign(witness: &Witness, run: &[SignedCommitment]) -> Reply<Countersignatures> {
    let Witness { book, key, domain, .. } = witness;
    let first = run.first().ok_or_else(|| refusal(StatusCode::BAD_REQUEST, "there is no commitment"))?;
    let recorder = first.commitment.recorder;
    if !witness.serves(recorder) {
        return Err(refusal(StatusCode::FORBIDDEN, format!("this witness does not serve {recorder}")));
    }
    if !run.iter().all(|signed| signed.commitment.recorder == recorder && signed.is_authentic(domain)) {
        return Err(refusal(StatusCode::BAD_REQUEST, format!("not all are signed by {recorder} for the {domain}")));
    }
    match book.extend(recorder, run).map_err(book_failure)? {
        Extension::Stored => {}
        Extension::Detached(head) => {
            let error = "they do not follow the head that this witness holds".to_owned();
            return Err((StatusCode::CONFLICT, Json(ErrorReply { error, head: Some(head) })));
        }
        Extension::Forked => {
            witness.found_fork.notify_one();
            return Err(refusal(StatusCode::CONFLICT, format!("{recorder} has signed two branches")));
        }
    }
    let sign = |SignedCommitment { commitment, .. }: &SignedCommitment| {
        let signature = key.signature(&Countersignature::signing_hash(commitment, domain));
        signature.map(|signature| Countersignature { witness: key.address(), signature })
    };
    let signed: Result<_, _> = run.iter().map(sign).collect();
    let countersignatures = signed.map_err(|error| refusal(StatusCode::SERVICE_UNAVAILABLE, error))?;
    Ok(Json(Countersignatures { countersignatures }))
}

#[derive(Deserialize)]
struct Page {
    #[serde(default)]
    after: Address,
}

async fn heads(State(witness): State<Arc<Witness>>, Query(Page { after }): Query<Page>) -> Reply<HeadsPage> {
    Ok(Json(HeadsPage { heads: witness.book.heads(after).map_err(book_failure)? }))
}

async fn successors(
    State(witness): State<Arc<Witness>>,
    Path((recorder, id)): Path<(Address, CommitmentId)>,
) -> Reply<Commitments> {
    Ok(Json(Commitments { commitments: witness.book.successors(recorder, id).map_err(book_failure)? }))
}

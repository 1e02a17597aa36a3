//! Finds a commitment's receipt, and checks that it is a required signer's word on this very input and output.

use reprove_protocol::{Digest, FormatError, bare_model_name};

use super::{ChallengeError, Challenger, Verified};
use crate::{
    history::Gap,
    llm::{self, Route},
    receipt::{Kind, Notarised, Provenance, Receipt, Required, Statement, TicketUse},
    redact,
    seal::Identity,
    store::{self, Miss},
};

const MAY_HAVE_PICKED: &str = "the receipt does not show that this was the only reply, so the recorder could have asked many times and \
     committed its favourite; a notary signs only one reply under a ticket";
const ANY_DISPATCHER: &str = "the notary signed one reply under a ticket; to know that the recorder did not issue itself many \
     tickets, require the dispatcher";
const SEVERAL_NOTARIES: &str = "each signer that you accept could have signed one reply under the ticket, so the recorder could \
     have committed its favourite of those; to rule that out, accept one notary only";
const MODEL_IN_THE_PATH: &str = "this call names its model only in its path, which neither the request nor the policy pins; check \
     that the path in the receipt is that of the model you asked for";

impl Challenger {
    /// Looks for a receipt of `claim` that meets `required`: in a bundle, and then in each store. Gives `claim` its
    /// provenance and any warnings, or else returns why it falls short. `key` opens a sealed stage's receipt.
    ///
    /// # Errors
    /// If there is no such receipt, and a store that may have one did not answer. Also if a receipt is of a newer format.
    pub(super) async fn check_receipt(
        &self,
        required: &Required,
        claim: &mut Verified,
        key: Option<&Identity>,
        in_the_bundle: Option<Option<&[u8]>>,
    ) -> Result<Option<String>, ChallengeError> {
        if claim.context.failure.is_some() {
            return Ok(Some("it commits a failure, and so has no reply that a receipt could be for".to_owned()));
        }
        let mut stores = Vec::from_iter(self.stores.iter().filter(|store| store.keeps_locators())).into_iter();
        if in_the_bundle.is_none() && stores.len() == 0 {
            let cause = format!("IPFS cannot hold the receipt of {}; name the recorder's other store too", claim.id);
            return Err(ChallengeError::History(Gap::Unreachable(cause)));
        }
        let mut file = in_the_bundle.flatten().map(<[u8]>::to_vec);
        let mut fault = None;
        let mut misses = Vec::new();
        loop {
            if let Some(file) = file.take() {
                match read(&file, key)?.and_then(|receipt| vouched(&receipt, required, claim)) {
                    Ok((provenance, caveats)) => {
                        let doubt = self.doubt(&provenance, required, claim);
                        claim.warnings.extend(caveats.into_iter().chain(doubt).map(str::to_owned));
                        claim.provenance = Some(provenance);
                        return Ok(None);
                    }
                    Err(cause) => _ = fault.get_or_insert(format!("its receipt {cause}")),
                }
            }
            let Some(store) = stores.next() else { break };
            match store.get_receipt(claim.id, self.limits.deadline).await {
                Ok(served) => file = Some(served),
                Err(Miss::Corrupt | Miss::TooLarge(_)) => {
                    _ = fault.get_or_insert(format!("what {store} serves as its receipt is not one"))
                }
                Err(miss) => misses.push((store.to_string(), miss)),
            }
        }
        store::check_all_answered(&misses, &format!("the receipt of {}", claim.id))
            .map_err(|cause| ChallengeError::History(Gap::Unreachable(cause)))?;
        let hint = match claim.policy.environment.api {
            Some(_) => "",
            None => "; it is no recorded call, so if it is a tool's stage, limit an audit to the model's stages",
        };
        Ok(fault.or_else(|| Some(format!("it has no receipt, and one is required{hint}"))))
    }

    /// A warning if the recorder could have picked the reply among many that have receipts.
    fn doubt(&self, provenance: &Provenance, required: &Required, claim: &Verified) -> Option<&'static str> {
        if provenance.is_the_only_reply {
            self.required.dispatcher.is_none().then_some(ANY_DISPATCHER)
        } else if provenance.kind == Kind::Notary && claim.context.ticket.is_some() && required.signers.len() > 1 {
            Some(SEVERAL_NOTARIES)
        } else {
            Some(MAY_HAVE_PICKED)
        }
    }
}

/// The receipt in `file`, which `key` opens if the stage is sealed. The inner error completes "its receipt …".
fn read(file: &[u8], key: Option<&Identity>) -> Result<Result<Receipt, String>, ChallengeError> {
    let Ok(file) = key.map_or_else(|| Ok(file.to_vec()), |key| key.decrypt(file)) else {
        return Ok(Err("does not open with the stage's key".to_owned()));
    };
    match Receipt::from_bytes(&file) {
        Err(newer @ FormatError::NewerVersion { .. }) => Err(ChallengeError::Format(newer)),
        read => Ok(read.map_err(unreadable)),
    }
}

fn unreadable(error: FormatError) -> String {
    format!("cannot be read: {}", redact::excerpt(&error.to_string()))
}

/// What `receipt` proves of `claim`, with the signer's own caveats. The error completes "its receipt …".
fn vouched(
    receipt: &Receipt,
    required: &Required,
    claim: &Verified,
) -> Result<(Provenance, Vec<&'static str>), String> {
    let statement = receipt.statement().map_err(unreadable)?;
    let signer = receipt.signer_among(&required.signers)?;
    check_exchange(&statement, claim)?;
    check_route(&statement, claim)?;
    if statement.headers.is_some_and(|signed| signed != Notarised::digest_of_headers(claim.context.headers())) {
        return Err("is for a call with other headers than the committed ones".to_owned());
    }
    let ticket = claim.context.ticket.as_ref().map(|ticket| TicketUse::key(claim.commitment.recorder, ticket.id()));
    if receipt.kind() == Kind::Notary && ticket.is_some() && statement.only_under != ticket {
        return Err(
            "is not the one that the notary gave under its ticket, so the reply may be the pick of many".to_owned()
        );
    }
    let Statement { call, origin, path, model, time, only_under, mut caveats, .. } = statement;
    let is_unpinned = |path: &str| {
        let is_of_gemini = Route::of(path).is_some_and(|route| route.model.is_some());
        path.contains("/deployments/") || (is_of_gemini && claim.policy.environment.model.is_none())
    };
    caveats.extend(path.as_deref().is_some_and(is_unpinned).then_some(MODEL_IN_THE_PATH));
    let provenance = Provenance {
        signer,
        kind: receipt.kind(),
        origin,
        path,
        model,
        signed_at: time,
        is_the_only_reply: ticket.is_some() && only_under == ticket && required.signers.len() == 1,
        enclave: required.enclave.clone(),
        call,
    };
    Ok((provenance, caveats))
}

fn check_exchange(statement: &Statement, claim: &Verified) -> Result<(), String> {
    let input = &claim.artifacts.input;
    // Under a seeded policy the proxy commits the client's request, and sends it with the stage's seed.
    let with_seed = claim.seed.and_then(|seed| llm::with_seed(str::from_utf8(input).ok()?, seed.value).ok());
    let sent = with_seed.map(|body| Digest::of(body.as_bytes())).filter(|sent| *sent == statement.request);
    let pairs = [
        ("request", statement.request, sent.unwrap_or(claim.in_the_clear.input_digest)),
        ("reply", statement.reply, claim.in_the_clear.output_digest),
    ];
    match pairs.into_iter().find(|(_, signed, committed)| signed != committed) {
        Some((part, signed, committed)) => Err(format!(
            "is for another {part}: its SHA-256 is {}, and that of the committed one {}",
            signed.hex(),
            committed.hex()
        )),
        None => Ok(()),
    }
}

/// Checks that the signed path is that of the API and the model that the policy names. Gemini has its model only there.
fn check_route(statement: &Statement, claim: &Verified) -> Result<(), String> {
    let environment = &claim.policy.environment;
    let (Some(path), Some(route)) = (&statement.path, statement.path.as_deref().and_then(Route::of)) else {
        return Ok(());
    };
    let models = route.model.as_deref().zip(environment.model.as_deref());
    let is_another_model = models.is_some_and(|(called, pinned)| called != bare_model_name(pinned));
    if is_another_model || environment.api.is_some_and(|api| api != route.api) {
        return Err(format!("is for a call to {:?}, and its policy names another API or model", redact::excerpt(path)));
    }
    Ok(())
}

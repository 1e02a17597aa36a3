//! Finds the seed of a stage under a seeded policy, for a recorder and for a challenger alike.

use reprove_protocol::{Api, Context, Policy, Seed, SeedError, Seeding};

use crate::llm::Request;

/// Why a stage cannot be under a seeded policy as it is. A commitment of such a stage is invalid.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each message documents its variant")]
pub enum SeedingError {
    #[error(transparent)]
    Seed(#[from] SeedError),
    #[error("its policy is seeded, and a call to the API {0} cannot be")]
    Api(Api),
}

/// The seed of the stage with this `policy`, `context` and `input`. `None` unless the policy is seeded.
pub(crate) fn of(policy: &Policy, context: &Context, input: &[u8]) -> Result<Option<Seeding>, SeedingError> {
    if !policy.is_seeded() {
        return Ok(None);
    }
    let in_request = match policy.environment.api.or(context.api()) {
        Some(api) if !api.takes_a_seed() => return Err(SeedingError::Api(api)),
        Some(api) => Request::parse(api, input).ok().and_then(|request| request.seed()),
        None => None,
    };
    Ok(Some(Seeding::of(in_request, context)?))
}

/// Returns the seed that a stage must run with, and makes that seed the entropy of `context`. Does nothing unless
/// `policy` is seeded. If neither `input` nor `context` gives a seed, a random one is drawn.
///
/// # Errors
/// If `context` has entropy that is not the stage's seed, or the stage is a call to an API that takes no seed.
pub fn assign(policy: &Policy, context: &mut Context, input: &[u8]) -> Result<Option<Seed>, SeedingError> {
    let seeding = match of(policy, context, input) {
        Err(SeedingError::Seed(SeedError::Missing)) => Some(Seeding::by_recorder(Seed::from_bits(rand::random()))),
        found => found?,
    };
    Ok(seeding.map(|seeding| {
        context.entropy.get_or_insert_with(|| seeding.to_entropy());
        seeding.value
    }))
}

//! Describes outside failures without the secrets that URLs carry.

use std::error::Error;

use url::Url;

/// The scheme, host and port of `url`. Hosted services put API keys in every other part of a URL.
pub fn origin(url: &Url) -> String {
    url.origin().ascii_serialization()
}

/// The innermost cause of `error`, which says the most. The errors around that cause repeat the URL.
pub fn root_cause(error: &(dyn Error + 'static)) -> String {
    let cause = std::iter::successors(Some(error), |&error| error.source()).last().unwrap_or(error).to_string();
    cause.split(" for url (").next().unwrap_or_default().to_owned()
}

/// The start of a reply's body, on one line, to quote in an error.
pub fn excerpt(body: &str) -> String {
    const LONGEST: usize = 300;
    let line = body.split_whitespace().take(LONGEST).collect::<Vec<_>>().join(" ");
    line.chars().filter(|character| !character.is_control()).take(LONGEST).collect()
}

/// A URL without its user, password and query.
pub fn without_credentials(url: &Url) -> String {
    let port = url.port().map(|port| format!(":{port}")).unwrap_or_default();
    format!("{}://{}{port}{}", url.scheme(), url.host_str().unwrap_or_default(), url.path().trim_end_matches('/'))
}

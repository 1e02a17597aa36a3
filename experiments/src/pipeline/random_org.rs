//! random.org's integer generator.

use std::time::Duration;

use reqwest::Client;
use tokio::sync::Mutex;
use url::Url;

use reprove::executor::ExecutorError;
use reprove_host::{http, redact};

/// A client that asks for one number at a time, as the service's guidelines demand.
#[derive(Debug)]
pub struct RandomOrg {
    url: Url,
    client: Mutex<Client>,
}

impl RandomOrg {
    /// The service's address.
    pub const URL: &str = "https://www.random.org";

    /// A client for the service at `base_url`.
    ///
    /// # Errors
    /// If `base_url` is not an HTTP URL.
    pub fn new(base_url: &str) -> Result<Self, ExecutorError> {
        let base = http::parse_url(base_url).ok_or_else(|| failure("its address is not an http:// or https:// URL"))?;
        let mut url = http::join(&base, "integers/");
        url.set_query(Some("num=1&min=1&max=100&col=1&base=10&format=plain&rnd=new"));
        let client = http::client_for(&url).timeout(Duration::from_secs(120)).build().map_err(unreachable)?;
        Ok(Self { url, client: Mutex::new(client) })
    }

    /// A number from 1 to 100, as text. A failure is not retried: a spent quota looks like any other failure.
    pub(super) async fn draw(&self) -> Result<String, ExecutorError> {
        let client = self.client.lock().await;
        let response = client.get(self.url.clone()).send().await.map_err(unreachable)?;
        let status = response.status();
        let body = http::body_up_to(response, 1 << 16).await.map_err(unreachable)?.unwrap_or_default();
        let text = redact::excerpt(&String::from_utf8_lossy(&body));
        if status.is_success() && text.parse::<u8>().is_ok() {
            return Ok(text);
        }
        Err(failure(&format!("HTTP {}: {text}", status.as_u16())))
    }
}

fn failure(cause: &str) -> ExecutorError {
    ExecutorError::new(format!("random.org gave no number: {cause}"))
}

fn unreachable(error: reqwest::Error) -> ExecutorError {
    failure(&redact::root_cause(&error))
}

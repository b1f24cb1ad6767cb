//! The flags that reach a NATS server.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::Context;
use async_nats::{Auth, AuthError, ConnectErrorKind, ConnectOptions, Event};

use super::failure::Unreachable;
use crate::backend::cluster::jetstream::Api;
use crate::engine::names::check_document_id;
use crate::error::{Code, Error};
use crate::server::input::read_text_file;

#[derive(clap::Args)]
#[command(next_help_heading = "NATS")]
pub(super) struct NatsOptions {
    /// NATS servers, separated by commas. A URL may hold `user:password@` or `token@`
    #[arg(long, value_name = "URL", env = "TWIGWATCH_NATS", hide_env_values = true)]
    pub nats: Option<String>,
    /// The first tokens of all subjects. Streams and buckets are named after it
    #[arg(long, default_value = "twig", value_parser = prefix, env = "TWIGWATCH_PREFIX")]
    pub prefix: String,
    /// The JetStream domain, if it is not that of the server
    #[arg(long, value_name = "NAME", value_parser = prefix, env = "TWIGWATCH_NATS_DOMAIN")]
    nats_domain: Option<String>,
    /// The subject under which this user's account has imported JetStream's API
    #[arg(long, value_name = "SUBJECT", value_parser = api_prefix, conflicts_with = "nats_domain", env = "TWIGWATCH_NATS_API_PREFIX")]
    nats_api_prefix: Option<String>,
    /// A credentials file, with a JWT and its key. It is read again for each new connection
    #[arg(long, value_name = "FILE", env = "TWIGWATCH_NATS_CREDS")]
    nats_creds: Option<PathBuf>,
    /// A file with an nkey seed
    #[arg(long, value_name = "FILE", env = "TWIGWATCH_NATS_NKEY")]
    nats_nkey: Option<PathBuf>,
    /// A token. Prefer the variable: other users can see flags
    #[arg(long, value_name = "TOKEN", env = "TWIGWATCH_NATS_TOKEN", hide_env_values = true)]
    nats_token: Option<String>,
    /// Require TLS, and trust this certificate authority, in PEM
    #[arg(long, value_name = "FILE", env = "TWIGWATCH_NATS_TLS_CA")]
    nats_tls_ca: Option<PathBuf>,
    /// A client certificate, in PEM
    #[arg(long, value_name = "FILE", requires = "nats_tls_key", env = "TWIGWATCH_NATS_TLS_CERT")]
    nats_tls_cert: Option<PathBuf>,
    /// Its private key, in PEM
    #[arg(long, value_name = "FILE", requires = "nats_tls_cert", env = "TWIGWATCH_NATS_TLS_KEY")]
    nats_tls_key: Option<PathBuf>,
    /// Where replies go, for a user whose permissions give it an inbox of its own
    #[arg(long, value_name = "SUBJECT", default_value = "_INBOX", env = "TWIGWATCH_NATS_INBOX")]
    nats_inbox: String,
}

fn prefix(text: &str) -> Result<String, &'static str> {
    (text.len() <= 64 && check_document_id(text).is_ok())
        .then(|| text.into())
        .ok_or("expected up to 64 of A-Z a-z 0-9 _ - and dots")
}

fn api_prefix(text: &str) -> Result<String, &'static str> {
    prefix(text.trim_start_matches('$')).map(|_| text.into())
}

/// The JWT and the key of a credentials file.
fn read_credentials(path: &Path) -> anyhow::Result<(String, nkeys::KeyPair)> {
    let text = read_text_file(path)?;
    let lines = || text.lines().map(str::trim);
    let jwt = lines().find(|line| line.starts_with("ey") && line.split('.').count() == 3);
    let key = lines().find_map(|line| nkeys::KeyPair::from_seed(line).ok());
    jwt.map(Into::into).zip(key).with_context(|| format!("{path:?} is not a credentials file"))
}

/// Credentials run out, and are renewed in their file.
fn with_credentials(path: PathBuf) -> anyhow::Result<ConnectOptions> {
    read_credentials(&path)?;
    Ok(ConnectOptions::with_auth_callback(move |nonce| {
        let signed = read_credentials(&path).and_then(|(jwt, key)| {
            let mut auth = Auth::new();
            (auth.jwt, auth.signature) = (Some(jwt), Some(key.sign(&nonce)?));
            Ok(auth)
        });
        std::future::ready(signed.map_err(|fault| AuthError::new(format!("{fault:#}"))))
    }))
}

impl NatsOptions {
    /// `None` without `--nats`. A server that is not there yet is waited for as long as `patience`.
    pub async fn connect(&self, patience: Duration) -> anyhow::Result<Option<Api>> {
        let Some(urls) = &self.nats else { return Ok(None) };
        // Credentials come out of the URLs first, so that no message can show them.
        let (mut servers, mut login) = (Vec::new(), None);
        for url in urls.split(',') {
            let (scheme, rest) = url.trim().split_once("://").unwrap_or(("nats", url.trim()));
            let (credentials, address) =
                rest.rsplit_once('@').map_or((None, rest), |(credentials, address)| (Some(credentials), address));
            servers.push(format!("{scheme}://{address}"));
            login = login.or(credentials);
        }
        let deadline = tokio::time::Instant::now() + patience;
        loop {
            match self.options(login)?.connect(&servers).await {
                Err(fault)
                    if matches!(
                        fault.kind(),
                        ConnectErrorKind::Io | ConnectErrorKind::Dns | ConnectErrorKind::TimedOut
                    ) && tokio::time::Instant::now() < deadline =>
                {
                    tokio::time::sleep(Duration::from_millis(250)).await;
                }
                Err(fault) => {
                    let place = format!("cannot connect to NATS at {}", servers.join(","));
                    return Err(match fault.kind() {
                        ConnectErrorKind::Authentication | ConnectErrorKind::AuthorizationViolation => {
                            Error::new(Code::Unauthorized, format!("{place}: {}", fault.kind())).into()
                        }
                        _ => anyhow::Error::from(fault).context(Unreachable(place)),
                    });
                }
                Ok(client) => {
                    let of_domain = self.nats_domain.as_ref().map(|domain| format!("$JS.{domain}.API"));
                    return Ok(Some(Api::new(client, of_domain.as_deref().or(self.nats_api_prefix.as_deref()))));
                }
            }
        }
    }

    fn options(&self, login: Option<&str>) -> anyhow::Result<ConnectOptions> {
        let mut options = self
            .nats_creds
            .clone()
            .map_or_else(|| Ok(ConnectOptions::new()), with_credentials)?
            .name("twigwatch")
            .custom_inbox_prefix(&self.nats_inbox)
            .ping_interval(Duration::from_secs(3))
            .connection_timeout(Duration::from_secs(2))
            .reconnect_delay_callback(|attempts| {
                Duration::from_millis((attempts.saturating_sub(1) as u64 * 100).min(1000))
            })
            .event_callback(async |event| match event {
                Event::Connected | Event::Closed | Event::Draining => {}
                trouble => tracing::warn!("NATS: {trouble}"),
            });
        let decode = |text: &str| percent_encoding::percent_decode_str(text).decode_utf8_lossy().into_owned();
        options = match (login.map(|login| login.split_once(':').ok_or(login)), &self.nats_token) {
            (Some(Ok((user, password))), _) => options.user_and_password(decode(user), decode(password)),
            (Some(Err(token)), _) => options.token(decode(token)),
            (None, Some(token)) => options.token(token.clone()),
            (None, None) => options,
        };
        if let Some(path) = &self.nats_nkey {
            let text = read_text_file(path)?;
            options = options.nkey(
                text.split_whitespace()
                    .find(|word| word.starts_with("SU"))
                    .with_context(|| format!("{path:?} holds no nkey seed"))?
                    .into(),
            );
        }
        if let Some(path) = &self.nats_tls_ca {
            options = options.add_root_certificates(path.clone()).require_tls(true);
        }
        if let Some((certificate, key)) = self.nats_tls_cert.clone().zip(self.nats_tls_key.clone()) {
            options = options.add_client_certificate(certificate, key).require_tls(true);
        }
        Ok(options)
    }
}

//! The ports of a server, and the flags that say how clients reach them. The comments on the
//! fields of [`Network`] are the help text.

use std::ffi::OsString;
use std::net::{Ipv4Addr, SocketAddr};
use std::num::{NonZeroU32, NonZeroUsize};
use std::path::PathBuf;
use std::time::Duration;

use clap::Args;
use clap::builder::BoolishValueParser;
use freshet_console::HostName;
use freshet_postgres::{Policy, Tls};
use tracing::info;

use crate::failure::Failure;

/// How clients reach a server.
#[derive(Args)]
pub struct Network {
    /// Address to take clients on; port 0 picks a free one
    #[arg(long, env = "FRESHET_LISTEN", value_name = "ADDRESS")]
    #[arg(default_value = "127.0.0.1:5544", value_parser = address)]
    listen: SocketAddr,
    /// Address of the console, /metrics, /healthz and /ingest, or off
    #[arg(long, env = "FRESHET_HTTP", value_name = "ADDRESS|off")]
    #[arg(default_value = "127.0.0.1:5545", value_parser = http)]
    http: Http,
    /// Names by which HTTP clients reach the server, besides localhost and its addresses
    #[arg(long, env = "FRESHET_HTTP_HOST", value_name = "NAME,...", value_delimiter = ',')]
    http_host: Vec<HostName>,
    /// PEM file with the server's certificate, then any that certify it; enables TLS
    #[arg(long, env = "FRESHET_TLS_CERT", value_name = "FILE", requires = "tls_key")]
    tls_cert: Option<PathBuf>,
    /// PEM file with the certificate's private key
    #[arg(long, env = "FRESHET_TLS_KEY", value_name = "FILE", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
    /// Refuse clients that do not use TLS
    #[arg(long, env = "FRESHET_REQUIRE_TLS", value_parser = BoolishValueParser::new())]
    require_tls: bool,
    /// The most sessions open at once [default: 500]
    #[arg(long, env = "FRESHET_MAX_CONNECTIONS", value_name = "N")]
    max_connections: Option<NonZeroUsize>,
    /// How long a client may take to log in, or stall over HTTP [default: 30]
    #[arg(long, env = "FRESHET_LOGIN_TIMEOUT", value_name = "SECONDS")]
    login_timeout: Option<NonZeroU32>,
}

/// Where to serve HTTP, if anywhere.
#[derive(Clone)]
struct Http(Option<SocketAddr>);

impl Network {
    /// Claims the ports, for a database that will be given `password`.
    pub async fn bind(&self, password: Option<&str>) -> Result<Servers, Failure> {
        let files = self.tls_cert.as_deref().zip(self.tls_key.as_deref());
        if self.require_tls && files.is_none() {
            return Err(Failure::new("--require-tls needs --tls-cert and --tls-key"));
        }
        let usual = Policy::default();
        let seconds = |seconds: NonZeroU32| Duration::from_secs(seconds.get().into());
        let policy = Policy {
            has_password: password.is_some(),
            tls: files.map(|(certificate, key)| Tls::load(certificate, key)).transpose()?,
            requires_tls: self.require_tls,
            max_connections: self.max_connections.map_or(usual.max_connections, NonZeroUsize::get),
            login_timeout: self.login_timeout.map_or(usual.login_timeout, seconds),
        };
        let sql = freshet_postgres::Server::bind(self.listen, policy.clone()).await?;
        let Http(Some(address)) = self.http else { return Ok(Servers { sql, http: None }) };
        let http = freshet_console::Server::bind(address, policy, self.http_host.clone()).await;
        let http = http.map_err(|error| {
            let hint = error.hint().map(|hint| format!("{hint} ")).unwrap_or_default();
            error.with_hint(
                hint + "This is the HTTP port: --http moves it, and --http off closes it.",
            )
        })?;
        Ok(Servers { sql, http: Some(http) })
    }
}

/// The bound ports.
pub struct Servers {
    pub sql: freshet_postgres::Server,
    /// Absent with `--http off`.
    pub http: Option<freshet_console::Server>,
}

impl Servers {
    /// Where SQL is served.
    pub fn address(&self) -> SocketAddr {
        self.sql.address()
    }

    /// The URL of the console, unless HTTP is off.
    pub fn console(&self) -> Option<String> {
        self.http.as_ref().map(freshet_console::Server::url)
    }

    /// Logs both. Scripts wait for the line about SQL, so that comes last.
    pub fn announce(&self) {
        if let Some(url) = self.console() {
            info!("the console is at {url}");
        }
        info!("listening on {}", self.address());
    }
}

/// The superuser's password. It has no flag, since every user of a machine can list those.
pub fn password() -> Result<Option<String>, Failure> {
    let value = std::env::var_os("FRESHET_PASSWORD").filter(|value| !value.is_empty());
    let text = value.map(OsString::into_string).transpose();
    text.map_err(|_| Failure::new("FRESHET_PASSWORD is not valid UTF-8"))
}

fn http(text: &str) -> Result<Http, &'static str> {
    if text == "off" {
        return Ok(Http(None));
    }
    address(text)
        .map(Some)
        .map(Http)
        .map_err(|_| "expected an address such as 127.0.0.1:5545, or off")
}

/// Takes `IP:PORT`, `localhost:PORT` or `PORT`.
fn address(text: &str) -> Result<SocketAddr, &'static str> {
    match text.strip_prefix("localhost:").unwrap_or(text).parse::<u16>() {
        Ok(port) => Ok((Ipv4Addr::LOCALHOST, port).into()),
        Err(_) => text.parse().map_err(|_| "expected an address such as 127.0.0.1:5544"),
    }
}

//! The command line and its `FRESHET_*` variables. The comments on the fields are the help text.

use std::ffi::OsString;
use std::net::{Ipv4Addr, SocketAddr};
use std::num::{NonZeroU32, NonZeroUsize};
use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::builder::BoolishValueParser;
use clap::{Args, Parser, Subcommand};
use freshet_engine::Config;
use freshet_postgres::{Policy, Server, Tls};

use crate::failure::Failure;

/// Less is surely a slip, such as a number without its unit.
const MIN_MEMORY_BYTES: usize = 16 << 20;

/// A stream database: SQL views that stay up to date as rows arrive, served like PostgreSQL.
#[derive(Parser)]
#[command(name = "freshet", version, propagate_version = true)]
pub struct Arguments {
    #[command(subcommand)]
    pub command: Command,
}

/// What to do.
#[derive(Subcommand)]
pub enum Command {
    /// Serve a data directory to psql and other PostgreSQL clients
    #[command(after_help = SERVE_NOTES)]
    Serve(Serve),
    /// Run a SQL script with no server, and print its results
    #[command(after_help = RUN_NOTES)]
    Run(Run),
    /// Serve the ad-click example, fed by a generator, from a temporary directory
    Demo(Demo),
    /// List the backups that BACKUP TO has written to a directory or S3
    #[command(after_help = S3_NOTES)]
    Backups(List),
    /// Make a data directory from a backup, checking every byte
    #[command(after_help = S3_NOTES)]
    Restore(Restore),
}

const SERVE_NOTES: &str = "\
FRESHET_PASSWORD sets the password of the superuser freshet, and from then on every client needs
one. Without it the server listens on loopback only.";

const RUN_NOTES: &str = "\
The script stops at its first error. SUBSCRIBE prints changes until Ctrl-C.
A query waits for sources to read what is there, and the script's end for sinks to deliver it.
COPY ... FROM STDIN reads the lines that follow it, up to a line holding only \\.
Where the script has no such line, it reads standard input.";

const S3_NOTES: &str = "\
For S3, set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, and where they apply AWS_SESSION_TOKEN,
AWS_REGION and AWS_ENDPOINT_URL.";

/// The arguments of `freshet serve`.
#[derive(Args)]
pub struct Serve {
    /// Directory that holds the database; created if missing
    #[arg(long, env = "FRESHET_DATA", value_name = "DIR", default_value = "./freshet-data")]
    pub data: PathBuf,
    /// SQL script to run before serving, once per data directory
    #[arg(long, env = "FRESHET_INIT", value_name = "FILE.sql")]
    pub init: Option<PathBuf>,
    #[command(flatten)]
    pub network: Network,
    #[command(flatten)]
    pub resources: Resources,
}

/// The arguments of `freshet run`.
#[derive(Args)]
pub struct Run {
    /// The script, or - for standard input
    #[arg(value_name = "FILE.sql")]
    pub script: PathBuf,
    /// Directory that holds the database [default: a temporary one]
    #[arg(long, env = "FRESHET_DATA", value_name = "DIR")]
    pub data: Option<PathBuf>,
    #[command(flatten)]
    pub resources: Resources,
}

/// The arguments of `freshet demo`.
#[derive(Args)]
pub struct Demo {
    #[command(flatten)]
    pub network: Network,
    #[command(flatten)]
    pub resources: Resources,
}

/// The arguments of `freshet backups`.
#[derive(Args)]
pub struct List {
    /// Where the backups are: a directory, file:///directory or s3://bucket/prefix
    pub url: String,
    /// Also check every byte of each against its checksums
    #[arg(long)]
    pub verify: bool,
}

/// The arguments of `freshet restore`.
#[derive(Args)]
pub struct Restore {
    /// Where the backups are: a directory, file:///directory or s3://bucket/prefix
    pub url: String,
    /// Directory to hold the database; it must be missing or empty
    #[arg(long, env = "FRESHET_DATA", value_name = "DIR")]
    pub data: PathBuf,
    /// The number of the backup [default: the latest]
    #[arg(long, value_name = "N")]
    pub backup: Option<u32>,
}

/// How clients reach a server.
#[derive(Args)]
pub struct Network {
    /// Address to take clients on; port 0 picks a free one
    #[arg(long, env = "FRESHET_LISTEN", value_name = "ADDRESS")]
    #[arg(default_value = "127.0.0.1:5544", value_parser = address)]
    listen: SocketAddr,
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
    /// How long a client may take to log in [default: 30]
    #[arg(long, env = "FRESHET_LOGIN_TIMEOUT", value_name = "SECONDS")]
    login_timeout: Option<NonZeroU32>,
    // Known only to be refused.
    #[arg(long, env = "FRESHET_HTTP", hide = true)]
    http: Option<String>,
}

impl Network {
    /// Claims the port, for a database that will be given `password`.
    pub async fn bind(&self, password: Option<&str>) -> Result<Server, Failure> {
        if self.http.as_deref().is_some_and(|http| http != "off") {
            return Err(Failure::new(
                "HTTP is not supported yet. Leave out --http and FRESHET_HTTP, or say --http off.",
            ));
        }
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
        Ok(Server::bind(self.listen, policy).await?)
    }
}

/// The superuser's password. It has no flag, since every user of a machine can list those.
pub fn password() -> Result<Option<String>, Failure> {
    let value = std::env::var_os("FRESHET_PASSWORD").filter(|value| !value.is_empty());
    let text = value.map(OsString::into_string).transpose();
    text.map_err(|_| Failure::new("FRESHET_PASSWORD is not valid UTF-8"))
}

/// How much of the machine to use.
#[derive(Args, Clone, Copy, Default)]
pub struct Resources {
    /// The memory budget, such as 512MB [default: half of the machine's or the container's]
    #[arg(long, env = "FRESHET_MEMORY", value_name = "SIZE", value_parser = memory)]
    memory: Option<usize>,
    /// Threads that decode input, run views and encode state [default: the number of cores]
    #[arg(long, env = "FRESHET_WORKERS", value_name = "N")]
    pub workers: Option<NonZeroUsize>,
}

impl Resources {
    /// How to open the database in `directory`.
    pub fn config(&self, directory: &Path) -> Config {
        let mut config = Config::new(directory).when_idle(crate::allocator::release);
        if let Some(count) = self.workers {
            config = config.workers(count);
        }
        match self.memory {
            Some(bytes) => config.memory(bytes),
            None => config,
        }
    }
}

/// Takes `IP:PORT`, `localhost:PORT` or `PORT`.
fn address(text: &str) -> Result<SocketAddr, &'static str> {
    match text.strip_prefix("localhost:").unwrap_or(text).parse::<u16>() {
        Ok(port) => Ok((Ipv4Addr::LOCALHOST, port).into()),
        Err(_) => text.parse().map_err(|_| "expected an address such as 127.0.0.1:5544"),
    }
}

/// Units are powers of 1,024, as in PostgreSQL.
fn memory(text: &str) -> Result<usize, String> {
    let expected = || "expected a size such as 512MB or 2GB".to_owned();
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let power = match unit.trim().to_ascii_lowercase().as_str() {
        "" | "b" => 0,
        "k" | "kb" | "kib" => 1,
        "m" | "mb" | "mib" => 2,
        "g" | "gb" | "gib" => 3,
        "t" | "tb" | "tib" => 4,
        _ => return Err(expected()),
    };
    let bytes = number.trim().parse::<f64>().map_err(|_| expected())? * 1024_f64.powi(power);
    if bytes < MIN_MEMORY_BYTES as f64 {
        return Err(format!("the least is {}MB", MIN_MEMORY_BYTES >> 20));
    }
    if bytes >= (1_u64 << 48) as f64 {
        return Err("no machine has that much".to_owned());
    }
    Ok(bytes as usize)
}

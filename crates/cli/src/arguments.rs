//! The command line and its `FRESHET_*` variables. The comments on the fields are the help text.

use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use clap::builder::BoolishValueParser;
use clap::{Args, Parser, Subcommand};
use clap_complete::Shell;
use freshet_engine::Config;

use crate::logging::LogFormat;
use crate::network::Network;
use crate::print::Format;

/// Less is surely a slip, such as a number without its unit.
const MIN_MEMORY_BYTES: usize = 16 << 20;

/// A stream database: SQL views that stay up to date as rows arrive, served like PostgreSQL.
#[derive(Parser)]
#[command(name = "freshet", version, propagate_version = true)]
pub struct Arguments {
    #[command(subcommand)]
    pub command: Command,
    /// How to write standard error
    #[arg(long, env = "FRESHET_LOG_FORMAT", value_name = "FORMAT", default_value = "text")]
    #[arg(global = true, display_order = 100)]
    pub log_format: LogFormat,
}

/// What to do.
#[derive(Subcommand)]
pub enum Command {
    /// Serve a data directory to PostgreSQL clients, and its console to browsers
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
    /// Print the script with which a shell completes these commands and flags
    #[command(after_help = COMPLETIONS_NOTES)]
    Completions {
        /// The shell
        shell: Shell,
    },
}

const SERVE_NOTES: &str = "\
FRESHET_PASSWORD sets the password of the superuser freshet, and from then on every client needs
one. Without it the server listens on loopback only.";

const RUN_NOTES: &str = "\
The script stops at its first error. SUBSCRIBE prints changes until Ctrl-C.
A query waits for sources to read what is there, and the script's end for sinks to deliver it.
COPY ... FROM STDIN reads the lines that follow it, up to a line holding only \\.
Where the script has no such line, it reads standard input.";

const COMPLETIONS_NOTES: &str = "\
bash:  freshet completions bash > ~/.local/share/bash-completion/completions/freshet
zsh:   freshet completions zsh > \"${fpath[1]}/_freshet\"
fish:  freshet completions fish > ~/.config/fish/completions/freshet.fish";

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
    /// How to print results; json is an object on each line
    #[arg(long, env = "FRESHET_FORMAT", default_value = "table")]
    pub format: Format,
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
    #[arg(long, env = "FRESHET_VERIFY", value_parser = BoolishValueParser::new())]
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
    #[arg(long, env = "FRESHET_BACKUP", value_name = "N")]
    pub backup: Option<u32>,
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
        let mut config = crate::allocator::attach(Config::new(directory));
        if let Some(count) = self.workers {
            config = config.workers(count);
        }
        match self.memory {
            Some(bytes) => config.memory(bytes),
            None => config,
        }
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

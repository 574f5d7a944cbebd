//! Standard error: the log, and what a command says besides its results.
//!
//! As JSON, every line there is an object, be it an event, a script's notice, a panic or the
//! command's last words.

use std::fmt::Display;
use std::io::{Write, stderr};
use std::sync::OnceLock;

use clap::ValueEnum;
use freshet_engine::Severity;
use tracing::{Level, error, info, warn};
use tracing_subscriber::filter::Targets;
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::util::SubscriberInitExt;

use crate::failure::Failure;
use crate::terminal::{self, Above};

static FORMAT: OnceLock<LogFormat> = OnceLock::new();

/// How the log looks.
#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum LogFormat {
    Text,
    Json,
}

/// Starts logging events of `level` and above.
pub fn start(format: LogFormat, level: Level) {
    FORMAT.get_or_init(|| format);
    let wanted = Targets::new().with_default(level).with_target(module_path!(), Level::INFO);
    let registry = tracing_subscriber::registry().with(wanted);
    let lines = tracing_subscriber::fmt::layer()
        .with_writer(|| Above(stderr()))
        .with_target(false)
        // Complaining about a closed standard error, on standard error, would panic.
        .log_internal_errors(false);
    match format {
        LogFormat::Text => registry.with(lines.with_ansi(terminal::has_colour())).init(),
        LogFormat::Json => {
            registry.with(lines.json().flatten_event(true)).init();
            std::panic::set_hook(Box::new(|panic| error!("{panic}")));
        }
    }
}

/// Whether a person is reading standard error as it comes.
pub fn is_watched() -> bool {
    !is_json() && terminal::is_present()
}

/// Passes on something that stops nothing.
pub fn notice(severity: Severity, text: impl Display) {
    match severity {
        _ if !is_json() => say(text),
        Severity::Notice => info!("{text}"),
        Severity::Warning => warn!("{text}"),
    }
}

/// Says why the command ends.
pub fn failure(failure: &Failure) {
    if is_json() { error!("{failure}") } else { say(format_args!("freshet: {failure}")) }
}

fn is_json() -> bool {
    FORMAT.get() == Some(&LogFormat::Json)
}

fn say(text: impl Display) {
    let _ = Above(stderr()).write_all(format!("{text}\n").as_bytes());
}

//! From a stream's `WITH (connector = …)` options to a [`Source`].
//!
//! Options are checked once, when the stream is created, into a [`Connector`] that can be opened
//! any number of times. A new connector is one module and one line in [`CONNECTORS`].

use freshet_types::{Error, Options, Result, SqlState};

use crate::sink::Sink;
use crate::source::{Column, Fault, Source, Start};
use crate::{generator, socket};

/// The checked options of one kind of source.
pub(crate) trait Open: Send + Sync {
    /// See [`Connector::open`].
    fn open(&self, start: Start) -> Result<Box<dyn Source>, Fault>;

    /// See [`Connector::probe`].
    fn probe(&self) -> Result<()> {
        Ok(())
    }
}

/// The checked options of one kind of sink.
pub(crate) trait OpenSink: Send + Sync {
    /// Opens the sink, leaving all waiting to [`Sink::connect`]. `id` is letters, digits, `-` and
    /// `_`. It names this sink for good, and no other of any database.
    fn open(&self, id: &str) -> Result<Box<dyn Sink>, Fault>;
}

type Configure = fn(&mut Options, &[Column]) -> Result<Box<dyn Open>>;

const CONNECTORS: &[(&str, Configure)] =
    &[("generator", generator::configure), ("socket", socket::configure)];

/// Names that are part of the dialect but have no implementation.
const RESERVED: &[&str] = &["blackhole", "file", "kafka", "mysql", "postgres", "redis"];

/// A source's checked configuration.
pub struct Connector(Box<dyn Open>);

impl Connector {
    /// Checks `options`, `connector` among them, against the columns that the source is to fill.
    pub fn new(mut options: Options, columns: &[Column]) -> Result<Self> {
        let name = options.require("connector")?.to_ascii_lowercase();
        let Some((_, configure)) = CONNECTORS.iter().find(|(known, _)| *known == name) else {
            let error = if RESERVED.contains(&name.as_str()) {
                Error::unsupported(format!("connector \"{name}\" is not supported yet"))
            } else {
                invalid(format!("unknown connector \"{name}\""))
            };
            return Err(error.with_hint(available()));
        };
        let configured = configure(&mut options, columns)?;
        options.finish()?;
        Ok(Self(configured))
    }

    /// Fails if something on this machine, such as a port in use, would keep the source from
    /// opening now. Says nothing about other machines, which may come up later.
    pub fn probe(&self) -> Result<()> {
        self.0.probe()
    }

    /// Opens the source. It claims local resources at once, and leaves all waiting for the outside
    /// system to [`Source::read`]. Must be called inside a Tokio runtime.
    pub fn open(&self, start: Start) -> Result<Box<dyn Source>, Fault> {
        self.0.open(start)
    }
}

fn available() -> String {
    let names: Vec<&str> = CONNECTORS.iter().map(|(name, _)| *name).collect();
    format!("The available connectors are: {}.", names.join(", "))
}

/// The error for an option whose value cannot be used.
pub(crate) fn invalid(message: impl Into<String>) -> Error {
    Error::new(SqlState::INVALID_PARAMETER_VALUE, message)
}

/// Takes a whole-number option that must lie in `1..=max`.
pub(crate) fn take_positive(options: &mut Options, key: &str, max: u64) -> Result<Option<u64>> {
    match options.take_u64(key)? {
        Some(value) if !(1..=max).contains(&value) => {
            Err(invalid(format!("option \"{key}\" must be between 1 and {max}, not {value}")))
        }
        value => Ok(value),
    }
}

//! The checked options of a source or sink, from which it can be opened any number of times.
//!
//! A connector implements [`Open`] or [`OpenSink`]. The engine holds it as a [`Connector`] or a
//! [`SinkConnector`], which keep its secrets out of every error that it returns.

use freshet_types::{Error, Options, Result, SqlState};

use crate::secrets::{Scrubbed, Secrets};
use crate::sink::Sink;
use crate::source::{Fault, Source, Start};

/// The checked options of one kind of source. A closure that does what `open` does is one.
pub trait Open: Send + Sync {
    /// Opens the source. It claims local resources at once, and leaves all waiting for the outside
    /// system to [`Source::read`]. Called inside a Tokio runtime.
    fn open(&self, start: Start) -> Result<Box<dyn Source>, Fault>;

    /// Fails `CREATE` if something on this machine, such as a port in use, would keep the source
    /// from opening now. Says nothing about other machines, which may come up later.
    fn probe(&self) -> Result<()> {
        Ok(())
    }

    /// Whether `CREATE TABLE` reads up to the first batch that is caught up or finished, and
    /// commits that with the table. Any fault until then fails the statement.
    fn loads_at_create(&self) -> bool {
        false
    }
}

impl<F: Fn(Start) -> Result<Box<dyn Source>, Fault> + Send + Sync> Open for F {
    fn open(&self, start: Start) -> Result<Box<dyn Source>, Fault> {
        self(start)
    }
}

/// The checked options of one kind of sink. A closure that does what `open` does is one.
pub trait OpenSink: Send + Sync {
    /// Opens the sink, leaving all waiting to [`Sink::connect`]. `id` is letters, digits, `-` and
    /// `_`. It names this sink for good, and no other of any database.
    fn open(&self, id: &str) -> Result<Box<dyn Sink>, Fault>;
}

impl<F: Fn(&str) -> Result<Box<dyn Sink>, Fault> + Send + Sync> OpenSink for F {
    fn open(&self, id: &str) -> Result<Box<dyn Sink>, Fault> {
        self(id)
    }
}

/// A source's checked configuration.
pub struct Connector(pub(crate) Box<dyn Open>, pub(crate) Secrets);

impl Connector {
    /// See [`Open::probe`].
    pub fn probe(&self) -> Result<()> {
        self.0.probe().map_err(|error| self.1.error(error))
    }

    /// See [`Open::loads_at_create`].
    pub fn loads_at_create(&self) -> bool {
        self.0.loads_at_create()
    }

    /// See [`Open::open`].
    pub fn open(&self, start: Start) -> Result<Box<dyn Source>, Fault> {
        let source = self.0.open(start).map_err(|fault| self.1.fault(fault))?;
        Ok(Box::new(Scrubbed(source, self.1.clone())))
    }
}

/// A sink's checked configuration.
pub struct SinkConnector(pub(crate) Box<dyn OpenSink>, pub(crate) Secrets);

impl SinkConnector {
    /// See [`OpenSink::open`].
    pub fn open(&self, id: &str) -> Result<Box<dyn Sink>, Fault> {
        let sink = self.0.open(id).map_err(|fault| self.1.fault(fault))?;
        Ok(Box::new(Scrubbed(sink, self.1.clone())))
    }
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

/// A library's error with each of its causes once. Some repeat a cause in the error around it, and
/// others leave it out.
pub(crate) fn with_causes(error: &dyn std::error::Error) -> String {
    let mut text = error.to_string();
    for cause in std::iter::successors(error.source(), |cause| cause.source()) {
        let cause = cause.to_string();
        if !text.contains(&cause) {
            text = format!("{text}: {cause}");
        }
    }
    text
}

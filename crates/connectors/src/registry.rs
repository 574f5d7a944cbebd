//! From `WITH (connector = …)` to a source or a sink.
//!
//! A new connector is one module and one line in [`Connectors::default`].

use std::collections::BTreeMap;
use std::sync::Arc;

use freshet_types::{Error, Options, Result, nearest};

use crate::connector::{Connector, Open, OpenSink, SinkConnector, invalid};
use crate::secrets::{self, Secrets};
use crate::{Column, Input, Output, blackhole, database, file, generator, kafka, redis, socket};

/// Takes the options that it knows, and checks them against what is to be read or written.
type Configure<Shape, Checked> =
    Arc<dyn Fn(&mut Options, &Shape) -> Result<Box<Checked>> + Send + Sync>;

/// The kinds of source and sink that a database knows, by name. The default has the built-in ones.
#[derive(Clone)]
pub struct Connectors {
    sources: BTreeMap<String, Configure<Input, dyn Open>>,
    sinks: BTreeMap<String, Configure<Output, dyn OpenSink>>,
}

impl Default for Connectors {
    fn default() -> Self {
        let mut all = Self { sources: BTreeMap::new(), sinks: BTreeMap::new() };
        all.add_source("file", |options, input| file::source(options, plain(input)?));
        all.add_source("generator", |options, input| generator::configure(options, stream(input)?));
        all.add_source("kafka", kafka::source);
        all.add_source("mysql", |options, input| database::mysql_source(options, plain(input)?));
        all.add_source("postgres", |options, input| {
            database::postgres_source(options, plain(input)?)
        });
        all.add_source("redis", |options, input| redis::source(options, plain(input)?));
        all.add_source("socket", |options, input| socket::configure(options, stream(input)?));

        all.add_sink("blackhole", blackhole::sink);
        all.add_sink("file", file::sink);
        all.add_sink("kafka", kafka::sink);
        all.add_sink("mysql", database::mysql_sink);
        all.add_sink("postgres", database::postgres_sink);
        all.add_sink("redis", redis::sink);
        all
    }
}

impl Connectors {
    /// Adds a kind of source, in place of any that has the same name.
    pub fn add_source(
        &mut self,
        name: &str,
        configure: impl Fn(&mut Options, &Input) -> Result<Box<dyn Open>> + Send + Sync + 'static,
    ) {
        self.sources.insert(name.to_ascii_lowercase(), Arc::new(configure));
    }

    /// Adds a kind of sink, in place of any that has the same name.
    pub fn add_sink(
        &mut self,
        name: &str,
        configure: impl Fn(&mut Options, &Output) -> Result<Box<dyn OpenSink>> + Send + Sync + 'static,
    ) {
        self.sinks.insert(name.to_ascii_lowercase(), Arc::new(configure));
    }

    /// Reads the secrets that `options` point to, and checks them all, `connector` among them.
    pub fn source(&self, mut options: Options, input: &Input) -> Result<Connector> {
        let name = options.require("connector")?.to_ascii_lowercase();
        let Some(configure) = self.sources.get(&name) else {
            return Err(unknown(&name, "source", &self.sources, self.sinks.contains_key(&name)));
        };
        check(configure, options, input).map(|(open, secrets)| Connector(open, secrets))
    }

    /// Does for a sink what [`source`](Self::source) does.
    pub fn sink(&self, mut options: Options, output: &Output) -> Result<SinkConnector> {
        let name = options.require("connector")?.to_ascii_lowercase();
        let Some(configure) = self.sinks.get(&name) else {
            return Err(unknown(&name, "sink", &self.sinks, self.sources.contains_key(&name)));
        };
        check(configure, options, output).map(|(open, secrets)| SinkConnector(open, secrets))
    }
}

fn check<Shape, Checked: ?Sized>(
    configure: &Configure<Shape, Checked>,
    options: Options,
    shape: &Shape,
) -> Result<(Box<Checked>, Secrets)> {
    let (mut options, secrets) = secrets::resolve(options)?;
    let checked = configure(&mut options, shape).and_then(|it| options.finish().map(|()| it));
    Ok((checked.map_err(|error| secrets.error(error))?, secrets))
}

fn unknown<T>(name: &str, role: &str, known: &BTreeMap<String, T>, has_other_role: bool) -> Error {
    let names: Vec<_> = known.keys().map(String::as_str).collect();
    let available = format!("The connectors with a {role} are: {}.", names.join(", "));
    if has_other_role {
        return Error::unsupported(format!("connector \"{name}\" has no {role}"))
            .with_hint(available);
    }
    let hint = nearest(name, names).map(|near| format!("Perhaps you meant \"{near}\"."));
    invalid(format!("unknown connector \"{name}\"")).with_hint(hint.unwrap_or(available))
}

/// For a source whose records come with nothing beside them.
fn plain(input: &Input) -> Result<&Input> {
    let Some((field, _)) = input.metadata.first() else { return Ok(input) };
    let message = format!("this connector has no metadata for column \"{}\"", field.name());
    Err(Error::unsupported(message).with_hint("METADATA FROM needs connector = 'kafka'."))
}

/// For a source that can only append.
fn stream(input: &Input) -> Result<&[Column]> {
    if input.table_key.is_some() {
        return Err(Error::unsupported("this connector cannot feed a table")
            .with_hint("Use CREATE STREAM."));
    }
    Ok(&plain(input)?.columns)
}

//! The `WITH` options of streams, tables, views and sinks.

use std::time::Duration;

use freshet_types::{Error, Options, Result, SqlState};

use super::{
    Downstream, Retention, SinkDefinition, StreamDefinition, TableDefinition, WatermarkDefinition,
};

const DEFAULT_MAX_FUTURE: Duration = Duration::from_secs(24 * 60 * 60);

/// A stream's definition and retention. With a connector, unknown options are left for it.
pub(super) fn of_stream(
    given: &[(String, String)],
    watermark: Option<WatermarkDefinition>,
) -> Result<(StreamDefinition, Retention)> {
    let mut options = Options::from(given.to_vec());
    let retention = take_retention(&mut options)?;
    let max_future = options.take_duration("max_future")?;
    let idle_timeout = options.take_duration("idle_timeout")?;
    let (connector, paused) = take_connector(options)?;

    for (name, value) in [("max_future", max_future), ("idle_timeout", idle_timeout)] {
        if value.is_some() && watermark.is_none() {
            return Err(invalid(format!("option \"{name}\" needs a WATERMARK clause")));
        }
    }
    if idle_timeout == Some(Duration::ZERO) {
        return Err(invalid("option \"idle_timeout\" must be greater than zero"));
    }
    let max_future = max_future.unwrap_or(DEFAULT_MAX_FUTURE);
    Ok((StreamDefinition { watermark, max_future, idle_timeout, connector, paused }, retention))
}

/// A table's definition. Its only options are those of a connector.
pub(super) fn of_table(
    given: &[(String, String)],
    primary_key: Vec<usize>,
) -> Result<TableDefinition> {
    let options = Options::from(given.to_vec());
    if options.get("retention").is_some() {
        return Err(invalid("a table cannot have a retention")
            .with_hint("Its rows stay until they are deleted. Use CREATE STREAM for events."));
    }
    let (connector, paused) = take_connector(options)?;
    Ok(TableDefinition { primary_key, connector, paused })
}

/// A sink's definition, and its settings as a view.
pub(super) fn of_sink(given: &[(String, String)]) -> Result<(SinkDefinition, ViewSettings)> {
    let mut options = Options::from(given.to_vec());
    let lookup_joins = options.take_bool("lookup_joins")?;
    if options.get("connector").is_none() {
        return Err(invalid("a sink needs the option \"connector\"")
            .with_hint("End the statement with WITH (connector = 'kafka', …)."));
    }
    let (connector, paused) = take_connector(options)?;
    let settings = ViewSettings {
        materialized: true,
        lookup_joins,
        retention: Retention::Forever,
        downstream: Downstream::default(),
    };
    Ok((SinkDefinition { connector: connector.unwrap_or_default(), paused }, settings))
}

type ConnectorOptions = Vec<(String, String)>;

/// The remaining options, which are the connector's if there is one, and whether it is paused.
fn take_connector(mut options: Options) -> Result<(Option<ConnectorOptions>, bool)> {
    let paused = options.take_bool("paused")?.unwrap_or(false);
    let Some(name) = options.take("connector") else {
        options.finish()?;
        return match paused {
            true => Err(invalid("option \"paused\" needs a connector")),
            false => Ok((None, false)),
        };
    };
    let connector = ("connector".to_owned(), name);
    Ok((Some([connector].into_iter().chain(options.into_remaining()).collect()), paused))
}

/// The options of a view.
pub(super) struct ViewSettings {
    pub materialized: bool,
    pub lookup_joins: Option<bool>,
    pub retention: Retention,
    pub downstream: Downstream,
}

pub(super) fn of_view(given: &[(String, String)]) -> Result<ViewSettings> {
    let mut options = Options::from(given.to_vec());
    let settings = ViewSettings {
        materialized: options.take_bool("materialized")?.unwrap_or(true),
        lookup_joins: options.take_bool("lookup_joins")?,
        retention: take_retention(&mut options)?,
        downstream: Downstream::take(&mut options)?,
    };
    options.finish().map(|()| settings)
}

fn take_retention(options: &mut Options) -> Result<Retention> {
    let word = match options.get("retention").map(str::to_ascii_lowercase).as_deref() {
        Some("none") => Some(Retention::None),
        Some("forever") => Some(Retention::Forever),
        _ => None,
    };
    if let Some(retention) = word {
        options.take("retention");
        return Ok(retention);
    }
    let hint = "Use 'forever', 'none', or a length of time in days or less, such as '30 days'.";
    Ok(match options.take_duration("retention").map_err(|error| error.with_hint(hint))? {
        None => Retention::Forever,
        Some(Duration::ZERO) => Retention::None,
        Some(duration) => Retention::For(duration),
    })
}

pub(super) fn invalid(message: impl Into<String>) -> Error {
    Error::new(SqlState::INVALID_PARAMETER_VALUE, message)
}

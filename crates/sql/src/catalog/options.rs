//! The `WITH` options of streams, tables and views.

use std::time::Duration;

use freshet_types::{Error, Options, Result, SqlState};

use super::{Retention, StreamDefinition, WatermarkDefinition};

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
    let paused = options.take_bool("paused")?.unwrap_or(false);
    let connector = match options.take("connector") {
        Some(name) => {
            let connector = ("connector".to_owned(), name);
            Some([connector].into_iter().chain(options.into_remaining()).collect())
        }
        None => options.finish().map(|()| None)?,
    };

    for (name, value) in [("max_future", max_future), ("idle_timeout", idle_timeout)] {
        if value.is_some() && watermark.is_none() {
            return Err(invalid(format!("option \"{name}\" needs a WATERMARK clause")));
        }
    }
    if idle_timeout == Some(Duration::ZERO) {
        return Err(invalid("option \"idle_timeout\" must be greater than zero"));
    }
    if paused && connector.is_none() {
        return Err(invalid("option \"paused\" needs a connector"));
    }
    let max_future = max_future.unwrap_or(DEFAULT_MAX_FUTURE);
    Ok((StreamDefinition { watermark, max_future, idle_timeout, connector, paused }, retention))
}

/// Checks a table's options, of which there are none.
pub(super) fn of_table(given: &[(String, String)]) -> Result<()> {
    let options = Options::from(given.to_vec());
    if options.get("connector").is_some() {
        return Err(Error::unsupported("a table with a connector is not supported")
            .with_hint("Use CREATE STREAM, or fill the table with INSERT or COPY."));
    }
    if options.get("retention").is_some() {
        return Err(invalid("a table cannot have a retention")
            .with_hint("Its rows stay until they are deleted. Use CREATE STREAM for events."));
    }
    options.finish()
}

/// The options of a view.
pub(super) struct ViewSettings {
    pub materialized: bool,
    pub lookup_joins: Option<bool>,
    pub retention: Retention,
}

pub(super) fn of_view(given: &[(String, String)]) -> Result<ViewSettings> {
    let mut options = Options::from(given.to_vec());
    let settings = ViewSettings {
        materialized: options.take_bool("materialized")?.unwrap_or(true),
        lookup_joins: options.take_bool("lookup_joins")?,
        retention: take_retention(&mut options)?,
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

//! The run-time parameters that there are, and the values that each takes.
//!
//! Most exist because drivers send or ask for them. A value is accepted only if Freshet then
//! behaves as it says, so a parameter that we do not act on takes just the value that describes us.

use std::time::Duration;

use freshet_types::{Error, Options, Result, SqlState, nearest, text};

/// One parameter.
pub(super) struct Known {
    pub name: &'static str,
    pub default: &'static str,
    pub takes: Takes,
    /// Whether clients are told of every change.
    pub reported: bool,
}

/// The values that a parameter takes.
pub(super) enum Takes {
    Nothing,
    Text,
    Boolean,
    Duration,
    Isolation,
    Zone,
    OneOf(&'static [&'static str]),
    /// Only its default, under any of these spellings.
    Only(&'static [&'static str]),
}

const fn plain(name: &'static str, default: &'static str, takes: Takes) -> Known {
    Known { name, default, takes, reported: false }
}

const fn reported(name: &'static str, default: &'static str, takes: Takes) -> Known {
    Known { name, default, takes, reported: true }
}

const ON: &[&str] = &["true", "yes", "1"];
const OFF: &[&str] = &["false", "no", "0"];
const C: &[&str] = &["posix", "c.utf-8", "c.utf8", ""];
const LEVELS: &[&str] = &[
    "debug5", "debug4", "debug3", "debug2", "debug1", "debug", "log", "info", "notice", "warning",
    "error",
];
const PLAN_CACHE_MODES: &[&str] = &["auto", "force_generic_plan", "force_custom_plan"];
const VERSION: &str = concat!("15.0 (Freshet ", env!("CARGO_PKG_VERSION"), ")");

/// In the order of `SHOW ALL`.
pub(super) const KNOWN: &[Known] = &[
    reported("application_name", "", Takes::Text),
    plain("array_nulls", "on", Takes::Only(ON)),
    plain("bytea_output", "hex", Takes::Only(&[])),
    plain("check_function_bodies", "on", Takes::Boolean),
    // SQL_ASCII asks for no conversion, which is what UTF8 gets.
    reported("client_encoding", "UTF8", Takes::Only(&["utf-8", "'utf-8'", "unicode", "sql_ascii"])),
    plain("client_min_messages", "notice", Takes::OneOf(LEVELS)),
    reported("DateStyle", "ISO, MDY", Takes::Only(&["iso", "mdy", "iso,mdy", "iso, us"])),
    plain("default_table_access_method", "heap", Takes::Only(&[])),
    plain("default_tablespace", "", Takes::Only(&[])),
    // It matters only to SERIALIZABLE.
    plain("default_transaction_deferrable", "off", Takes::Boolean),
    plain("default_transaction_isolation", "read committed", Takes::Isolation),
    reported("default_transaction_read_only", "off", Takes::Boolean),
    plain("escape_string_warning", "on", Takes::Boolean),
    // Each of these means the shortest text that reads back exactly.
    plain("extra_float_digits", "1", Takes::OneOf(&["1", "2", "3"])),
    plain("idle_in_transaction_session_timeout", "0", Takes::Duration),
    plain("idle_session_timeout", "0", Takes::Duration),
    reported("in_hot_standby", "off", Takes::Nothing),
    reported("integer_datetimes", "on", Takes::Nothing),
    reported("IntervalStyle", "postgres", Takes::Only(&[])),
    reported("is_superuser", "on", Takes::Nothing),
    plain("jit", "off", Takes::Boolean),
    plain("lc_collate", "C", Takes::Nothing),
    plain("lc_ctype", "C", Takes::Nothing),
    plain("lc_messages", "C", Takes::Only(C)),
    plain("lc_monetary", "C", Takes::Only(C)),
    plain("lc_numeric", "C", Takes::Only(C)),
    plain("lc_time", "C", Takes::Only(C)),
    // No statement waits for another transaction, so any limit is kept.
    plain("lock_timeout", "0", Takes::Duration),
    plain("max_connections", "1", Takes::Nothing),
    plain("max_identifier_length", "63", Takes::Nothing),
    plain("max_index_keys", "32", Takes::Nothing),
    plain("password_encryption", "scram-sha-256", Takes::Only(&[])),
    plain("plan_cache_mode", "auto", Takes::OneOf(PLAN_CACHE_MODES)),
    plain("role", "none", Takes::Text),
    plain("row_security", "on", Takes::Boolean),
    plain("search_path", "public", Takes::Text),
    reported("server_encoding", "UTF8", Takes::Nothing),
    reported("server_version", VERSION, Takes::Nothing),
    plain("server_version_num", "150000", Takes::Nothing),
    reported("session_authorization", "freshet", Takes::Nothing),
    plain("ssl", "off", Takes::Nothing),
    plain("ssl_renegotiation_limit", "0", Takes::Only(&[])),
    reported("standard_conforming_strings", "on", Takes::Only(ON)),
    plain("statement_timeout", "0", Takes::Duration),
    plain("synchronize_seqscans", "off", Takes::Boolean),
    // Commits are always synchronous, which `off` allows.
    plain("synchronous_commit", "on", Takes::OneOf(&["on", "off", "local"])),
    reported("TimeZone", "UTC", Takes::Zone),
    plain("transaction_deferrable", "off", Takes::Boolean),
    // The transaction holds these two, and SET goes to it.
    plain("transaction_isolation", "read committed", Takes::Nothing),
    plain("transaction_read_only", "off", Takes::Nothing),
    plain("transform_null_equals", "off", Takes::Only(OFF)),
    plain("xmloption", "content", Takes::OneOf(&["content", "document"])),
];

/// A parameter as `pg_settings` describes it.
pub(crate) struct SettingInfo {
    pub name: &'static str,
    pub default: &'static str,
    pub vartype: &'static str,
    pub context: &'static str,
}

/// The built-in parameters.
pub(crate) fn describe_settings() -> impl Iterator<Item = SettingInfo> {
    KNOWN.iter().map(|Known { name, default, takes, .. }| SettingInfo {
        name,
        default,
        vartype: match takes {
            _ if default.parse::<u32>().is_ok() => "integer",
            Takes::OneOf(_) | Takes::Isolation => "enum",
            _ if matches!(*default, "on" | "off") => "bool",
            _ => "string",
        },
        context: if matches!(takes, Takes::Nothing) { "internal" } else { "user" },
    })
}

/// The parameter called `name`, in any case.
pub(super) fn find(name: &str) -> Option<&'static Known> {
    KNOWN.iter().find(|known| known.name.eq_ignore_ascii_case(name))
}

pub(in crate::session) fn unrecognized(name: &str) -> Error {
    let message = format!("unrecognized configuration parameter \"{name}\"");
    let error = Error::new(SqlState::UNDEFINED_OBJECT, message);
    match nearest(name, KNOWN.iter().map(|known| known.name)) {
        Some(near) => error.with_hint(format!("Perhaps you meant \"{near}\".")),
        None => error,
    }
}

impl Known {
    /// `value` as `SHOW` will print it, if the parameter takes it.
    pub fn accept(&self, value: &str) -> Result<String> {
        let (name, lower) = (self.name, value.trim().to_ascii_lowercase());
        match self.takes {
            Takes::Nothing => {
                let message = format!("parameter \"{name}\" cannot be changed");
                Err(Error::new(SqlState::CANT_CHANGE_RUNTIME_PARAM, message))
            }
            Takes::Text => Ok(value.to_owned()),
            Takes::Boolean => Ok(on_off(is_on(name, value)?).to_owned()),
            Takes::Duration => duration(name, &lower).map(show_duration),
            Takes::Zone => text::Zone::setting_name(value),
            Takes::Isolation => Ok(isolation(is_repeatable(value)?).to_owned()),
            Takes::OneOf(values) if values.contains(&&*lower) => Ok(lower),
            Takes::OneOf(values) => {
                Err(invalid(name, value)
                    .with_hint(format!("Available values: {}.", values.join(", "))))
            }
            Takes::Only(others)
                if lower.eq_ignore_ascii_case(self.default) || others.contains(&&*lower) =>
            {
                Ok(self.default.to_owned())
            }
            Takes::Only(_) => Err(Error::unsupported(format!(
                "{name} \"{value}\" is not supported; it is always \"{}\"",
                self.default
            ))),
        }
    }
}

/// Reads the value of a boolean parameter.
pub(in crate::session) fn is_on(name: &str, value: &str) -> Result<bool> {
    text::parse_boolean(value).map_err(|_| invalid(name, value))
}

pub(in crate::session) fn on_off(on: bool) -> &'static str {
    if on { "on" } else { "off" }
}

/// Whether the isolation `level` pins an instant.
pub(in crate::session) fn is_repeatable(level: &str) -> Result<bool> {
    match level.to_ascii_lowercase().as_str() {
        "read uncommitted" | "read committed" => Ok(false),
        "repeatable read" => Ok(true),
        "serializable" => Err(Error::unsupported("isolation level SERIALIZABLE is not supported")
            .with_hint("REPEATABLE READ reads one instant and loses no update.")),
        _ => Err(invalid("transaction_isolation", level)),
    }
}

pub(in crate::session) fn isolation(repeatable: bool) -> &'static str {
    if repeatable { "repeatable read" } else { "read committed" }
}

/// Reads a time, in milliseconds unless it has a unit, and rounds it to those.
pub(super) fn duration(name: &str, value: &str) -> Result<Duration> {
    let with_unit = || {
        let mut options = Options::from_iter([(name, value)]);
        Some(options.take_duration(name).ok()??.as_micros() as f64 / 1000.0)
    };
    match value.parse::<f64>().ok().or_else(with_unit).map(f64::round_ties_even) {
        Some(millis) if (0.0..=f64::from(u32::MAX)).contains(&millis) => {
            Ok(Duration::from_millis(millis as u64))
        }
        _ => Err(invalid(name, value)),
    }
}

/// `time` in the largest unit that leaves no remainder.
fn show_duration(time: Duration) -> String {
    const UNITS: [(u128, &str); 4] =
        [(86_400_000, "d"), (3_600_000, "h"), (60_000, "min"), (1000, "s")];
    let millis = time.as_millis();
    match UNITS.into_iter().find(|(unit, _)| millis.is_multiple_of(*unit)) {
        _ if millis == 0 => "0".to_owned(),
        Some((unit, name)) => format!("{}{name}", millis / unit),
        None => format!("{millis}ms"),
    }
}

fn invalid(name: &str, value: &str) -> Error {
    let message = format!("invalid value for parameter \"{name}\": \"{value}\"");
    Error::new(SqlState::INVALID_PARAMETER_VALUE, message)
}

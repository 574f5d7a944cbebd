//! What a statement may know of the session that runs it.

use std::collections::BTreeMap;

use freshet_types::Timestamp;

/// The zone of a session that has set none.
pub(super) const DEFAULT_TIME_ZONE: &str = "UTC";

/// A session at the start of a statement.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct SessionFacts {
    /// The role whose privileges count.
    pub user: String,
    /// The role that logged in.
    pub session_user: String,
    /// The database name that the client gave.
    pub database: String,
    /// The number by which the client knows its session.
    pub pid: i32,
    /// Each setting, under its name in lower case.
    pub settings: BTreeMap<String, String>,
    /// For DDL, the value of `now()`.
    pub now: Option<Timestamp>,
}

impl SessionFacts {
    /// The `TimeZone` setting.
    pub fn time_zone(&self) -> &str {
        self.settings.get("timezone").map_or(DEFAULT_TIME_ZONE, String::as_str)
    }
}

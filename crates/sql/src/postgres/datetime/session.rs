//! The time zone in which a statement is bound: the session's, or that of a relation's `CREATE`.
//!
//! Any implicit cast may need it, so it is not passed down through every rule. The planner puts it
//! in force for its thread while it binds a statement, which never waits. It is read only then:
//! a kernel that needs it keeps a copy and has it in its name, as in `date_trunc[Asia/Tokyo]`. So a
//! plan means the same whoever runs it, and no rule mistakes such a kernel for the one in UTC.

use std::cell::RefCell;
use std::marker::PhantomData;
use std::sync::Arc;

use arrow::array::ArrayRef;
use chrono::{DateTime, TimeZone};
use chrono_tz::OffsetName;
use freshet_types::text::Zone;
use freshet_types::{Result, SqlType};

use crate::postgres::Operand;
use crate::postgres::builtin::apply;

const UTC: &str = "UTC";

thread_local! {
    static IN_FORCE: RefCell<SessionZone> = RefCell::default();
}

/// A value of the setting `TimeZone`.
#[derive(Clone, Debug)]
pub struct SessionZone {
    name: Arc<str>,
    pub rules: Zone,
}

/// Keeps a zone in force. It cannot leave its thread, nor so be held across an `await` in a task.
#[must_use]
pub struct InForce {
    before: SessionZone,
    _thread: PhantomData<*const ()>,
}

impl Default for SessionZone {
    fn default() -> Self {
        Self { name: UTC.into(), rules: Zone::UTC }
    }
}

impl SessionZone {
    pub fn named(name: &str) -> Result<Self> {
        Ok(Self { name: name.into(), rules: Zone::of_setting(name)? })
    }

    /// The zone of the statement that is being bound. A kernel must not ask.
    pub fn current() -> Self {
        IN_FORCE.with_borrow(Self::clone)
    }

    /// Puts it in force until the result is dropped.
    pub fn enter(&self) -> InForce {
        InForce { before: IN_FORCE.replace(self.clone()), _thread: PhantomData }
    }

    /// Appends what the zone is called at the instant `utc`, such as `CEST`.
    pub(super) fn write_abbreviation(&self, utc: i64, out: &mut Vec<u8>) {
        let Zone::Named(zone) = self.rules else {
            let plain = if self.name.contains("GMT") || self.name.ends_with("Greenwich") {
                "GMT"
            } else {
                UTC
            };
            let posix = Zone::posix(&self.name).map(|(_, abbreviation)| abbreviation);
            return out.extend_from_slice(posix.unwrap_or(plain).as_bytes());
        };
        let instant = DateTime::from_timestamp_micros(Zone::listed(utc)).unwrap_or_default();
        let offset = zone.offset_from_utc_datetime(&instant.naive_utc());
        match offset.abbreviation() {
            Some(letters) => out.extend_from_slice(letters.as_bytes()),
            None => out.extend_from_slice(offset.to_string().as_bytes()),
        }
    }
}

impl Drop for InForce {
    fn drop(&mut self) {
        IN_FORCE.set(self.before.clone());
    }
}

/// As [`apply`], for a kernel that needs the zone if it takes or gives a `timestamptz`.
pub fn apply_in_zone(
    name: &'static str,
    arguments: impl IntoIterator<Item = Operand>,
    result: SqlType,
    kernel: impl Fn(&[ArrayRef], &SessionZone) -> Result<ArrayRef> + Send + Sync + 'static,
) -> Result<Operand> {
    let arguments: Vec<_> = arguments.into_iter().collect();
    let is_zoned = |ty: &SqlType| *ty.scalar() == SqlType::TimestampTz;
    let matters = is_zoned(&result) || arguments.iter().filter_map(Operand::ty).any(is_zoned);
    let zone = if matters { SessionZone::current() } else { SessionZone::default() };
    let name = if &*zone.name == UTC { name.into() } else { format!("{name}[{}]", zone.name) };
    apply(name, arguments, result, move |columns| kernel(columns, &zone))
}

//! `freshet.server`: one row about the process and its disk.

use std::fs;

use arrow::array::ArrayRef;
use freshet_types::{Result, SqlType};

use super::{counts, texts, times};
use crate::database::Instance;
use crate::health::in_full;
use crate::version::Version;

pub(super) const COLUMNS: &[(&str, SqlType)] = &[
    ("version", SqlType::Text),
    ("started_at", SqlType::TimestampTz),
    ("memory_bytes", SqlType::BigInt),
    ("memory_budget_bytes", SqlType::BigInt),
    ("disk_bytes", SqlType::BigInt),
    ("disk_free_bytes", SqlType::BigInt),
    ("connections", SqlType::BigInt),
    ("error", SqlType::Text),
];

pub(super) fn read(database: &Instance, _: &Version) -> Result<Vec<ArrayRef>> {
    // The query's own instant may be of a store that has been succeeded.
    let latest = database.engine.latest();
    let (store, rows) = (latest.snapshot.store()?, [&database.engine]);
    Ok(vec![
        texts(&rows, |_| Some(env!("CARGO_PKG_VERSION"))),
        times(&rows, |engine| Some(engine.monitor.started_at)),
        counts(&rows, |_| resident_bytes()),
        counts(&rows, |engine| Some(engine.memory_budget as u64)),
        counts(&rows, |engine| Some(engine.memo.used_bytes(store))),
        counts(&rows, |_| store.free_bytes()),
        counts(&rows, |_| Some(database.backends.count() as u64)),
        texts(&rows, |_| store.refusal().as_ref().map(in_full)),
    ])
}

/// The memory that the process has now, where Linux tells it.
fn resident_bytes() -> Option<u64> {
    let status = fs::read_to_string("/proc/self/status").ok()?;
    let size = status.lines().find_map(|line| line.strip_prefix("VmRSS:"))?;
    size.trim().strip_suffix(" kB")?.parse::<u64>().ok()?.checked_mul(1024)
}

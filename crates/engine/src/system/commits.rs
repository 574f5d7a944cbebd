//! `freshet.commits`: the commits of each second of the last ten minutes.

use arrow::array::ArrayRef;
use freshet_types::{Result, SqlType};

use super::{counts, reals, times};
use crate::commit::Commits;
use crate::database::Instance;
use crate::version::Version;

pub(super) const COLUMNS: &[(&str, SqlType)] = &[
    ("at", SqlType::TimestampTz),
    ("commits", SqlType::BigInt),
    ("rows", SqlType::BigInt),
    ("mean_seconds", SqlType::Double),
    ("max_seconds", SqlType::Double),
];

pub(super) fn read(database: &Instance, _: &Version) -> Result<Vec<ArrayRef>> {
    let (history, now) = database.engine.monitor.history();
    let rows = history.by_second(database.engine.monitor.started_at, now);
    let seconds = |of: fn(&Commits) -> f64| reals(&rows, |(_, it)| (it.count > 0).then(|| of(it)));
    Ok(vec![
        times(&rows, |&(at, _)| Some(at)),
        counts(&rows, |(_, commits)| Some(commits.count)),
        counts(&rows, |(_, commits)| Some(commits.rows)),
        seconds(|commits| commits.total.as_secs_f64() / commits.count as f64),
        seconds(|commits| commits.longest.as_secs_f64()),
    ])
}

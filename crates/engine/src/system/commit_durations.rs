//! `freshet.commit_durations`: a histogram of the commits since the server started.

use arrow::array::ArrayRef;
use freshet_types::{Result, SqlType};

use super::{counts, reals};
use crate::database::Instance;
use crate::version::Version;

pub(super) const COLUMNS: &[(&str, SqlType)] = &[
    ("up_to_seconds", SqlType::Double),
    ("commits", SqlType::BigInt),
    ("seconds", SqlType::Double),
];

pub(super) fn read(database: &Instance, _: &Version) -> Result<Vec<ArrayRef>> {
    let rows = database.engine.monitor.history().0.by_duration();
    Ok(vec![
        reals(&rows, |&(bound, _)| Some(bound)),
        counts(&rows, |(_, commits)| Some(commits.count)),
        reals(&rows, |(_, commits)| Some(commits.total.as_secs_f64())),
    ])
}

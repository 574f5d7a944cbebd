//! `freshet.partitions`: how far each partition of a source has got, and which the watermark awaits.
//!
//! A stream that has a watermark and no source is one partition.

use arrow::array::ArrayRef;
use freshet_sql::{Relation, RelationKind, StreamDefinition};
use freshet_types::{Result, SqlType, Timestamp};

use super::{counts, flags, name_of, texts, times};
use crate::database::Instance;
use crate::health::PartitionStatus;
use crate::version::{Progress, Version};

pub(super) const COLUMNS: &[(&str, SqlType)] = &[
    ("name", SqlType::Text),
    ("partition", SqlType::BigInt),
    ("watermark", SqlType::TimestampTz),
    ("position", SqlType::Text),
    ("lag", SqlType::BigInt),
    ("is_idle", SqlType::Boolean),
    ("holds_watermark", SqlType::Boolean),
];

/// One partition's part in the watermark of its stream.
#[derive(Clone, Copy, Default)]
pub(super) struct Partition {
    /// The one that its rows alone would set.
    pub watermark: Option<Timestamp>,
    pub is_idle: bool,
    /// Whether the stream's watermark cannot move until this one's does.
    pub holds_watermark: bool,
}

/// The partitions of `relation`, if it is a stream with a `WATERMARK` clause.
pub(super) fn of(database: &Instance, relation: &Relation, progress: &Progress) -> Vec<Partition> {
    let RelationKind::Stream(StreamDefinition { watermark: Some(_), .. }) = relation.kind else {
        return Vec::new();
    };
    let watermarks = match &progress.partitions[..] {
        [] => std::slice::from_ref(&progress.watermark),
        several => several,
    };
    let idle = database.engine.monitor.activity(relation.id).idle;
    let is_idle = |number: usize| idle.binary_search(&number).is_ok();
    let active = (0..watermarks.len()).filter(|&number| !is_idle(number));
    // The stream's may be ahead of the slowest, after a time of idleness or `ADVANCE WATERMARK`.
    let reached = active.map(|number| watermarks[number]).min().flatten().max(progress.watermark);
    let partition = |(number, &watermark): (usize, &Option<Timestamp>)| Partition {
        watermark,
        is_idle: is_idle(number),
        holds_watermark: !is_idle(number) && !progress.finished && watermark <= reached,
    };
    watermarks.iter().enumerate().map(partition).collect()
}

pub(super) fn read(database: &Instance, version: &Version) -> Result<Vec<ArrayRef>> {
    let mut rows = Vec::new();
    for relation in version.catalog.relations().filter(|it| it.plan().is_none()) {
        let partitions = of(database, relation, &version.progress(relation.id)?);
        let mut statuses = database.sources.partitions(relation.id);
        if let Some(source) = database.sources.status(relation, version)
            && statuses.is_empty()
            && partitions.len() <= 1
        {
            statuses.push(PartitionStatus { position: source.position, lag: source.lag });
        }
        for number in 0..partitions.len().max(statuses.len()) {
            let partition = partitions.get(number).copied().unwrap_or_default();
            let status = statuses.get(number).cloned().unwrap_or_default();
            rows.push((relation, number as u64, partition, status));
        }
    }
    Ok(vec![
        texts(&rows, |(relation, ..)| Some(name_of(relation))),
        counts(&rows, |&(_, number, ..)| Some(number)),
        times(&rows, |(.., partition, _)| partition.watermark),
        texts(&rows, |(.., status)| status.position.as_ref()),
        counts(&rows, |(.., status)| status.lag),
        flags(&rows, |(.., partition, _)| partition.is_idle),
        flags(&rows, |(.., partition, _)| partition.holds_watermark),
    ])
}

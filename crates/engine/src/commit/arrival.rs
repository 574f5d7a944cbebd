//! What a stream's rows get on arrival: their `PROCTIME()`, and a mark if they are behind the
//! watermark that the rows before them have set.

use std::sync::Arc;

use arrow::array::{Array, AsArray, RecordBatch, TimestampMicrosecondArray};
use arrow::datatypes::TimestampMicrosecondType;
use freshet_sql::{Fill, Relation, RelationKind};
use freshet_types::{Changes, Mark, Result, Timestamp};

/// Stamps and marks `rows`, and returns them with the stream's watermark after them.
pub(super) fn arrive(
    stream: &Relation,
    rows: RecordBatch,
    now: Timestamp,
    watermark: Option<Timestamp>,
) -> Result<(Changes, Option<Timestamp>)> {
    let (_, mut columns, count) = rows.into_parts();
    for (column, definition) in columns.iter_mut().zip(&stream.columns) {
        if matches!(definition.fill, Fill::ProcTime) {
            let stamps = TimestampMicrosecondArray::from_value(now.0, count);
            *column = Arc::new(stamps.with_data_type(definition.ty.arrow()));
        }
    }
    let changes = Changes::inserts(Changes::batch(&stream.schema, columns, count)?);
    let RelationKind::Stream(definition) = &stream.kind else { return Ok((changes, None)) };
    let Some(clause) = definition.watermark else { return Ok((changes, None)) };

    let times = changes.rows().column(clause.column).as_primitive::<TimestampMicrosecondType>();
    let (delay, horizon) = (Timestamp(0).after(clause.delay).0, now.after(definition.max_future).0);
    let mut running = watermark.map_or(i64::MIN, |watermark| watermark.0);
    let mut marks = None;
    for (row, &time) in times.values().iter().enumerate() {
        if times.is_null(row) {
            continue;
        }
        if time < running {
            marks.get_or_insert_with(|| vec![Mark::ON_TIME; count])[row] =
                Mark { watermark: running, row: row as u32 };
        } else if time <= horizon {
            running = running.max(time.saturating_sub(delay));
        }
    }
    Ok((changes.with_marks(marks), (running > i64::MIN).then_some(Timestamp(running))))
}

//! What a stream's rows get on arrival: their `PROCTIME()`, and a mark if they are behind the
//! watermark that the rows before them have set.

use std::sync::Arc;

use arrow::array::{Array, AsArray, TimestampMicrosecondArray};
use arrow::datatypes::TimestampMicrosecondType;
use freshet_sql::{ColumnDefinition, Fill, Relation, RelationKind};
use freshet_types::{Changes, Mark, Result, Timestamp};

/// The watermarks around the partition that rows arrive in. `i64::MIN` is none yet.
pub(super) struct Front {
    /// The stream's.
    pub stream: i64,
    /// The one that this partition would set alone.
    pub own: i64,
    /// The least of the other partitions that hold the stream back.
    pub others: i64,
}

/// Stamps and marks `rows`, numbering them from `first_row`, and moves `front` past them.
pub(super) fn arrive(
    stream: &Relation,
    rows: Changes,
    first_row: u32,
    now: Timestamp,
    front: &mut Front,
) -> Result<Changes> {
    let (count, changes) = (rows.len(), stamp(stream, rows, now)?);
    let RelationKind::Stream(definition) = &stream.kind else { return Ok(changes) };
    let Some(clause) = definition.watermark else { return Ok(changes) };

    let times = changes.rows().column(clause.column).as_primitive::<TimestampMicrosecondType>();
    let (delay, horizon) = (Timestamp(0).after(clause.delay).0, now.after(definition.max_future).0);
    let Front { stream: mut running, mut own, others } = *front;
    let mut marks = None;
    for (row, &time) in times.values().iter().enumerate() {
        if times.is_null(row) {
            continue;
        }
        if time < running {
            marks.get_or_insert_with(|| vec![Mark::ON_TIME; count])[row] =
                Mark { watermark: running, row: first_row.wrapping_add(row as u32) };
        }
        if time <= horizon {
            own = own.max(time.saturating_sub(delay));
            running = running.max(own.min(others));
        }
    }
    *front = Front { stream: running, own, others };
    Ok(changes.with_marks(marks))
}

/// `rows`, with `now` in each `PROCTIME()` column.
fn stamp(stream: &Relation, rows: Changes, now: Timestamp) -> Result<Changes> {
    let is_stamped = |column: &ColumnDefinition| matches!(column.fill, Fill::ProcTime);
    if !stream.columns.iter().any(is_stamped) {
        return Ok(rows);
    }
    let mut columns = rows.rows().columns().to_vec();
    for (column, definition) in columns.iter_mut().zip(&stream.columns) {
        if is_stamped(definition) {
            let stamps = TimestampMicrosecondArray::from_value(now.0, rows.len());
            *column = Arc::new(stamps.with_data_type(definition.ty.arrow()));
        }
    }
    rows.with_columns(&stream.schema, columns)
}

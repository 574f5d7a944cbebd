//! `UNION ALL`. Keeps no state.
//!
//! Past a union the slowest stream's watermark rules, so a row's mark is lowered to that of any
//! other stream which is further behind.

use std::collections::BTreeSet;

use arrow::datatypes::SchemaRef;
use freshet_sql::stream::TimeSource;
use freshet_types::{Changes, Mark, Result};

use crate::encoding::fit;
use crate::operator::{Context, Emit, Operator};

pub(crate) struct Union {
    /// For each input, the sources of event time that feed only the others.
    pub others: Vec<BTreeSet<TimeSource>>,
    pub schema: SchemaRef,
}

impl Operator for Union {
    fn push(&mut self, input: usize, changes: Changes, cx: &Context, emit: Emit) -> Result<()> {
        let columns = fit(changes.rows().columns().to_vec(), &self.schema)?;
        let changes = changes.with_columns(&self.schema, columns)?;
        let others = &self.others[input];
        let Some(marks) = changes.marks().filter(|_| !others.is_empty()) else {
            return emit(changes);
        };
        let marks = cx.step.watermarks.slowest(others).map(|slowest| {
            marks.iter().map(|m| Mark { watermark: m.watermark.min(slowest.0), ..*m }).collect()
        });
        emit(changes.with_marks(marks))
    }
}

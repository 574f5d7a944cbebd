//! Evaluating expressions on a batch when some of its rows may fail.
//!
//! Arrow's kernels fail a whole batch for one bad row. The common case pays nothing for that: only
//! after a failure is the batch halved, again and again, down to the rows that fail alone. Whether
//! a row is set aside therefore depends on the row, never on the batch that it came in.

use std::panic::{AssertUnwindSafe, catch_unwind};

use arrow::array::{ArrayRef, BooleanArray, RecordBatch};
use freshet_sql::from_datafusion;
use freshet_sql::stream::Scalar;
use freshet_types::{Changes, Error, Result};

use crate::operator::Context;

/// The outcome of [`isolate`].
pub(crate) struct Isolated {
    /// The rows that did not fail.
    pub passed: Changes,
    /// The value of each expression for those rows.
    pub values: Vec<ArrayRef>,
    /// The other rows, by their index in the input, in order.
    pub failures: Vec<(usize, Error)>,
}

/// Evaluates `scalars`, and lists the rows that fail as rejected. Returns the others with their
/// values.
pub(crate) fn evaluate(
    scalars: &[Scalar],
    changes: &Changes,
    cx: &Context,
) -> Result<(Changes, Vec<ArrayRef>)> {
    let Isolated { passed, values, failures } = isolate(scalars, changes)?;
    cx.rejections.borrow_mut().failed(changes, &failures);
    Ok((passed, values))
}

/// Evaluates `scalars`, telling the rows that fail from the others.
pub(crate) fn isolate(scalars: &[Scalar], changes: &Changes) -> Result<Isolated> {
    isolate_with(&|rows| values(scalars, rows), changes)
}

/// Computes columns, each row of them from that row of a batch alone.
pub(crate) type Compute<'a> = &'a dyn Fn(&RecordBatch) -> Result<Vec<ArrayRef>>;

/// Runs `compute`, telling the rows that fail from the others.
pub(crate) fn isolate_with(compute: Compute, changes: &Changes) -> Result<Isolated> {
    let mut failures = Vec::new();
    match attempt(compute, changes.rows()) {
        Ok(values) => return Ok(Isolated { passed: changes.clone(), values, failures }),
        Err(error) => bisect(compute, changes.rows(), 0, error, &mut failures),
    }
    let mut keep = vec![true; changes.len()];
    failures.iter().for_each(|(row, _)| keep[*row] = false);
    let passed = changes.filter(&BooleanArray::from(keep))?;
    let values = attempt(compute, passed.rows())?;
    Ok(Isolated { passed, values, failures })
}

/// Finds the failing rows of `rows`, which start at `offset` and together failed with `error`.
fn bisect(
    compute: Compute,
    rows: &RecordBatch,
    offset: usize,
    error: Error,
    failures: &mut Vec<(usize, Error)>,
) {
    if rows.num_rows() == 1 {
        return failures.push((offset, error));
    }
    let middle = rows.num_rows() / 2;
    for (start, length) in [(0, middle), (middle, rows.num_rows() - middle)] {
        let half = rows.slice(start, length);
        if let Err(error) = attempt(compute, &half) {
            bisect(compute, &half, offset + start, error, failures);
        }
    }
}

fn attempt(compute: Compute, rows: &RecordBatch) -> Result<Vec<ArrayRef>> {
    // A function that panics on some value must not stop every write to the view's inputs.
    catch_unwind(AssertUnwindSafe(|| compute(rows)))
        .unwrap_or_else(|_| Err(Error::internal("a function failed unexpectedly on this row")))
}

fn values(scalars: &[Scalar], rows: &RecordBatch) -> Result<Vec<ArrayRef>> {
    let value = |scalar: &Scalar| match rows.num_rows() {
        // A constant such as 1/0 would fail even now.
        0 => Ok(arrow::array::new_empty_array(&scalar.physical.data_type(rows.schema_ref())?)),
        count => scalar.physical.evaluate(rows)?.into_array(count),
    };
    scalars.iter().map(value).collect::<Result<_, _>>().map_err(from_datafusion)
}

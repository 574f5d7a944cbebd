//! How large the values that functions make may get.
//!
//! A kernel checks before it writes, or at least between the pieces of a value, so that a refusal
//! comes before the memory is taken. The fixed limits are for each expression; what bounds all of a
//! statement's together is the [headroom](crate::supervision::Headroom) of the process.

use std::sync::{Arc, LazyLock};

use arrow::array::Array;
use arrow::datatypes::{DataType, FieldRef};
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Result as DataFusionResult, ScalarValue};
use datafusion::logical_expr::{
    ColumnarValue, Expr, ReturnFieldArgs, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature,
    Volatility,
};
use freshet_types::{Error, MAX_VALUE_BYTES, Result, SqlState};

use super::builtin::Builtin;
use crate::planner::to_datafusion;
use crate::supervision::check_headroom;

/// The most bytes that a function may yield for one batch: half of what Arrow can hold.
const MAX_COLUMN_BYTES: usize = 1 << 30;

/// The most elements of one array, and of all that a function yields for one batch.
const MAX_ELEMENTS: usize = 10_000_000;
const MAX_COLUMN_ELEMENTS: usize = 64_000_000;

/// A constant of this size is still within [`MAX_COLUMN_BYTES`] in a batch of 65,536 rows.
const SMALL_BYTES: usize = MAX_COLUMN_BYTES >> 16;

/// A smaller column needs no headroom, so a short statement never fails for what others hold.
const FREE_BYTES: usize = 512 << 10;

/// Refuses a value of more than [`MAX_VALUE_BYTES`].
#[inline]
pub(super) fn check_value(bytes: usize) -> Result<()> {
    if bytes <= MAX_VALUE_BYTES {
        return Ok(());
    }
    Err(too_large(format!("A value may have {} MB.", MAX_VALUE_BYTES >> 20)))
}

/// Refuses a column of more than [`MAX_COLUMN_BYTES`], and a large one in a full process.
#[inline]
pub(super) fn check_column(bytes: usize) -> Result<()> {
    if bytes <= FREE_BYTES { Ok(()) } else { check_large_column(bytes, 0) }
}

/// The same for a `column` that is made, whose size no kernel may have looked at.
pub(super) fn check_made(column: &dyn Array) -> Result<()> {
    if column.get_buffer_memory_size() <= FREE_BYTES { Ok(()) } else { check_headroom(0) }
}

/// The same for a column of `bytes`, of which so many are `unmade`.
fn check_large_column(bytes: usize, unmade: usize) -> Result<()> {
    if bytes <= MAX_COLUMN_BYTES {
        return check_headroom(unmade);
    }
    let most = MAX_COLUMN_BYTES >> 20;
    Err(too_large(format!("The values of one expression may have {most} MB for a batch of rows."))
        .with_hint("Work on fewer rows at a time."))
}

/// Refuses an array of `own` elements that brings its column to `all`, if either is too many.
#[inline]
pub(super) fn check_elements(own: usize, all: usize) -> Result<()> {
    if own <= MAX_ELEMENTS && all <= MAX_COLUMN_ELEMENTS {
        return Ok(());
    }
    Err(too_large(format!(
        "An array may have {MAX_ELEMENTS} elements, and those of one expression \
         {MAX_COLUMN_ELEMENTS} for a batch of rows."
    )))
}

#[cold]
fn too_large(detail: String) -> Error {
    Error::new(SqlState::PROGRAM_LIMIT_EXCEEDED, "requested length too large").with_detail(detail)
}

/// The bytes of `value`, if a copy of it for each row of a batch could be too much.
pub(super) fn large(value: &ScalarValue) -> Option<usize> {
    Some(value.size()).filter(|bytes| *bytes > SMALL_BYTES)
}

/// Whether [`check_constants`] may have work to do in `expr`.
pub(super) fn has_large_constant(expr: &Expr) -> bool {
    expr.exists(|part| Ok(part.as_literal().and_then(large).is_some())).unwrap_or(true)
}

/// Puts a check around each large constant in `expr` that DataFusion may copy for every row. This
/// must follow the optimizer, which would fold the check away.
pub(super) fn check_constants(expr: Expr) -> DataFusionResult<Transformed<Expr>> {
    // Comparisons take a constant as it is, and builtins take a few rows at a time.
    let keeps_constants = Builtin::of(&expr).is_some()
        || matches!(expr, Expr::BinaryExpr(_) | Expr::Like(_) | Expr::InList(_));
    match &expr {
        Expr::Literal(value, _) if large(value).is_some() => Ok(Transformed::yes(checked(expr))),
        _ => expr.map_children(|child| match child {
            Expr::Literal(..) if keeps_constants => Ok(Transformed::no(child)),
            _ => check_constants(child),
        }),
    }
}

/// `expr`, failing unless there is room for a column of it.
pub(super) fn checked(expr: Expr) -> Expr {
    static CHECK: LazyLock<ScalarUDF> =
        LazyLock::new(|| ScalarUDF::from(RoomCheck(Signature::any(1, Volatility::Immutable))));
    CHECK.call(vec![expr])
}

/// Yields its argument, if there is room for a column of it.
#[derive(Debug, PartialEq, Eq, Hash)]
struct RoomCheck(Signature);

impl ScalarUDFImpl for RoomCheck {
    fn name(&self) -> &str {
        "spread"
    }

    fn signature(&self) -> &Signature {
        &self.0
    }

    fn return_type(&self, arguments: &[DataType]) -> DataFusionResult<DataType> {
        Ok(arguments[0].clone())
    }

    fn return_field_from_args(&self, call: ReturnFieldArgs) -> DataFusionResult<FieldRef> {
        Ok(Arc::clone(&call.arg_fields[0]))
    }

    fn invoke_with_args(&self, mut call: ScalarFunctionArgs) -> DataFusionResult<ColumnarValue> {
        let checked = match &call.args[0] {
            ColumnarValue::Array(column) => check_made(column),
            ColumnarValue::Scalar(value) => {
                let bytes = (value.size() - size_of_val(value)).saturating_mul(call.number_rows);
                if bytes <= FREE_BYTES { Ok(()) } else { check_large_column(bytes, bytes) }
            }
        };
        checked.map_err(to_datafusion)?;
        Ok(call.args.remove(0))
    }
}

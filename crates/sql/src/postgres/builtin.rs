//! Kernels of our own, as DataFusion scalar functions.
//!
//! Types are settled before a kernel is chosen, so each call gets a function made for exactly its
//! argument types, and the kernel is a plain closure from columns to a column. A kernel never looks
//! at the value under a NULL, and a row's result or error depends on that row alone: views rely on
//! that to find the rows that fail.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, new_empty_array};
use arrow::compute::concat;
use arrow::datatypes::DataType;
use datafusion::common::{Result as DataFusionResult, ScalarValue};
use datafusion::logical_expr::{
    ColumnarValue, Expr, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, Volatility,
};
use freshet_types::{Error, Result, SqlType};

use super::Operand;
use super::extent::Extent;
use super::room::{check_column, check_made, large};
use crate::planner::to_datafusion;

/// How many bytes the copies of large constants may take at a time.
const SPREAD_BYTES: usize = 16 << 20;

type Kernel = dyn Fn(&[ArrayRef]) -> Result<ArrayRef> + Send + Sync;

/// A function for one list of argument types. Its name and types identify it, so a kernel may
/// capture nothing that does not follow from them.
pub(super) struct Builtin {
    name: String,
    arguments: Vec<SqlType>,
    pub result: SqlType,
    signature: Signature,
    kernel: Box<Kernel>,
}

/// Calls `kernel` on one or more `arguments`; at once if they are all constants.
pub(super) fn apply(
    name: impl Into<String>,
    arguments: impl IntoIterator<Item = Operand>,
    result: SqlType,
    kernel: impl Fn(&[ArrayRef]) -> Result<ArrayRef> + Send + Sync + 'static,
) -> Result<Operand> {
    let (exprs, arguments): (Vec<_>, Vec<_>) =
        arguments.into_iter().map(Operand::settle).collect::<Result<_>>()?;
    // A failure is left for run time, which a CASE may never let it reach.
    if let Some(Ok(value)) = constants(&exprs).map(|constants| kernel(&constants)) {
        let value = Operand::first_of(&value, result)?;
        if let Some(made) = value.value().and_then(large) {
            let given = exprs.iter().map(|expr| Extent::of(expr).bytes).sum();
            Extent { bytes: made.saturating_sub(given), ..Extent::default() }.copy(1)?;
        }
        return Ok(value);
    }
    let signature = Signature::any(arguments.len(), Volatility::Immutable);
    let (name, kernel) = (name.into(), Box::new(kernel));
    let function = Builtin { name, arguments, result: result.clone(), signature, kernel };
    Ok(Operand::Typed(ScalarUDF::new_from_impl(function).call(exprs), result))
}

/// Raises the error that [`apply`] left for run time, if `expr` cannot avoid it.
pub(super) fn check_constant(expr: &Expr) -> Result<()> {
    let Some((function, arguments)) = Builtin::of(expr) else { return Ok(()) };
    arguments.iter().try_for_each(check_constant)?;
    constants(arguments).map_or(Ok(()), |constants| (function.kernel)(&constants).map(drop))
}

fn constants(exprs: &[Expr]) -> Option<Vec<ArrayRef>> {
    exprs.iter().map(|expr| expr.as_literal()?.to_array().ok()).collect()
}

impl Builtin {
    /// The builtin that `expr` calls, and its arguments.
    pub fn of(expr: &Expr) -> Option<(&Self, &[Expr])> {
        let Expr::ScalarFunction(call) = expr else { return None };
        Some((Self::behind(&call.func)?, &call.args))
    }

    /// The builtin that `function` is, if it is one.
    pub fn behind(function: &ScalarUDF) -> Option<&Self> {
        let function: &dyn std::any::Any = function.inner().as_ref();
        function.downcast_ref()
    }

    /// Its results for so many `rows`.
    pub fn run(&self, arguments: &[ColumnarValue], rows: usize) -> DataFusionResult<ColumnarValue> {
        if rows == 0 {
            return Ok(ColumnarValue::Array(new_empty_array(&self.result.arrow())));
        }
        // The optimizer tries conditions out on a NULL without a type, and takes an error for "no".
        if arguments.iter().any(|argument| argument.data_type().is_null()) {
            return Err(to_datafusion(Error::internal("an argument without a type")));
        }
        let constants = arguments.iter().filter_map(|argument| match argument {
            ColumnarValue::Scalar(value) => Some(value),
            ColumnarValue::Array(_) => None,
        });
        let is_constant = constants.clone().count() == arguments.len();
        let at_once = SPREAD_BYTES / constants.map(ScalarValue::size).sum::<usize>().max(1);
        if !is_constant && at_once < rows {
            return self.run_in_pieces(arguments, rows, at_once.max(1)).map(ColumnarValue::Array);
        }
        let columns = ColumnarValue::values_to_arrays(arguments)?;
        let result = (self.kernel)(&columns).map_err(to_datafusion)?;
        check_made(&result).map_err(to_datafusion)?;
        if is_constant {
            return Ok(ColumnarValue::Scalar(ScalarValue::try_from_array(&result, 0)?));
        }
        Ok(ColumnarValue::Array(result))
    }

    /// A kernel takes a copy of each constant for each row, so large ones serve a few rows at a time.
    #[cold]
    fn run_in_pieces(
        &self,
        arguments: &[ColumnarValue],
        rows: usize,
        at_once: usize,
    ) -> DataFusionResult<ArrayRef> {
        let column = |argument: &ColumnarValue| match argument {
            ColumnarValue::Scalar(value) => Ok((value.to_array_of_size(at_once)?, false)),
            ColumnarValue::Array(column) => Ok((Arc::clone(column), true)),
        };
        let columns: Vec<_> = arguments.iter().map(column).collect::<DataFusionResult<_>>()?;
        let (mut results, mut bytes) = (Vec::new(), 0);
        for start in (0..rows).step_by(at_once) {
            let piece = columns.iter().map(|(column, moves)| {
                column.slice(if *moves { start } else { 0 }, at_once.min(rows - start))
            });
            let result = (self.kernel)(&piece.collect::<Vec<_>>()).map_err(to_datafusion)?;
            bytes += result.to_data().get_slice_memory_size()?;
            check_column(bytes).map_err(to_datafusion)?;
            results.push(result);
        }
        Ok(concat(&results.iter().map(AsRef::as_ref).collect::<Vec<_>>())?)
    }

    fn identity(&self) -> (&str, &[SqlType], &SqlType) {
        (&self.name, &self.arguments, &self.result)
    }
}

impl ScalarUDFImpl for Builtin {
    fn name(&self) -> &str {
        &self.name
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, _: &[DataType]) -> DataFusionResult<DataType> {
        Ok(self.result.arrow())
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> DataFusionResult<ColumnarValue> {
        self.run(&call.args, call.number_rows)
    }
}

impl PartialEq for Builtin {
    fn eq(&self, other: &Self) -> bool {
        self.identity() == other.identity()
    }
}

impl Eq for Builtin {}

impl Hash for Builtin {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.identity().hash(state);
    }
}

impl fmt::Debug for Builtin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.identity().fmt(f)
    }
}

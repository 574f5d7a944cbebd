//! Kernels of our own, as DataFusion scalar functions.
//!
//! Types are settled before a kernel is chosen, so each call gets a function made for exactly its
//! argument types, and the kernel is a plain closure from columns to a column. A kernel never looks
//! at the value under a NULL, and a row's result or error depends on that row alone: views rely on
//! that to find the rows that fail.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, ArrowPrimitiveType, AsArray, BinaryBuilder, BooleanArray,
    BooleanBufferBuilder, ListBuilder, NullBufferBuilder, PrimitiveArray, StringArray,
    StringBuilder, new_empty_array,
};
use arrow::buffer::{NullBuffer, OffsetBuffer};
use arrow::datatypes::DataType;
use datafusion::common::{Result as DataFusionResult, ScalarValue};
use datafusion::logical_expr::{
    ColumnarValue, Expr, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, Volatility,
};
use freshet_types::{Error, Result, SqlState, SqlType};

use super::Operand;
use crate::planner::to_datafusion;

/// The most text, in bytes, that a function may yield for one batch: half of what Arrow can hold.
const MAX_TEXT_BYTES: usize = 1 << 30;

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
        return Operand::first_of(&value, result);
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
        let function: &dyn std::any::Any = call.func.inner().as_ref();
        Some((function.downcast_ref()?, &call.args))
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
        if call.number_rows == 0 {
            return Ok(ColumnarValue::Array(new_empty_array(&self.result.arrow())));
        }
        // The optimizer tries conditions out on a NULL without a type, and takes an error for "no".
        if call.args.iter().any(|argument| argument.data_type().is_null()) {
            return Err(to_datafusion(Error::internal("an argument without a type")));
        }
        let columns = ColumnarValue::values_to_arrays(&call.args)?;
        let result = (self.kernel)(&columns).map_err(to_datafusion)?;
        if call.args.iter().all(|argument| matches!(argument, ColumnarValue::Scalar(_))) {
            return Ok(ColumnarValue::Scalar(ScalarValue::try_from_array(&result, 0)?));
        }
        Ok(ColumnarValue::Array(result))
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

/// The values of a column of fixed width. Times and timestamps read as `i64`, dates as `i32`.
pub(super) fn values<T: arrow::datatypes::ArrowNativeType>(
    column: &ArrayRef,
) -> arrow::buffer::ScalarBuffer<T> {
    let data = column.to_data();
    arrow::buffer::ScalarBuffer::new(data.buffers()[0].clone(), data.offset(), data.len())
}

/// A column of text.
pub(super) fn strings(column: &ArrayRef) -> &StringArray {
    column.as_string()
}

/// The rows in which any of `columns` is NULL.
pub(super) fn any_null(columns: &[ArrayRef]) -> Option<NullBuffer> {
    columns.iter().fold(None, |nulls, column| NullBuffer::union(nulls.as_ref(), column.nulls()))
}

/// A column of `ty` with `compute(row)` in each row where no argument is NULL.
pub(super) fn strict<T: ArrowPrimitiveType>(
    arguments: &[ArrayRef],
    ty: &SqlType,
    mut compute: impl FnMut(usize) -> Result<T::Native>,
) -> Result<ArrayRef> {
    let nulls = any_null(arguments);
    let mut results = vec![T::Native::default(); arguments[0].len()];
    match &nulls {
        None => {
            for (row, result) in results.iter_mut().enumerate() {
                *result = compute(row)?;
            }
        }
        Some(nulls) => {
            for row in nulls.valid_indices() {
                results[row] = compute(row)?;
            }
        }
    }
    retype(&PrimitiveArray::<T>::new(results.into(), nulls), ty)
}

/// As [`strict`], for a column of booleans.
pub(super) fn strict_bool(
    arguments: &[ArrayRef],
    mut compute: impl FnMut(usize) -> Result<bool>,
) -> Result<ArrayRef> {
    let nulls = any_null(arguments);
    let mut results = BooleanBufferBuilder::new(arguments[0].len());
    for row in 0..arguments[0].len() {
        results.append(nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row)) && compute(row)?);
    }
    Ok(Arc::new(BooleanArray::new(results.finish(), nulls)))
}

/// As [`strict`], for a column of byte strings.
pub(super) fn strict_bytes(
    arguments: &[ArrayRef],
    mut write: impl FnMut(usize, &mut Vec<u8>) -> Result<()>,
) -> Result<ArrayRef> {
    let (nulls, mut column, mut bytes) = (any_null(arguments), BinaryBuilder::new(), Vec::new());
    for row in 0..arguments[0].len() {
        if nulls.as_ref().is_some_and(|nulls| nulls.is_null(row)) {
            column.append_null();
            continue;
        }
        bytes.clear();
        write(row, &mut bytes)?;
        check_text_size(column.values_slice().len() + bytes.len())?;
        column.append_value(&bytes);
    }
    Ok(Arc::new(column.finish()))
}

/// A column of arrays of text, with what `fill(row, elements)` appends, in each row where none of
/// `required` is NULL and it returns true.
pub(super) fn text_arrays(
    required: &[ArrayRef],
    mut fill: impl FnMut(usize, &mut StringBuilder) -> Result<bool>,
) -> Result<ArrayRef> {
    let (nulls, mut column) = (any_null(required), ListBuilder::new(StringBuilder::new()));
    for row in 0..required[0].len() {
        let is_valid =
            nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row)) && fill(row, column.values())?;
        check_text_size(column.values().values_slice().len())?;
        column.append(is_valid);
    }
    Ok(Arc::new(column.finish()))
}

/// The same values as a column of `ty`, which must have the same width.
pub(super) fn retype(column: &dyn Array, ty: &SqlType) -> Result<ArrayRef> {
    let data = column.to_data().into_builder().data_type(ty.arrow()).build()?;
    Ok(arrow::array::make_array(data))
}

/// A column of text with what `write(row, text)` writes, in each row where none of `required` is
/// NULL and it returns true.
pub(super) fn strict_text(
    rows: usize,
    required: &[ArrayRef],
    mut write: impl FnMut(usize, &mut Vec<u8>) -> Result<bool>,
) -> Result<ArrayRef> {
    let (nulls, mut present) = (any_null(required), NullBufferBuilder::new(rows));
    let (mut bytes, mut ends) = (Vec::with_capacity(rows * 8), Vec::with_capacity(rows + 1));
    let mut text = Vec::new();
    ends.push(0);
    for row in 0..rows {
        text.clear();
        let has_value =
            nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row)) && write(row, &mut text)?;
        if has_value {
            check_text_size(bytes.len() + text.len())?;
            bytes.extend_from_slice(&text);
        }
        present.append(has_value);
        ends.push(bytes.len() as i32);
    }
    // This checks the encoding of all rows in one pass.
    let column =
        StringArray::try_new(OffsetBuffer::new(ends.into()), bytes.into(), present.finish());
    Ok(Arc::new(column.map_err(|_| {
        let message = "invalid byte sequence for encoding \"UTF8\"";
        Error::new(SqlState::CHARACTER_NOT_IN_REPERTOIRE, message)
    })?))
}

/// Refuses to build more than [`MAX_TEXT_BYTES`] of text.
#[inline]
pub(super) fn check_text_size(bytes: usize) -> Result<()> {
    if bytes > MAX_TEXT_BYTES {
        return Err(Error::new(SqlState::PROGRAM_LIMIT_EXCEEDED, "requested length too large"));
    }
    Ok(())
}

/// Remembers what the last text parsed to. Units, zones and patterns are nearly always constants,
/// so this parses them once for a batch.
pub(super) struct LastParsed<'a, T>(Option<(&'a str, T)>);

impl<'a, T> LastParsed<'a, T> {
    pub fn new() -> Self {
        Self(None)
    }

    #[inline]
    pub fn get(&mut self, text: &'a str, parse: impl FnOnce(&'a str) -> Result<T>) -> Result<&T> {
        self.0.take_if(|(last, _)| *last != text);
        match &mut self.0 {
            Some((_, parsed)) => Ok(parsed),
            empty => Ok(&empty.insert((text, parse(text)?)).1),
        }
    }
}

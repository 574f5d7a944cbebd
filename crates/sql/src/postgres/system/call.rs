//! Calls of the functions that read the catalog or the session: planned from their signatures, and
//! computed from the [`Viewpoint`] of each execution.

use std::hash::{Hash, Hasher};

use arrow::array::ArrayRef;
use arrow::datatypes::DataType;
use datafusion::common::{Result as DataFusionResult, ScalarValue};
use datafusion::logical_expr::{
    ColumnarValue, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, Volatility,
};
use freshet_types::{Error, Result, SqlState, SqlType, SystemType, text};

use super::cells::{Column, declared_type};
use super::functions::{Arguments, Function, all};
use super::{Viewpoint, column_names};
use crate::planner::to_datafusion;
use crate::postgres::functions::no_function;
use crate::postgres::types::{base, is_string};
use crate::postgres::{Coercion, Operand};

/// Whether `name` is that of one of these functions.
pub(crate) fn exists(name: &str) -> bool {
    all().any(|function| function.name == name)
        || column_names(name).is_some()
        || name == "pg_typeof"
}

/// `name(arguments)`, if it is one of these functions.
pub(crate) fn call(name: &str, arguments: &[Operand]) -> Option<Result<Operand>> {
    let mut named = all().filter(|function| function.name == name).peekable();
    named.peek()?;
    let fitting = named.find_map(|function| Some((function, parameters(function, arguments)?)));
    Some(match fitting {
        Some((function, types)) => plan(function, types, arguments),
        None => Err(no_function(name, arguments)),
    })
}

/// `operand::kind`, for a reference such as `regclass`.
pub(crate) fn reference_to(kind: SystemType, operand: Operand) -> Result<Operand> {
    if operand.ty() == Some(&SqlType::System(kind)) {
        return Ok(operand);
    }
    let source = operand.type_name();
    call(kind.name(), &[operand]).and_then(Result::ok).ok_or_else(|| {
        Error::new(SqlState::CANNOT_COERCE, format!("cannot cast type {source} to {}", kind.name()))
    })
}

/// The types in which `function` takes `arguments`, if it does.
fn parameters(function: &Function, arguments: &[Operand]) -> Option<Vec<SqlType>> {
    let (required, optional) =
        function.parameters.split_once('|').unwrap_or((function.parameters, ""));
    let mut declared = required.split_whitespace().chain(optional.split_whitespace());
    if arguments.len() < required.split_whitespace().count() {
        return None;
    }
    let taken_as = |argument: &Operand| {
        let ty = match declared.next()? {
            "object" if argument.ty().is_none_or(is_string) => SqlType::Text,
            "object" => SqlType::OID,
            name => declared_type(name).ok()?,
        };
        argument.converts_to(&ty, Coercion::Implicit).then(|| base(&ty))
    };
    arguments.iter().map(taken_as).collect()
}

fn plan(
    function: &'static Function,
    types: Vec<SqlType>,
    arguments: &[Operand],
) -> Result<Operand> {
    let exprs = arguments.iter().zip(&types).map(|(it, ty)| it.clone().coerce(ty)?.into_expr());
    let (exprs, result) = (exprs.collect::<Result<_>>()?, declared_type(function.result)?);
    let volatility = if function.has_effect { Volatility::Volatile } else { Volatility::Stable };
    let signature = Signature::exact(types.iter().map(SqlType::arrow).collect(), volatility);
    let call = CatalogCall { function, types, result: result.clone(), signature };
    Ok(Operand::Typed(ScalarUDF::new_from_impl(call).call(exprs), result))
}

/// One of the functions, for one list of argument types.
#[derive(Debug)]
struct CatalogCall {
    function: &'static Function,
    types: Vec<SqlType>,
    result: SqlType,
    signature: Signature,
}

impl CatalogCall {
    fn compute(
        &self,
        viewpoint: &Viewpoint,
        columns: &[ArrayRef],
        rows: usize,
    ) -> Result<ArrayRef> {
        let writers = columns.iter().zip(&self.types).map(|(it, ty)| text::Writer::new(it, ty));
        let writers: Vec<_> = writers.collect::<Result<_>>()?;
        let mut results = Column::new(&self.result);
        for row in 0..rows {
            let value = |writer: &text::Writer| {
                let mut text = Vec::new();
                writer.write(row, &mut text);
                (!writer.is_null(row)).then(|| String::from_utf8_lossy(&text).into_owned())
            };
            let values: Vec<_> = writers.iter().map(value).collect();
            let result = match values.iter().take(self.function.strict).any(Option::is_none) {
                true => None,
                false => (self.function.compute)(viewpoint, &Arguments::new(values, &self.types))?,
            };
            results.push(result.as_deref())?;
        }
        Ok(results.finish(viewpoint))
    }
}

impl ScalarUDFImpl for CatalogCall {
    fn name(&self) -> &str {
        self.function.name
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, _: &[DataType]) -> DataFusionResult<DataType> {
        Ok(self.result.arrow())
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> DataFusionResult<ColumnarValue> {
        let viewpoint = call.config_options.extensions.get::<Viewpoint>().ok_or_else(|| {
            to_datafusion(Error::unsupported(format!("{}() has no value here", self.name())))
        })?;
        let is_constant = call.number_rows > 0
            && call.args.iter().all(|argument| matches!(argument, ColumnarValue::Scalar(_)));
        let rows = if is_constant { 1 } else { call.number_rows };
        let columns = call.args.iter().map(|argument| argument.to_array(rows));
        let columns = columns.collect::<DataFusionResult<Vec<_>>>()?;
        let result = self.compute(viewpoint, &columns, rows).map_err(to_datafusion)?;
        Ok(match is_constant {
            true => ColumnarValue::Scalar(ScalarValue::try_from_array(&result, 0)?),
            false => ColumnarValue::Array(result),
        })
    }
}

impl PartialEq for CatalogCall {
    fn eq(&self, other: &Self) -> bool {
        (self.name(), &self.types) == (other.name(), &other.types)
    }
}

impl Eq for CatalogCall {}

impl Hash for CatalogCall {
    fn hash<H: Hasher>(&self, state: &mut H) {
        (self.name(), &self.types).hash(state);
    }
}

//! `pg_sleep`, which waits without holding a thread, and ends as soon as its query is dropped.

use std::sync::Arc;
use std::time::Duration;

use arrow::array::{AsArray, StringArray};
use arrow::datatypes::{DataType, Float64Type};
use async_trait::async_trait;
use datafusion::common::Result as DataFusionResult;
use datafusion::logical_expr::async_udf::{AsyncScalarUDF, AsyncScalarUDFImpl};
use datafusion::logical_expr::{
    ColumnarValue, ScalarFunctionArgs, ScalarUDFImpl, Signature, Volatility,
};
use freshet_types::{Error, Result, SqlType};

use super::{Overload, rewrite};
use crate::planner::to_datafusion;
use crate::postgres::Operand;

pub const FUNCTIONS: &[Overload] = &[rewrite("pg_sleep", &[SqlType::Double], sleep)];

/// There is no type `void`, so the result is text that prints as that does.
fn sleep(arguments: Vec<Operand>) -> Result<Operand> {
    let function = AsyncScalarUDF::new(Arc::new(Sleep(Signature::any(1, Volatility::Volatile))));
    let seconds = arguments.into_iter().map(Operand::into_expr).collect::<Result<_>>()?;
    Ok(Operand::Typed(function.into_scalar_udf().call(seconds), SqlType::Text))
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct Sleep(Signature);

impl ScalarUDFImpl for Sleep {
    fn name(&self) -> &str {
        "pg_sleep"
    }

    fn signature(&self) -> &Signature {
        &self.0
    }

    fn return_type(&self, _: &[DataType]) -> DataFusionResult<DataType> {
        Ok(DataType::Utf8)
    }

    fn invoke_with_args(&self, _: ScalarFunctionArgs) -> DataFusionResult<ColumnarValue> {
        Err(to_datafusion(Error::unsupported("pg_sleep() is not supported here")))
    }
}

#[async_trait]
impl AsyncScalarUDFImpl for Sleep {
    async fn invoke_async_with_args(
        &self,
        call: ScalarFunctionArgs,
    ) -> DataFusionResult<ColumnarValue> {
        let seconds = call.args[0].to_array(call.number_rows)?;
        let seconds = seconds.as_primitive::<Float64Type>();
        let total: f64 = seconds.iter().flatten().filter(|seconds| *seconds > 0.0).sum();
        tokio::time::sleep(Duration::try_from_secs_f64(total.abs()).unwrap_or(Duration::MAX)).await;
        let nothing: StringArray = seconds.iter().map(|seconds| seconds.map(|_| "")).collect();
        Ok(ColumnarValue::Array(Arc::new(nothing)))
    }
}

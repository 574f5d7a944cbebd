//! `now()`: the time at which the statement's transaction began.
//!
//! It stays a call in an analysed plan, where a view can see and refuse it, and becomes a constant
//! when the plan is simplified for one execution.

use std::sync::{Arc, LazyLock};

use arrow::datatypes::DataType;
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::simplify::{ExprSimplifyResult, SimplifyContext};
use datafusion::logical_expr::{
    ColumnarValue, Expr, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, Volatility, lit,
};
use freshet_types::{Error, SqlType};

use crate::planner::to_datafusion;
use crate::postgres::Operand;

/// `now()`.
pub fn now() -> Operand {
    static NOW: LazyLock<ScalarUDF> =
        LazyLock::new(|| ScalarUDF::new_from_impl(Now(Signature::nullary(Volatility::Stable))));
    Operand::Typed(NOW.call(Vec::new()), SqlType::TimestampTz)
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct Now(Signature);

impl ScalarUDFImpl for Now {
    fn name(&self) -> &str {
        "now"
    }

    fn signature(&self) -> &Signature {
        &self.0
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(SqlType::TimestampTz.arrow())
    }

    fn simplify(
        &self,
        arguments: Vec<Expr>,
        context: &SimplifyContext,
    ) -> Result<ExprSimplifyResult> {
        let Some(start) = context.query_execution_start_time() else {
            return Ok(ExprSimplifyResult::Original(arguments));
        };
        let zone = Some(Arc::from(SqlType::UTC));
        Ok(ExprSimplifyResult::Simplified(lit(ScalarValue::TimestampMicrosecond(
            Some(start.timestamp_micros()),
            zone,
        ))))
    }

    fn invoke_with_args(&self, _: ScalarFunctionArgs) -> Result<ColumnarValue> {
        Err(to_datafusion(Error::unsupported("now() has no value here")))
    }
}

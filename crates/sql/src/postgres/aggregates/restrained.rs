//! Aggregates of DataFusion, without the shortcuts that give wrong answers for them.
//!
//! To save a sort, it runs a window backwards, and `array_agg` and `string_agg` then list their
//! values backwards. Its `bit_xor` ignores `DISTINCT` under `GROUP BY`, and gives 0 for a moving
//! frame that has only NULLs left. All `bit_` aggregates panic on the keys of an `ORDER BY`.

use std::sync::Arc;

use arrow::datatypes::{DataType, FieldRef};
use datafusion::common::Result;
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::utils::AggregateOrderSensitivity;
use datafusion::logical_expr::{
    Accumulator, AggregateUDF, AggregateUDFImpl, GroupsAccumulator, Signature,
};
use freshet_types::Error;

use crate::planner::to_datafusion;

/// `function`, restrained if it needs to be.
pub fn restrained(function: &Arc<AggregateUDF>) -> Arc<AggregateUDF> {
    match function.name() {
        "array_agg" | "string_agg" | "bit_and" | "bit_or" | "bit_xor" => {
            Arc::new(Restrained(Arc::clone(function)).into())
        }
        _ => Arc::clone(function),
    }
}

/// It does not pass on `reverse_expr`, and so cannot be reversed.
#[derive(Debug, PartialEq, Eq, Hash)]
struct Restrained(Arc<AggregateUDF>);

impl AggregateUDFImpl for Restrained {
    fn name(&self) -> &str {
        self.0.name()
    }

    fn signature(&self) -> &Signature {
        self.0.signature()
    }

    fn return_type(&self, arguments: &[DataType]) -> Result<DataType> {
        self.0.return_type(arguments)
    }

    /// The lists come here only before `OVER`, where a call has no `ORDER BY` of its own.
    fn order_sensitivity(&self) -> AggregateOrderSensitivity {
        AggregateOrderSensitivity::Insensitive
    }

    fn state_fields(&self, call: StateFieldsArgs) -> Result<Vec<FieldRef>> {
        self.0.state_fields(call)
    }

    fn accumulator(&self, call: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        self.0.accumulator(call)
    }

    fn create_sliding_accumulator(&self, call: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        if self.name() == "array_agg" {
            return self.0.create_sliding_accumulator(call);
        }
        let message = format!("{}() is not supported over a frame whose start moves", self.name());
        let hint = "Start the frame at UNBOUNDED PRECEDING.";
        Err(to_datafusion(Error::unsupported(message).with_hint(hint)))
    }

    fn groups_accumulator_supported(&self, call: AccumulatorArgs) -> bool {
        !call.is_distinct && self.0.groups_accumulator_supported(call)
    }

    fn create_groups_accumulator(
        &self,
        call: AccumulatorArgs,
    ) -> Result<Box<dyn GroupsAccumulator>> {
        self.0.create_groups_accumulator(call)
    }
}

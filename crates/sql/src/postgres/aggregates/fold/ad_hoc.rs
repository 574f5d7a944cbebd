//! A user's aggregate as a DataFusion function.
//!
//! DataFusion merges partial results wherever a plan has several partitions or spills, and two
//! states cannot be merged. So a group's rows are kept until its result is asked for.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BinaryArray};
use arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::common::utils::SingleRowListArrayBuilder;
use datafusion::common::{Result as DataFusionResult, ScalarValue};
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::{
    Accumulator, AggregateUDF, AggregateUDFImpl, Signature, Volatility,
};
use freshet_types::{Packed, Result, row};

use super::Fold;
use crate::planner::to_datafusion;
use crate::postgres::room::check_column;

pub(super) fn function(fold: Fold) -> AggregateUDF {
    Function(Arc::new(fold), Signature::variadic_any(Volatility::Immutable)).into()
}

impl Fold {
    /// The fold that `function` runs, if it is a user's aggregate.
    pub(crate) fn of(function: &AggregateUDF) -> Option<&Arc<Self>> {
        let function: &dyn std::any::Any = function.inner().as_ref();
        Some(&function.downcast_ref::<Function>()?.0)
    }
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct Function(Arc<Fold>, Signature);

impl Function {
    fn folding(&self, is_moving: bool) -> DataFusionResult<Box<dyn Accumulator>> {
        let fold = Arc::clone(&self.0);
        Ok(Box::new(Folding { fold, is_moving, progress: None, rows: Packed::new(), first: 0 }))
    }
}

impl AggregateUDFImpl for Function {
    fn name(&self) -> &str {
        self.0.name()
    }

    fn signature(&self) -> &Signature {
        &self.1
    }

    fn return_type(&self, _: &[DataType]) -> DataFusionResult<DataType> {
        Ok(self.0.state_type().arrow())
    }

    fn default_value(&self, _: &DataType) -> DataFusionResult<ScalarValue> {
        Ok(self.0.definition.initial.clone())
    }

    fn state_fields(&self, call: StateFieldsArgs) -> DataFusionResult<Vec<FieldRef>> {
        let rows = DataType::new_list(DataType::Binary, true);
        Ok(vec![Arc::new(Field::new(format!("{}[state]", call.name), rows, true))])
    }

    fn accumulator(&self, _: AccumulatorArgs) -> DataFusionResult<Box<dyn Accumulator>> {
        self.folding(false)
    }

    fn create_sliding_accumulator(
        &self,
        _: AccumulatorArgs,
    ) -> DataFusionResult<Box<dyn Accumulator>> {
        self.folding(true)
    }
}

/// One group, or one frame after another.
#[derive(Debug)]
struct Folding {
    fold: Arc<Fold>,
    /// Rows leave a moving frame, so each result is folded afresh.
    is_moving: bool,
    /// What the last result made of the rows before `rows`.
    progress: Option<Vec<ArrayRef>>,
    /// The row encoding of the inputs, of which those before `first` have left the frame.
    rows: Packed,
    first: usize,
}

impl Folding {
    fn keep<'a>(&mut self, rows: impl Iterator<Item = &'a [u8]>) -> DataFusionResult<()> {
        self.rows.extend(rows);
        check_column(self.rows.byte_len()).map_err(to_datafusion)
    }

    fn current(&mut self) -> Result<ArrayRef> {
        let rows = (self.first..self.rows.len()).map(|row| self.rows.get(row));
        let inputs = row::decode(&self.fold.input_types(), rows)?;
        let mut progress = self.progress.take().map_or_else(|| self.fold.start(1), Ok)?;
        for row in 0..inputs[0].len() {
            let inputs: Vec<_> = inputs.iter().map(|column| column.slice(row, 1)).collect();
            progress = self.fold.step(&progress, &inputs)?;
        }
        let state = Arc::clone(&progress[0]);
        if !self.is_moving {
            (self.progress, self.rows) = (Some(progress), Packed::new());
        }
        Ok(state)
    }
}

impl Accumulator for Folding {
    fn update_batch(&mut self, columns: &[ArrayRef]) -> DataFusionResult<()> {
        self.keep(row::encode(columns, columns[0].len()).map_err(to_datafusion)?.iter())
    }

    fn supports_retract_batch(&self) -> bool {
        self.is_moving
    }

    fn retract_batch(&mut self, columns: &[ArrayRef]) -> DataFusionResult<()> {
        self.first += columns[0].len();
        Ok(())
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> DataFusionResult<()> {
        let mut states = states[0].as_list::<i32>().iter().flatten();
        states.try_for_each(|rows| self.keep(rows.as_binary::<i32>().iter().flatten()))
    }

    fn state(&mut self) -> DataFusionResult<Vec<ScalarValue>> {
        let rows = Arc::new(BinaryArray::from_iter_values(self.rows.iter()));
        Ok(vec![SingleRowListArrayBuilder::new(rows).build_list_scalar()])
    }

    fn evaluate(&mut self) -> DataFusionResult<ScalarValue> {
        ScalarValue::try_from_array(&self.current().map_err(to_datafusion)?, 0)
    }

    fn size(&self) -> usize {
        size_of::<Self>() + self.rows.byte_len() + self.rows.len() * size_of::<usize>()
    }
}

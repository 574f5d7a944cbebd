//! The simple aggregates that [composed](super::composed) ones are made of, and how an ad hoc query
//! computes them. Each skips NULLs, and yields `bytea`, or NULL for no values.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, new_empty_array};
use arrow::compute::concat;
use arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::common::utils::SingleRowListArrayBuilder;
use datafusion::common::{Result as DataFusionResult, ScalarValue};
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::{
    Accumulator, AggregateUDF, AggregateUDFImpl, Signature, Volatility,
};
use freshet_types::Result;

use super::buffered::distinct;
use super::list::ListWriter;
use super::moments::Moments;
use super::ordered::Quantile;
use crate::planner::to_datafusion;
use crate::postgres::room::check_column;

/// What is kept of a group's values.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Summary {
    /// The saved [`Moments`] of numbers.
    Moments,
    /// The values of entries, in order, as a [`ListWriter`] writes them.
    List,
    /// The same where no order was asked for: an ad hoc query lists values as they come.
    Bag,
    /// The entry at a place in the order.
    Percentile(Quantile),
    /// The first of the most frequent entries.
    Mode,
}

impl Summary {
    /// Its name in `EXPLAIN`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Moments => "moments",
            Self::List => "list",
            Self::Bag => "bag",
            Self::Percentile(place) => place.name(),
            Self::Mode => "mode",
        }
    }

    /// The summary that `function` computes, if it is one.
    pub(crate) fn of(function: &AggregateUDF) -> Option<Self> {
        let function: &dyn std::any::Any = function.inner().as_ref();
        Some(function.downcast_ref::<Function>()?.0)
    }

    pub(super) fn function(self) -> Arc<AggregateUDF> {
        Arc::new(Function(self, Signature::variadic_any(Volatility::Immutable)).into())
    }

    fn compute(self, values: &ArrayRef, is_distinct: bool) -> Result<Option<Vec<u8>>> {
        if self == Self::Moments {
            // Only with `DISTINCT` are the values gathered for these.
            let mut running = Running::default();
            running.add(&distinct(values)?)?;
            return Ok(running.0.saved());
        }
        let mut entries: Vec<_> = values.as_binary::<i32>().iter().flatten().collect();
        if entries.is_empty() {
            return Ok(None);
        }
        if let Self::Percentile(place) = self {
            let index = place.index(entries.len() as i64) as usize;
            return Ok(Some(entries.select_nth_unstable(index).1.to_vec()));
        }
        if self != Self::Bag {
            entries.sort_unstable();
        }
        if self == Self::Mode {
            let longest = entries.chunk_by(|a, b| a == b).rev().max_by_key(|run| run.len());
            return Ok(longest.map(|run| run[0].to_vec()));
        }
        let mut list = Vec::new();
        let mut writer = ListWriter::new(&mut list, is_distinct);
        entries.into_iter().try_for_each(|entry| writer.push(entry, 1))?;
        Ok(Some(list))
    }
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct Function(Summary, Signature);

impl AggregateUDFImpl for Function {
    fn name(&self) -> &str {
        self.0.name()
    }

    fn signature(&self) -> &Signature {
        &self.1
    }

    fn return_type(&self, _: &[DataType]) -> DataFusionResult<DataType> {
        Ok(DataType::Binary)
    }

    fn state_fields(&self, call: StateFieldsArgs) -> DataFusionResult<Vec<FieldRef>> {
        let ty = match self.0 {
            Summary::Moments if !call.is_distinct => DataType::Binary,
            _ => DataType::new_list(call.input_fields[0].data_type().clone(), true),
        };
        Ok(vec![Arc::new(Field::new(format!("{}[state]", call.name), ty, true))])
    }

    fn accumulator(&self, call: AccumulatorArgs) -> DataFusionResult<Box<dyn Accumulator>> {
        let (summary, is_distinct) = (self.0, call.is_distinct);
        if summary == Summary::Moments && !is_distinct {
            return Ok(Box::new(Running::default()));
        }
        let pieces = vec![new_empty_array(call.expr_fields[0].data_type())];
        Ok(Box::new(Gathered { summary, is_distinct, pieces, bytes: 0 }))
    }
}

/// The moments of the values so far.
#[derive(Debug, Default)]
struct Running(Moments);

impl Running {
    fn add(&mut self, values: &ArrayRef) -> Result<()> {
        Moments::each(values, |_, number| self.0.add(number, 1))
    }
}

impl Accumulator for Running {
    fn update_batch(&mut self, columns: &[ArrayRef]) -> DataFusionResult<()> {
        self.add(&columns[0]).map_err(to_datafusion)
    }

    fn supports_retract_batch(&self) -> bool {
        true
    }

    fn retract_batch(&mut self, columns: &[ArrayRef]) -> DataFusionResult<()> {
        Moments::each(&columns[0], |_, number| self.0.add(number, -1)).map_err(to_datafusion)
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> DataFusionResult<()> {
        let mut states = states[0].as_binary::<i32>().iter().flatten();
        states.try_for_each(|saved| self.0.absorb(saved)).map_err(to_datafusion)
    }

    fn state(&mut self) -> DataFusionResult<Vec<ScalarValue>> {
        Ok(vec![self.evaluate()?])
    }

    fn evaluate(&mut self) -> DataFusionResult<ScalarValue> {
        Ok(ScalarValue::Binary(self.0.saved()))
    }

    fn size(&self) -> usize {
        self.0.memory()
    }
}

/// All the values so far.
#[derive(Debug)]
struct Gathered {
    summary: Summary,
    is_distinct: bool,
    pieces: Vec<ArrayRef>,
    bytes: usize,
}

impl Gathered {
    fn all(&self) -> DataFusionResult<ArrayRef> {
        Ok(concat(&self.pieces.iter().map(AsRef::as_ref).collect::<Vec<_>>())?)
    }
}

impl Accumulator for Gathered {
    fn update_batch(&mut self, columns: &[ArrayRef]) -> DataFusionResult<()> {
        self.bytes += columns[0].to_data().get_slice_memory_size()?;
        self.pieces.push(Arc::clone(&columns[0]));
        check_column(self.bytes).map_err(to_datafusion)
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> DataFusionResult<()> {
        let mut states = states[0].as_list::<i32>().iter().flatten();
        states.try_for_each(|values| self.update_batch(&[values]))
    }

    fn state(&mut self) -> DataFusionResult<Vec<ScalarValue>> {
        Ok(vec![SingleRowListArrayBuilder::new(self.all()?).build_list_scalar()])
    }

    fn evaluate(&mut self) -> DataFusionResult<ScalarValue> {
        let summary = self.summary.compute(&self.all()?, self.is_distinct);
        summary.map(ScalarValue::Binary).map_err(to_datafusion)
    }

    fn size(&self) -> usize {
        size_of::<Self>() + self.bytes + self.pieces.capacity() * size_of::<ArrayRef>()
    }
}

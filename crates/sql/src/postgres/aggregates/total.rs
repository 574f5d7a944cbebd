//! `sum` and `avg` for ad hoc queries, with PostgreSQL's result types, and never wrapping.
//!
//! The state of a group is a sum and a count. Integers and numerics are summed in 128 bits, floats
//! as doubles, and intervals part by part. `min` and `max` of floats and intervals are here too,
//! as sums that keep the better addend: DataFusion's go wrong on NaN, infinity and mixed units.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, ArrowPrimitiveType};
use arrow::datatypes::{
    DataType, Decimal128Type, Field, FieldRef, Float64Type, IntervalMonthDayNano,
    IntervalMonthDayNanoType, i256,
};
use datafusion::common::Result as DataFusionResult;
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::utils::AggregateOrderSensitivity;
use datafusion::logical_expr::{
    Accumulator, AggregateUDF, AggregateUDFImpl, GroupsAccumulator, ReversedUDAF, Signature,
    Volatility,
};
use freshet_types::{Result, SqlType};

use super::buffered::Buffered;
use super::sums::{Groups, OneGroup, Sums};
use crate::planner::to_datafusion;
use crate::postgres::arithmetic::{Arithmetic, float_overflow};
use crate::postgres::kernel::{strict, values};
use crate::postgres::numeric::{self, Digits, Fit};
use crate::postgres::types::{is_float, is_number};
use crate::postgres::{cast, datetime};

/// Which aggregate.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Kind {
    Sum,
    Average,
    Least,
    Greatest,
}

/// Whether `function` takes numerics also as their unscaled values, in an `Int64` column.
pub fn takes_unscaled(function: &AggregateUDF) -> bool {
    function.inner().downcast_ref::<Total>().is_some()
}

/// An aggregate over one type.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Total {
    pub(super) kind: Kind,
    pub(super) input: SqlType,
    result: SqlType,
    signature: Signature,
}

impl Total {
    /// The aggregate, if there is one over `input`.
    pub fn new(kind: Kind, input: SqlType) -> Option<Self> {
        let result = match (kind, &input) {
            (_, SqlType::Interval)
            | (Kind::Sum | Kind::Least | Kind::Greatest, SqlType::Real | SqlType::Double) => {
                input.clone()
            }
            _ if !is_number(&input) => return None,
            (Kind::Sum, SqlType::SmallInt | SqlType::Integer) => SqlType::BigInt,
            (Kind::Sum, _) => numeric::sum_type(&input),
            _ if is_float(&input) => SqlType::Double,
            _ => numeric::result_type(Arithmetic::Divide, &input, &SqlType::BigInt),
        };
        Some(Self { kind, input, result, signature: Signature::any(1, Volatility::Immutable) })
    }

    pub fn result(&self) -> &SqlType {
        &self.result
    }

    fn sum_type(&self) -> DataType {
        match &self.input {
            SqlType::Interval => IntervalMonthDayNanoType::DATA_TYPE,
            input if is_float(input) => Float64Type::DATA_TYPE,
            _ => Decimal128Type::DATA_TYPE,
        }
    }

    pub(super) fn is_extreme(&self) -> bool {
        matches!(self.kind, Kind::Least | Kind::Greatest)
    }

    /// Empty sums for this many groups.
    pub(super) fn sums(&self, groups: usize) -> Box<dyn Groups> {
        match self.sum_type() {
            DataType::Float64 => Sums::<Float64Type>::boxed(self, groups, |column| {
                Ok(values(&arrow::compute::cast(column, &DataType::Float64)?))
            }),
            // The total of an average counts microseconds in the place of nanoseconds, since it
            // may well be longer than any interval.
            DataType::Interval(_) if self.kind == Kind::Average => {
                Sums::<IntervalMonthDayNanoType>::boxed(self, groups, |column| {
                    let coarse = |it: &IntervalMonthDayNano| {
                        IntervalMonthDayNano::new(it.months, it.days, it.nanoseconds / 1000)
                    };
                    Ok(values::<IntervalMonthDayNano>(column).iter().map(coarse).collect())
                })
            }
            DataType::Interval(_) => {
                Sums::<IntervalMonthDayNanoType>::boxed(self, groups, |column| Ok(values(column)))
            }
            _ => Sums::<Decimal128Type>::boxed(self, groups, cast::unscaled),
        }
    }

    /// The results for some groups. `sums` is NULL where the count is zero.
    pub(super) fn finish(&self, sums: ArrayRef, counts: &[i64]) -> Result<ArrayRef> {
        let (columns, ty) = (std::slice::from_ref(&sums), &self.result);
        match sums.data_type() {
            DataType::Float64 => {
                let totals = values::<f64>(&sums);
                let results = strict::<Float64Type>(columns, &SqlType::Double, |group| {
                    Ok(match totals[group] {
                        total if total.is_nan() => f64::NAN,
                        // The sum of -0 is -0, but the average is 0.
                        total if self.kind == Kind::Average => (total + 0.0) / counts[group] as f64,
                        total => total,
                    })
                })?;
                cast::column(&results, &SqlType::Double, ty, false)
            }
            DataType::Interval(_) if self.kind != Kind::Average => Ok(sums),
            DataType::Interval(_) => {
                let totals = values::<IntervalMonthDayNano>(&sums);
                strict::<IntervalMonthDayNanoType>(columns, ty, |group| {
                    let IntervalMonthDayNano { months, days, nanoseconds: micros } = totals[group];
                    datetime::mean_interval(
                        [months.into(), days.into(), micros.into()],
                        counts[group],
                    )
                })
            }
            _ => {
                let exact = if *ty == SqlType::BigInt { numeric::sum_type(ty) } else { ty.clone() };
                let (totals, fit) = (values::<i128>(&sums), Fit::of(&exact));
                let shift = Digits::of(&exact).scale - Digits::of(&self.input).scale;
                let results = strict::<Decimal128Type>(columns, &exact, |group| match self.kind {
                    Kind::Sum => fit.check(i256::from_i128(totals[group])),
                    _ => fit.check(numeric::quotient(totals[group], shift, counts[group].into())?),
                })?;
                cast::column(&results, &exact, ty, false)
            }
        }
    }

    pub(super) fn overflow(&self) -> datafusion::error::DataFusionError {
        to_datafusion(match self.input {
            SqlType::Interval => datetime::out_of_range("interval"),
            SqlType::Real | SqlType::Double => float_overflow(),
            _ => numeric::overflow(),
        })
    }
}

impl AggregateUDFImpl for Total {
    fn name(&self) -> &str {
        match self.kind {
            Kind::Sum => "sum",
            Kind::Average => "avg",
            Kind::Least => "min",
            Kind::Greatest => "max",
        }
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, _: &[DataType]) -> DataFusionResult<DataType> {
        Ok(self.result.arrow())
    }

    fn order_sensitivity(&self) -> AggregateOrderSensitivity {
        AggregateOrderSensitivity::Insensitive
    }

    fn reverse_expr(&self) -> ReversedUDAF {
        ReversedUDAF::Identical
    }

    fn state_fields(&self, call: StateFieldsArgs) -> DataFusionResult<Vec<FieldRef>> {
        let field =
            |part: &str, ty| Arc::new(Field::new(format!("{}[{part}]", call.name), ty, true));
        Ok(if call.is_distinct {
            vec![field("values", DataType::new_list(self.input.arrow(), true))]
        } else {
            vec![field("sum", self.sum_type()), field("count", DataType::Int64)]
        })
    }

    fn accumulator(&self, call: AccumulatorArgs) -> DataFusionResult<Box<dyn Accumulator>> {
        Ok(if call.is_distinct {
            Box::new(Buffered::new(self.clone(), call.is_distinct, false))
        } else {
            Box::new(OneGroup(self.sums(1)))
        })
    }

    /// Subtracting does not undo adding a float, nor an extreme, so those start afresh for each
    /// frame.
    fn create_sliding_accumulator(
        &self,
        call: AccumulatorArgs,
    ) -> DataFusionResult<Box<dyn Accumulator>> {
        Ok(if call.is_distinct || self.is_extreme() || is_float(&self.input) {
            Box::new(Buffered::new(self.clone(), call.is_distinct, true))
        } else {
            Box::new(OneGroup(self.sums(1)))
        })
    }

    fn groups_accumulator_supported(&self, call: AccumulatorArgs) -> bool {
        !call.is_distinct
    }

    fn create_groups_accumulator(
        &self,
        _: AccumulatorArgs,
    ) -> DataFusionResult<Box<dyn GroupsAccumulator>> {
        Ok(self.sums(0))
    }
}

//! The statistics of two variables: `corr`, `covar_pop`, `covar_samp` and the `regr_` family.
//!
//! All follow from the means and the sums of products about them. Those are only ever merged:
//! subtracting a row that leaves a frame would leave its rounding error, or its NaN, behind.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray};
use arrow::datatypes::{DataType, Field, FieldRef, Float64Type};
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::utils::AggregateOrderSensitivity;
use datafusion::logical_expr::{Accumulator, AggregateUDFImpl, Signature, Volatility};
use freshet_types::{Error, SqlType};

use crate::planner::to_datafusion;
use crate::postgres::arithmetic::float_overflow;
use crate::postgres::kernel::values;

/// A result from the moments of at least one pair.
type Formula = fn(&Moments) -> Option<f64>;

const COUNT: &str = "regr_count";

const FORMULAS: &[(&str, Formula)] = &[
    (COUNT, |it| Some(it.n)),
    ("regr_avgx", |it| Some(it.x)),
    ("regr_avgy", |it| Some(it.y)),
    ("regr_sxx", |it| Some(it.xx)),
    ("regr_syy", |it| Some(it.yy)),
    ("regr_sxy", |it| Some(it.xy)),
    ("regr_slope", Moments::slope),
    ("regr_intercept", |it| Some(it.y - it.x * it.slope()?)),
    ("regr_r2", |it| {
        it.slope().map(|slope| if it.yy == 0.0 { 1.0 } else { slope * it.xy / it.yy })
    }),
    ("covar_pop", |it| Some(it.xy / it.n)),
    ("covar_samp", |it| (it.n > 1.0).then(|| it.xy / (it.n - 1.0))),
    ("corr", |it| (it.xx != 0.0 && it.yy != 0.0).then(|| it.xy / (it.xx * it.yy).sqrt())),
];

/// One of these aggregates, whose arguments are the doubles `y` and `x`.
#[derive(Debug, PartialEq, Eq, Hash)]
pub struct Paired {
    /// Its place in [`FORMULAS`].
    index: usize,
    signature: Signature,
}

impl Paired {
    /// The aggregate of this name, if it is one of these.
    pub fn named(name: &str) -> Option<Self> {
        let name = if name == "covar" { "covar_samp" } else { name };
        let index = FORMULAS.iter().position(|(known, _)| *known == name)?;
        Some(Self { index, signature: Signature::any(2, Volatility::Immutable) })
    }

    /// The type of its result.
    pub fn result(&self) -> SqlType {
        if self.name() == COUNT { SqlType::BigInt } else { SqlType::Double }
    }

    fn start(&self, is_moving: bool) -> Pairs {
        Pairs { index: self.index, is_moving, ..Pairs::default() }
    }
}

impl AggregateUDFImpl for Paired {
    fn name(&self) -> &str {
        FORMULAS[self.index].0
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(self.result().arrow())
    }

    fn default_value(&self, _: &DataType) -> Result<ScalarValue> {
        self.start(false).evaluate()
    }

    fn order_sensitivity(&self) -> AggregateOrderSensitivity {
        AggregateOrderSensitivity::Insensitive
    }

    fn state_fields(&self, call: StateFieldsArgs) -> Result<Vec<FieldRef>> {
        let field = |part| Field::new(format!("{}[{part}]", call.name), DataType::Float64, true);
        Ok(["n", "x", "y", "xx", "yy", "xy"].map(field).map(Arc::new).into())
    }

    fn accumulator(&self, call: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        if call.is_distinct {
            let message = format!("DISTINCT is not supported in {}()", self.name());
            let hint = "Select the distinct pairs in a subquery.";
            return Err(to_datafusion(Error::unsupported(message).with_hint(hint)));
        }
        Ok(Box::new(self.start(false)))
    }

    fn create_sliding_accumulator(&self, _: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        Ok(Box::new(self.start(true)))
    }
}

/// The number of some pairs, their means, and the sums of the products of their deviations.
#[derive(Clone, Copy, Debug, Default)]
struct Moments {
    n: f64,
    x: f64,
    y: f64,
    xx: f64,
    yy: f64,
    xy: f64,
}

impl Moments {
    fn of(x: f64, y: f64) -> Self {
        let [xx, yy] = [x, y].map(|value| if value.is_finite() { 0.0 } else { f64::NAN });
        Self { n: 1.0, x, y, xx, yy, xy: xx + yy }
    }

    /// Those of both sets of pairs. A variable that is constant has no deviation at all.
    fn and(self, other: Self) -> Self {
        if self.n == 0.0 || other.n == 0.0 {
            return if self.n == 0.0 { other } else { self };
        }
        let n = self.n + other.n;
        let mean = |own: f64, others: f64| match others - own {
            step if step.is_finite() => own + step * other.n / n,
            _ => own * (self.n / n) + others * (other.n / n),
        };
        let (dx, dy, weight) = (other.x - self.x, other.y - self.y, self.n * other.n);
        Self {
            n,
            x: mean(self.x, other.x),
            y: mean(self.y, other.y),
            xx: self.xx + other.xx + dx * dx * weight / n,
            yy: self.yy + other.yy + dy * dy * weight / n,
            xy: self.xy + other.xy + dx * dy * weight / n,
        }
    }

    fn slope(&self) -> Option<f64> {
        (self.xx != 0.0).then(|| self.xy / self.xx)
    }
}

/// One group, or one frame after another. A frame that moves is a queue made of two stacks, so a
/// row costs the same however wide the frame is.
#[derive(Debug, Default)]
struct Pairs {
    index: usize,
    is_moving: bool,
    /// For each older row, oldest last, the moments of it and of the older rows that came after it.
    older: Vec<Moments>,
    /// The newer rows of a frame that moves, oldest first.
    newer: Vec<Moments>,
    /// The moments of all rows but the older.
    total: Moments,
}

impl Accumulator for Pairs {
    fn update_batch(&mut self, columns: &[ArrayRef]) -> Result<()> {
        let [ys, xs] = [0, 1].map(|at| columns[at].as_primitive::<Float64Type>());
        for (x, y) in xs.iter().zip(ys) {
            let row = x.zip(y).map_or_else(Moments::default, |(x, y)| Moments::of(x, y));
            self.total = self.total.and(row);
            self.newer.extend(self.is_moving.then_some(row));
        }
        Ok(())
    }

    fn supports_retract_batch(&self) -> bool {
        self.is_moving
    }

    fn retract_batch(&mut self, columns: &[ArrayRef]) -> Result<()> {
        for _ in 0..columns[0].len() {
            if self.older.is_empty() {
                self.total = Moments::default();
                let mut since = Moments::default();
                for row in self.newer.drain(..).rev() {
                    since = row.and(since);
                    self.older.push(since);
                }
            }
            self.older.pop();
        }
        Ok(())
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> Result<()> {
        let parts: [_; 6] = std::array::from_fn(|at| values::<f64>(&states[at]));
        for row in 0..states[0].len() {
            let [n, x, y, xx, yy, xy] = parts.each_ref().map(|part| part[row]);
            self.total = self.total.and(Moments { n, x, y, xx, yy, xy });
        }
        Ok(())
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        let Moments { n, x, y, xx, yy, xy } = self.total;
        Ok([n, x, y, xx, yy, xy].map(ScalarValue::from).into())
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        let all = self.older.last().map_or(self.total, |older| older.and(self.total));
        match FORMULAS[self.index] {
            (COUNT, _) => Ok(ScalarValue::from(all.n as i64)),
            _ if all.xx.is_infinite() || all.yy.is_infinite() => {
                Err(to_datafusion(float_overflow()))
            }
            (_, formula) => Ok(ScalarValue::Float64(formula(&all).filter(|_| all.n > 0.0))),
        }
    }

    fn size(&self) -> usize {
        size_of::<Self>() + (self.older.capacity() + self.newer.capacity()) * size_of::<Moments>()
    }
}

//! `percentile_cont`, `percentile_disc` and `mode`: each collects its group's values in an array,
//! and picks from them in order.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, Float64Array, UInt32Array, make_comparator};
use arrow::compute::{SortOptions, take};
use arrow::datatypes::Float64Type;
use freshet_types::{Error, Result, SqlState, SqlType};

use crate::postgres::arrays::extent;
use crate::postgres::builtin::{apply, values};
use crate::postgres::compare::check_order;
use crate::postgres::functions::no_function;
use crate::postgres::types::{array_of, is_number};
use crate::postgres::{Coercion, Operand};

/// An aggregate that is written with `WITHIN GROUP`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum OrderedSet {
    Continuous,
    Discrete,
    Mode,
}

impl OrderedSet {
    pub fn named(name: &str) -> Option<Self> {
        [Self::Continuous, Self::Discrete, Self::Mode].into_iter().find(|it| it.name() == name)
    }

    fn name(self) -> &'static str {
        match self {
            Self::Continuous => "percentile_cont",
            Self::Discrete => "percentile_disc",
            Self::Mode => "mode",
        }
    }

    /// `self(arguments) WITHIN GROUP (ORDER BY value)`. `collect` plans `array_agg` of its
    /// argument.
    pub fn call(
        self,
        arguments: Vec<Operand>,
        value: Operand,
        descending: bool,
        collect: impl FnOnce(Operand) -> Result<Operand>,
    ) -> Result<Operand> {
        let ty = if self == Self::Continuous {
            SqlType::Double
        } else {
            value.ty().cloned().unwrap_or(SqlType::Text)
        };
        let fraction = match (self, arguments.as_slice()) {
            (Self::Mode, []) => Operand::constant(0.0, SqlType::Double),
            (Self::Continuous | Self::Discrete, [fraction])
                if fraction.ty().is_none_or(is_number)
                    && value.converts_to(&ty, Coercion::Implicit) =>
            {
                fraction.clone().coerce(&SqlType::Double)?
            }
            _ => return Err(no_function(self.name(), &[arguments, vec![value]].concat())),
        };
        check_order(&array_of(ty.clone())?)?;
        let arguments = [
            collect(value.coerce(&ty)?)?,
            fraction,
            Operand::constant(descending, SqlType::Boolean),
        ];
        apply(self.name(), arguments, ty, move |columns| self.pick(columns))
    }

    fn pick(self, columns: &[ArrayRef]) -> Result<ArrayRef> {
        let groups = columns[0].as_list::<i32>();
        let all = groups.values();
        let options =
            SortOptions { descending: columns[2].as_boolean().value(0), nulls_first: false };
        let order = make_comparator(all, all, options)?;
        // For each group: two of its values, and how far the result lies from the one to the other.
        let mut picks = Vec::with_capacity(groups.len());
        let mut sorted = Vec::new();
        for (group, fraction) in columns[1].as_primitive::<Float64Type>().iter().enumerate() {
            if let Some(fraction) = fraction.filter(|it| !(0.0..=1.0).contains(it)) {
                let message = format!("percentile value {fraction} is not between 0 and 1");
                return Err(Error::new(SqlState::NUMERIC_VALUE_OUT_OF_RANGE, message));
            }
            sorted.clear();
            sorted.extend(extent(groups, group).filter(|at| all.is_valid(*at)));
            sorted.sort_unstable_by(|a, b| order(*a, *b));
            picks.push(fraction.filter(|_| !sorted.is_empty()).map(|fraction| {
                let place = match self {
                    Self::Continuous => fraction * (sorted.len() - 1) as f64,
                    Self::Discrete => (fraction * sorted.len() as f64).ceil().max(1.0) - 1.0,
                    Self::Mode => {
                        let longest = sorted
                            .chunk_by(|a, b| order(*a, *b).is_eq())
                            .rev()
                            .max_by_key(|run| run.len());
                        return longest.map_or((0, 0, 0.0), |run| (run[0], run[0], 0.0));
                    }
                };
                (sorted[place as usize], sorted[place.ceil() as usize], place.fract())
            }));
        }
        if self != Self::Continuous {
            return Ok(take(
                all,
                &picks.iter().map(|pick| Some(pick.as_ref()?.0 as u32)).collect::<UInt32Array>(),
                None,
            )?);
        }
        let all = values::<f64>(all);
        let between = |(low, high, part): (usize, usize, f64)| {
            if low == high { all[low] } else { all[low] + part * (all[high] - all[low]) }
        };
        Ok(Arc::new(picks.into_iter().map(|pick| pick.map(between)).collect::<Float64Array>()))
    }
}

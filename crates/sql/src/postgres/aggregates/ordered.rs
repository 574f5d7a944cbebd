//! `percentile_cont`, `percentile_disc` and `mode`, as functions of the entries at certain places.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, ArrowNativeTypeOp, AsArray, BinaryBuilder};
use arrow::datatypes::{Float64Type, IntervalMonthDayNano, IntervalMonthDayNanoType};
use datafusion::common::ScalarValue;
use datafusion::functions_aggregate::count::count_udaf;
use freshet_types::{Error, Result, SqlState, SqlType, row};

use super::composed::Written;
use super::entry::{self, Keeps, OrderKey, entries};
use super::list;
use super::summary::Summary;
use crate::postgres::builtin::apply;
use crate::postgres::functions::no_function;
use crate::postgres::kernel::{strict, values};
use crate::postgres::{Coercion, Operand, datetime};

/// A place among values in order, as a fraction of the way from the first to the last.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Quantile {
    /// The bits of a double from 0 to 1.
    fraction: u64,
    pick: Pick,
}

/// Which value stands for a place.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Pick {
    /// The first with at least that fraction of all up to it.
    Discrete,
    /// The one at or before it.
    Floor,
    /// The one at or after it.
    Ceiling,
}

impl Quantile {
    fn new(fraction: f64, pick: Pick) -> Result<Self> {
        if !(0.0..=1.0).contains(&fraction) {
            let message = format!("percentile value {fraction} is not between 0 and 1");
            return Err(Error::new(SqlState::NUMERIC_VALUE_OUT_OF_RANGE, message));
        }
        Ok(Self { fraction: fraction.to_bits(), pick })
    }

    /// How far along it is, from 0 to 1.
    pub fn fraction(self) -> f64 {
        f64::from_bits(self.fraction)
    }

    /// How many of `count` values, at least one, come before the one at this place.
    pub fn index(self, count: i64) -> i64 {
        let index = match self.pick {
            Pick::Discrete => (self.fraction() * count as f64).ceil() - 1.0,
            Pick::Floor => (self.fraction() * (count - 1) as f64).floor(),
            Pick::Ceiling => (self.fraction() * (count - 1) as f64).ceil(),
        };
        (index as i64).min(count - 1).max(0)
    }

    pub(super) fn name(self) -> &'static str {
        self.pick.name()
    }
}

impl Pick {
    fn name(self) -> &'static str {
        match self {
            Self::Discrete => "percentile",
            Self::Floor => "percentile_floor",
            Self::Ceiling => "percentile_ceiling",
        }
    }
}

impl Written {
    pub(super) fn mode(&self, key: OrderKey) -> Result<Operand> {
        // Counting needs one form for equal values, and that of an interval has lost its months.
        if key.0.ty() == Some(&SqlType::Interval) {
            let list = self.summarize(Summary::List, ranked(key, Keeps::Values)?.0)?;
            return apply("mode", [list], SqlType::Interval, commonest_interval);
        }
        let (entries, ty) = ranked(key, Keeps::Equals)?;
        entry::value(self.summarize(Summary::Mode, entries)?, ty)
    }

    pub(super) fn percentile_disc(&self, fraction: Operand, key: OrderKey) -> Result<Operand> {
        let fraction = as_fraction("percentile_disc", fraction, &key.0)?;
        let (entries, ty) = ranked(key, Keeps::Values)?;
        entry::value(self.entry_at(&fraction, Pick::Discrete, entries)?, ty)
    }

    pub(super) fn percentile_cont(
        &self,
        name: &str,
        fraction: Operand,
        (value, options): OrderKey,
    ) -> Result<Operand> {
        let fraction = as_fraction(name, fraction, &value)?;
        let fits = |ty: &SqlType| value.converts_to(ty, Coercion::Implicit);
        let Some(ty) = [SqlType::Double, SqlType::Interval].into_iter().find(fits) else {
            return Err(no_function(name, &[value]));
        };
        let (entries, ty) = ranked((value.coerce(&ty)?, options), Keeps::Values)?;
        let at = |pick| entry::value(self.entry_at(&fraction, pick, entries.clone())?, ty.clone());
        let count = count_udaf().call(vec![self.filtered(entries.clone())?]);
        let count = Operand::Typed(count, SqlType::BigInt);
        let arguments = [at(Pick::Floor)?, at(Pick::Ceiling)?, fraction, count];
        apply("interpolate", arguments, ty, interpolate)
    }

    fn entry_at(&self, fraction: &Operand, pick: Pick, entries: Operand) -> Result<Operand> {
        if let Some(ScalarValue::Float64(Some(fraction))) = fraction.value() {
            return self.summarize(Summary::Percentile(Quantile::new(*fraction, pick)?), entries);
        }
        // The fraction is known only for the finished group, so all its values are needed.
        let arguments = [self.summarize(Summary::List, entries)?, fraction.clone()];
        apply(pick.name(), arguments, SqlType::Bytea, move |columns| {
            let (rows, offsets) = list::rows(&columns[0])?;
            let fractions = columns[1].as_primitive::<Float64Type>();
            let (mut picked, mut entry) = (BinaryBuilder::new(), Vec::new());
            for (bounds, fraction) in offsets.windows(2).zip(fractions) {
                let rows = &rows[bounds[0] as usize..bounds[1] as usize];
                let place = fraction.map(|fraction| Quantile::new(fraction, pick)).transpose()?;
                match place.and_then(|place| rows.get(place.index(rows.len() as i64) as usize)) {
                    Some(row) => {
                        entry.clear();
                        entry::put_row(row, &mut entry);
                        picked.append_value(&entry);
                    }
                    None => picked.append_null(),
                }
            }
            Ok(Arc::new(picked.finish()))
        })
    }
}

/// The entries of values that are their own order, and the type of those.
fn ranked((value, options): OrderKey, keeps: Keeps) -> Result<(Operand, SqlType)> {
    let (value, ty) = value.settle()?;
    let value = Operand::Typed(value, ty.clone());
    // Entries end in ascending order of their values anyway.
    let order = Vec::from_iter(options.descending.then(|| (value.clone(), options)));
    Ok((entries(vec![value], order, keeps)?, ty))
}

/// The first interval of the longest run of equal ones, in each of a column of ordered lists.
fn commonest_interval(columns: &[ArrayRef]) -> Result<ArrayRef> {
    let (rows, offsets) = list::rows(&columns[0])?;
    let all = values::<IntervalMonthDayNano>(&row::decode(&[SqlType::Interval.arrow()], rows)?[0]);
    strict::<IntervalMonthDayNanoType>(columns, &SqlType::Interval, |group| {
        let own = &all[offsets[group] as usize..offsets[group + 1] as usize];
        let runs = own.chunk_by(|a, b| datetime::length(*a) == datetime::length(*b));
        let longest = runs.rev().max_by_key(|run| run.len());
        longest.map(|run| run[0]).ok_or_else(|| Error::internal("a list is empty"))
    })
}

fn as_fraction(name: &str, fraction: Operand, value: &Operand) -> Result<Operand> {
    if let Some(SqlType::Array(_)) = fraction.ty() {
        return Err(Error::unsupported(format!(
            "{name}() of an array of fractions is not supported"
        ))
        .with_hint("Call it once for each fraction; the calls share their state."));
    }
    if !fraction.converts_to(&SqlType::Double, Coercion::Implicit) {
        return Err(no_function(name, &[fraction, value.clone()]));
    }
    fraction.coerce(&SqlType::Double)
}

/// From the values before and after a place, its fraction, and the number of values.
fn interpolate(columns: &[ArrayRef]) -> Result<ArrayRef> {
    let (fractions, counts) = (values::<f64>(&columns[2]), values::<i64>(&columns[3]));
    let part = |row: usize| (fractions[row] * (counts[row] - 1) as f64).fract();
    if columns[0].data_type().is_floating() {
        let [low, high] = [0, 1].map(|end| values::<f64>(&columns[end]));
        return strict::<Float64Type>(columns, &SqlType::Double, |row| {
            let value = low[row] + part(row) * (high[row] - low[row]);
            // Arithmetic may set the sign of a NaN, which would then sort first.
            Ok(if part(row) == 0.0 {
                low[row]
            } else if value.is_nan() {
                f64::NAN
            } else {
                value
            })
        });
    }
    let [low, high] = [0, 1].map(|end| values::<IntervalMonthDayNano>(&columns[end]));
    strict::<IntervalMonthDayNanoType>(columns, &SqlType::Interval, |row| {
        let too_long = |_| datetime::out_of_range("interval");
        let step = high[row].sub_checked(low[row]).map_err(too_long)?;
        low[row].add_checked(datetime::scale(step, |it| it * part(row))?).map_err(too_long)
    })
}

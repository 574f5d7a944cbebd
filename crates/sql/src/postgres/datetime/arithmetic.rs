//! `+ - * /` where an operand is a date, time, timestamp or interval.

use arrow::datatypes::{
    ArrowNativeType, ArrowPrimitiveType, Int32Type, Int64Type, IntervalMonthDayNano,
    IntervalMonthDayNanoType,
};
use chrono::Months;
use datafusion::common::ScalarValue;
use datafusion::logical_expr::{WindowFrame, WindowFrameBound};
use freshet_types::calendar::MICROS_PER_DAY;
use freshet_types::text::Zone;
use freshet_types::{Error, Result, SqlType};

use super::{
    SessionZone, apply_in_zone, civil, date, from_civil, interval, is_instant, out_of_range,
    timestamp, zone,
};
use crate::postgres::Operand;
use crate::postgres::arithmetic::{Arithmetic, division_by_zero};
use crate::postgres::builtin::apply;
use crate::postgres::kernel::{strict, values};
use crate::postgres::operators::{ambiguous_operator, no_operator};
use crate::postgres::types::{common, is_number};

type Intervals = IntervalMonthDayNanoType;

/// `left <operator> right`.
pub fn arithmetic(operator: Arithmetic, left: Operand, right: Operand) -> Result<Operand> {
    use Arithmetic::{Add, Divide, Multiply, Subtract};
    use SqlType::{Date, Double, Integer, Interval, SmallInt, Time, Timestamp, TimestampTz};

    let assumed = match (operator, left.ty().or(right.ty())) {
        (Add, Some(Date)) if left.ty().and(right.ty()).is_none() => {
            return Err(ambiguous_operator(&left, "+", &right));
        }
        (Add, _) | (_, None) => Interval,
        (Subtract, Some(known)) => known.clone(),
        _ => Double,
    };
    let [of_left, of_right] = [&left, &right].map(|side| side.ty().unwrap_or(&assumed).clone());
    let sign = if operator == Subtract { -1 } else { 1 };
    let missing = no_operator(&left, operator.symbol(), &right);
    let call = Call { operator, left, right };
    match (of_left, operator, of_right) {
        (SmallInt | Integer | Time, Add, Date)
        | (Interval, Add, Date | Time | Timestamp | TimestampTz) => {
            arithmetic(operator, call.right, call.left.or_like(&assumed)?)
        }
        (number, Multiply, Interval) if is_number(&number) => {
            arithmetic(operator, call.right, call.left)
        }
        (Date, Add | Subtract, SmallInt | Integer) => call
            .on::<_, _, Int32Type>([Date, Integer, Date], move |start: i32, days: i32| {
                date(i64::from(start) + sign * i64::from(days))
            }),
        (Date, Subtract, Date) => call
            .on::<_, _, Int32Type>([Date, Date, Integer], |end: i32, start: i32| {
                Ok(end.saturating_sub(start))
            }),
        (start, Add | Subtract, step @ (Interval | Time)) if is_instant(&start) => {
            let ty = if start == Date { Timestamp } else { start };
            let call = Call { right: call.right.or_like(&step)?, ..call };
            if ty == TimestampTz && needs_zone(call.right.value()) {
                let operands = [call.left.coerce(&ty)?, call.right.coerce(&Interval)?];
                return apply_in_zone(operator.symbol(), operands, ty, move |columns, zone| {
                    let (starts, steps) = (values::<i64>(&columns[0]), values(&columns[1]));
                    strict::<Int64Type>(columns, &TimestampTz, |row| {
                        shift_in_zone(starts[row], steps[row], sign, zone.rules)
                    })
                });
            }
            call.on::<_, _, Int64Type>([ty.clone(), Interval, ty], move |start, by| {
                shift(start, by, sign)
            })
        }
        (end, Subtract, start) if is_instant(&end) && is_instant(&start) => {
            let ty = common(&end, &start).ok_or(missing)?;
            call.on::<_, _, Intervals>([ty.clone(), ty, Interval], |end: i64, start: i64| {
                let micros = end.checked_sub(start).ok_or_else(|| out_of_range("interval"))?;
                interval::new(0, micros / MICROS_PER_DAY, micros % MICROS_PER_DAY)
            })
        }
        (Time, Add | Subtract, Interval) => call
            .on::<_, _, Int64Type>([Time, Interval, Time], move |time: i64, by| {
                Ok((time + sign * interval::micros(by)).rem_euclid(MICROS_PER_DAY))
            }),
        (Time, Subtract, Time)
        | (Interval, Subtract, Time)
        | (Interval, Add | Subtract, Interval) => {
            let call = Call {
                left: call.left.or_like(&assumed)?,
                right: call.right.or_like(&assumed)?,
                operator,
            };
            call.on::<_, _, Intervals>([Interval, Interval, Interval], move |left, right| {
                interval::add(left, right, sign)
            })
        }
        (Interval, Multiply | Divide, number) if is_number(&number) => {
            call.on::<_, _, Intervals>([Interval, Double, Interval], move |whole, number: f64| {
                match operator {
                    Multiply => interval::scale(whole, |part| part * number),
                    _ if number == 0.0 => Err(division_by_zero()),
                    _ => interval::scale(whole, |part| part / number),
                }
            })
        }
        _ => Err(missing),
    }
}

struct Call {
    operator: Arithmetic,
    left: Operand,
    right: Operand,
}

impl Call {
    /// Computes row by row, with these types for the two operands and the result.
    fn on<L: ArrowNativeType, R: ArrowNativeType, T: ArrowPrimitiveType>(
        self,
        [left, right, result]: [SqlType; 3],
        compute: impl Fn(L, R) -> Result<T::Native> + Send + Sync + 'static,
    ) -> Result<Operand> {
        let operands = [self.left.coerce(&left)?, self.right.coerce(&right)?];
        apply(self.operator.symbol(), operands, result.clone(), move |columns| {
            let (left, right) = (values::<L>(&columns[0]), values::<R>(&columns[1]));
            strict::<T>(columns, &result, |row| compute(left[row], right[row]))
        })
    }
}

/// `-operand`, for an interval.
pub fn negate(operand: Operand) -> Result<Operand> {
    apply("-", [operand], SqlType::Interval, |columns| {
        let intervals = values(&columns[0]);
        strict::<Intervals>(columns, &SqlType::Interval, |row| {
            interval::add(IntervalMonthDayNano::ZERO, intervals[row], -1)
        })
    })
}

/// Moves a timestamp by `sign` (1 or -1) times an interval. Months go first, and stop at the end of
/// a month that is too short.
#[inline]
pub fn shift(mut micros: i64, by: IntervalMonthDayNano, sign: i64) -> Result<i64> {
    if by.months != 0 {
        let (start, months) = (civil(micros)?, Months::new(by.months.unsigned_abs()));
        let is_forward = sign * i64::from(by.months) > 0;
        micros = from_civil(if is_forward {
            start.checked_add_months(months)
        } else {
            start.checked_sub_months(months)
        })?;
    }
    let days = (sign * i64::from(by.days)).checked_mul(MICROS_PER_DAY);
    timestamp(
        days.and_then(|days| micros.checked_add(days)?.checked_add(sign * interval::micros(by))),
    )
}

/// As [`shift`], for an instant. Months and days move what the clocks of `zone` show, so a day may
/// have 23 hours; the rest is elapsed time.
pub fn shift_in_zone(mut utc: i64, by: IntervalMonthDayNano, sign: i64, zone: Zone) -> Result<i64> {
    let none = IntervalMonthDayNano::ZERO;
    let months = IntervalMonthDayNano { months: by.months, ..none };
    for part in [months, IntervalMonthDayNano { days: by.days, ..none }] {
        if part != none {
            utc = zone::to_utc(&zone, shift(zone::to_local(&zone, utc)?, part, sign)?)?;
        }
    }
    shift(utc, IntervalMonthDayNano { nanoseconds: by.nanoseconds, ..none }, sign)
}

/// Whether adding an interval, of this value if it is a constant, may give another instant in the
/// zone in force than in UTC.
fn needs_zone(interval: Option<&ScalarValue>) -> bool {
    match (SessionZone::current().rules, interval) {
        (Zone::UTC, _) => false,
        (zone, Some(ScalarValue::IntervalMonthDayNano(Some(by)))) => {
            by.months != 0 || (by.days != 0 && matches!(zone, Zone::Named(_)))
        }
        _ => true,
    }
}

/// Refuses a window frame over `timestamptz` whose extent depends on the zone: frames count in UTC.
pub fn check_frame(frame: &WindowFrame) -> Result<()> {
    for bound in [&frame.start_bound, &frame.end_bound] {
        if let WindowFrameBound::Preceding(offset) | WindowFrameBound::Following(offset) = bound
            && matches!(offset, ScalarValue::IntervalMonthDayNano(Some(_)))
            && needs_zone(Some(offset))
        {
            let message = "a RANGE of days or months over timestamptz is supported only in UTC";
            return Err(Error::unsupported(message)
                .with_hint("Give the offset in hours, or order by the time cast to timestamp."));
        }
    }
    Ok(())
}

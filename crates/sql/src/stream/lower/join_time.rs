//! Finding, in the condition of a join, the bounds on time that let it free state.

use std::collections::BTreeMap;

use datafusion::common::{DFSchema, ScalarValue};
use datafusion::logical_expr::{BinaryExpr, Expr, Operator};
use freshet_types::calendar::MICROS_PER_DAY;

use super::scalar::column_of;
use crate::stream::{
    JoinExpiry, JoinKind, Node, OnTime, Operation, Properties, TimeSource, Timeline,
};

/// Rows that are joined by time range are freed no less than this many microseconds at a time.
const LEAST_GRANULE: i64 = 1_000_000;
/// A bound that is further off than a thousand years frees nothing worth having, and is ignored.
const FURTHEST: i64 = 1000 * 366 * MICROS_PER_DAY;

/// Finds two watermarked columns, one of each side, whose difference `on` bounds both ways.
pub(super) fn expiry(
    on: &[Expr],
    pair: &DFSchema,
    width: usize,
    sides: [&Properties; 2],
) -> Option<JoinExpiry> {
    let mut bounds: BTreeMap<[usize; 2], (Option<i64>, Option<i64>)> = BTreeMap::new();
    for (times, op, offset) in on.iter().filter_map(|c| comparison(c, pair, width)) {
        let (least, most) = bounds.entry(times).or_default();
        if matches!(op, Operator::Eq | Operator::Gt | Operator::GtEq) {
            *least = Some(least.map_or(offset, |least| least.max(offset)));
        }
        if matches!(op, Operator::Eq | Operator::Lt | Operator::LtEq) {
            *most = Some(most.map_or(offset, |most| most.min(offset)));
        }
    }
    let found = bounds.into_iter().filter_map(|(times, (least, most))| {
        let timeline = |side: usize| sides[side].timelines.get(&times[side]).cloned();
        let (timelines, least, most) = ([timeline(0)?, timeline(1)?], least?, most?);
        let by_window = least == most && timelines.iter().all(Timeline::closes);
        let granule = if by_window { 1 } else { (most - least).max(LEAST_GRANULE) };
        Some(JoinExpiry { times, timelines, difference: least..=most, granule })
    });
    // Windows come first: they make no row late that was not already.
    found.min_by_key(|expiry| expiry.granule)
}

/// Reads `condition` as `left - right op offset`, for a column of each side.
fn comparison(
    condition: &Expr,
    pair: &DFSchema,
    width: usize,
) -> Option<([usize; 2], Operator, i64)> {
    let Expr::BinaryExpr(BinaryExpr { left, op, right }) = condition else { return None };
    let ((a, plus_a), (b, plus_b)) = (shifted(left, pair)?, shifted(right, pair)?);
    match (a < width, b < width) {
        (true, false) => Some(([a, b - width], *op, plus_b - plus_a)),
        (false, true) => Some(([b, a - width], op.swap()?, plus_a - plus_b)),
        _ => None,
    }
}

/// Reads `expression` as a column plus some microseconds.
fn shifted(expression: &Expr, schema: &DFSchema) -> Option<(usize, i64)> {
    let (time, offset) = without_offset(expression)?;
    Some((column_of(time, schema)?, offset))
}

/// Splits the constant intervals that are added to a time off it, as microseconds.
pub(super) fn without_offset(expression: &Expr) -> Option<(&Expr, i64)> {
    let Expr::ScalarFunction(call) = expression else { return Some((expression, 0)) };
    let (time, span, sign) = match (call.name(), &call.args[..]) {
        ("+", [span @ Expr::Literal(..), time] | [time, span]) => (time, span, 1),
        ("-", [time, span]) => (time, span, -1),
        _ => return Some((expression, 0)),
    };
    let ScalarValue::IntervalMonthDayNano(Some(span)) = span.as_literal()? else { return None };
    let micros =
        i64::from(span.days).checked_mul(MICROS_PER_DAY)?.checked_add(span.nanoseconds / 1000)?;
    let (time, earlier) = without_offset(time)?;
    let total = micros.checked_mul(sign)?.checked_add(earlier)?;
    (span.months == 0 && (-FURTHEST..=FURTHEST).contains(&total)).then_some((time, total))
}

/// The watermarks of the join's output.
pub(super) fn timelines(
    expiry: &JoinExpiry,
    kind: JoinKind,
    sides: &[Node],
    width: usize,
) -> BTreeMap<usize, Timeline> {
    let (least, most) = (*expiry.difference.start(), *expiry.difference.end());
    let mut pairs = vec![expiry.times];
    let bounds = [0, 1].map(|side| {
        let mut windows = sides[side].properties.windows.iter();
        windows.find(|bounds| [bounds.start, bounds.end].contains(&expiry.times[side]))
    });
    if let [Some(left), Some(right)] = bounds
        && left.shape == right.shape
        && (least, most) == (0, 0)
        && (left.start == expiry.times[0]) == (right.start == expiry.times[1])
    {
        pairs = vec![[left.start, right.start], [left.end, right.end]];
    }

    let mut timelines = BTreeMap::new();
    for times in pairs {
        let [left, right] = [0, 1].map(|side| sides[side].properties.timelines.get(&times[side]));
        let Some(both) = left.zip(right).and_then(|(left, right)| left.merge(right)) else {
            continue;
        };
        // A row is emitted as late as its last match comes. A column that can be NULL promises nothing.
        if kind == JoinKind::Inner {
            timelines.insert(width + times[1], both.clone().delayed(most));
        }
        if kind != JoinKind::Full {
            timelines.insert(times[0], both.delayed(-least));
        }
    }
    timelines
}

/// Makes each side drop the rows whose matches may have been freed.
pub(super) fn on_time(expiry: &JoinExpiry, sides: Vec<Node>) -> Vec<Node> {
    let guard = |(side, input): (usize, Node)| {
        let (own, other) = (&expiry.timelines[side], &expiry.timelines[1 - side]);
        if !own.can_be_late() {
            return input;
        }
        let mut others = other.sources() - own.sources();
        others.remove(&TimeSource::Arrival);
        input.followed_by(Operation::OnTime(OnTime { time: expiry.times[side], others }))
    };
    sides.into_iter().enumerate().map(guard).collect()
}

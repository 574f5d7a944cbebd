//! Planning window functions: each as a function of a frame, or else as a top-N.

use arrow::datatypes::DataType;
use datafusion::common::{DFSchema, ScalarValue};
use datafusion::logical_expr::expr::{NullTreatment, WindowFunction};
use datafusion::logical_expr::{
    Expr, ExprSchemable, SortExpr, Window, WindowFrame, WindowFrameBound, WindowFrameUnits, when,
};
use freshet_types::calendar::MICROS_PER_DAY;
use freshet_types::{Error, Result, SqlType};

use super::sorting::{Columns, by_partition};
use super::top::{Pick, bounded_ranking, integer, window_call};
use super::{Lowering, refuse, schema_of};
use crate::postgres::Summary;
use crate::stream::{
    AggregateFunction, Frame, FrameUnit, Node, Operation, Over, OverCall, OverFunction, Ranking,
    Sorting, TopOutput,
};
use crate::{from_datafusion, render};

impl Lowering<'_> {
    pub(super) fn over(&mut self, window: &Window, conditions: Vec<Expr>) -> Result<Node> {
        let written = window.window_expr.iter().map(window_call).collect::<Option<Vec<_>>>();
        let written = written.unwrap_or_default();
        // The binder gives each way of sorting a step of its own.
        let params = &written.first().ok_or_else(|| Error::internal("OVER without a call"))?.params;
        let (input, over) = (self.lower(&window.input, Vec::new())?, window.input.schema());
        let mut columns = Columns::new(over);
        let order: Vec<_> = params.order_by.iter().map(|key| unwidened(key, over)).collect();
        let sorting = columns.sorting(&params.partition_by, &order, &input.properties);
        let order = order.first().map(|key| key.expr.get_type(over));
        let is_by_date = order.transpose().map_err(from_datafusion)? == Some(DataType::Date32);
        let calls = written.iter().map(|call| lower_call(call, is_by_date, &mut columns));
        let calls = calls.collect::<Result<Vec<_>>>()?;
        let mut input = self.with_columns(input, columns)?;
        let schema = schema_of(&window.schema);

        match bounded_ranking(window, &conditions) {
            Some((ranking, numbers, rest)) if calls.len() == 1 => {
                let pick = Pick { ranking, numbers, output: TopOutput::NumberedRows };
                let top = self.top(input, sorting, pick, schema);
                return self.filter(top, rest, &window.schema);
            }
            Some((ranking, numbers, _)) if calls.iter().all(|call| looks_back(call, ranking)) => {
                let pick = Pick { ranking, numbers: 1..=*numbers.end(), output: TopOutput::Rows };
                let (all, width) = (input.schema.clone(), input.schema.fields().len());
                input = self.top(input, Sorting { width, ..sorting.clone() }, pick, all);
            }
            _ => {}
        }
        let properties = by_partition(&input.properties, &sorting);
        let operation = Operation::Over(Over { id: self.next_state(), sorting, calls });
        let node = Node { operation, inputs: vec![input], schema, properties };
        self.filter(node, conditions, &window.schema)
    }
}

/// `key` without the cast from an integer to `numeric` that the binder gives it under a `RANGE`
/// offset. Distances in a view cannot overflow, so the wider copy would only take up state.
fn unwidened(key: &SortExpr, over: &DFSchema) -> SortExpr {
    let wide = DataType::Decimal128(SqlType::MAX_PRECISION, 0);
    if let Expr::ScalarFunction(call) = &key.expr
        && let ("cast", [narrow]) = (call.name(), &call.args[..])
        && narrow.get_type(over).is_ok_and(|ty| ty.is_signed_integer())
        && key.expr.get_type(over).is_ok_and(|ty| ty == wide)
    {
        return key.with_expr(narrow.clone());
    }
    key.clone()
}

/// Whether `call` has the same values among the leaders by `ranking` as in the whole partition.
fn looks_back(call: &OverCall, ranking: Ranking) -> bool {
    let has_its_peers = ranking != Ranking::RowNumber || call.frame.unit == FrameUnit::Rows;
    matches!(call.function, OverFunction::Ranking(_))
        || (has_its_peers && call.frame.end.is_some_and(|end| end <= 0))
}

fn lower_call(call: &WindowFunction, is_by_date: bool, columns: &mut Columns) -> Result<OverCall> {
    let (name, params) = (call.fun.name(), &call.params);
    if params.null_treatment == Some(NullTreatment::IgnoreNulls) {
        return Err(refuse("IGNORE NULLS"));
    }
    let arguments: Vec<_> = params.args.iter().map(render).collect();
    let text = format!("{name}({})", arguments.join(", "));
    let whole = Frame { unit: FrameUnit::Rows, start: None, end: None };
    let (function, frame) = match (Ranking::named(name), name, &params.args[..]) {
        (Some(ranking), ..) => {
            let unit =
                if ranking == Ranking::RowNumber { FrameUnit::Rows } else { FrameUnit::Groups };
            (OverFunction::Ranking(ranking), Frame { unit, start: None, end: Some(0) })
        }
        (_, "percent_rank", _) => (OverFunction::PercentRank, whole),
        (_, "cume_dist", _) => (OverFunction::CumeDist, whole),
        (_, "ntile", [buckets]) => (OverFunction::Ntile(constant(buckets)?), whole),
        (_, "lag" | "lead", [value, rest @ ..]) => {
            let rows = i128::from(rest.first().map_or(Ok(1), constant)?);
            let at = Some(if name == "lag" { -rows } else { rows });
            let argument = columns.place(value);
            let default = rest.get(1).map(|default| columns.place(default));
            (
                OverFunction::Value { argument, nth: Some(1), default },
                Frame { start: at, end: at, ..whole },
            )
        }
        _ => {
            let (function, mut frame) =
                (framed(call, columns)?, frame(&params.window_frame, is_by_date)?);
            // The last row is the same in a frame that starts later, as long as that is not empty.
            if let (OverFunction::Value { nth: None, .. }, None, Some(0..)) =
                (&function, frame.start, frame.end)
            {
                frame.start = Some(0);
            }
            (function, frame)
        }
    };
    Ok(OverCall { function, frame, text })
}

/// A function of the frame that the query gives it.
fn framed(call: &WindowFunction, columns: &mut Columns) -> Result<OverFunction> {
    let name = call.fun.name();
    let unknown = || refuse(&format!("{name}() as a window function"));
    let (value, rest) = call.params.args.split_first().ok_or_else(unknown)?;
    let argument = columns.place(&match &call.params.filter {
        Some(filter) => when((**filter).clone(), value.clone()).end().map_err(from_datafusion)?,
        None => value.clone(),
    });
    let value = |nth| OverFunction::Value { argument, nth, default: None };
    Ok(match (name, rest) {
        ("first_value", []) => value(Some(1)),
        ("last_value", []) => value(None),
        ("nth_value", [nth]) => value(Some(constant(nth)?)),
        ("min" | "bool_and", []) => OverFunction::Least(argument),
        ("max" | "bool_or", []) => OverFunction::Greatest(argument),
        ("count", []) => OverFunction::Total(AggregateFunction::Count, argument),
        ("sum", []) => OverFunction::Total(AggregateFunction::Sum, argument),
        ("avg", []) => OverFunction::Total(AggregateFunction::Avg, argument),
        ("moments", []) => {
            OverFunction::Total(AggregateFunction::Summary(Summary::Moments), argument)
        }
        _ => return Err(unknown()),
    })
}

fn frame(frame: &WindowFrame, is_by_date: bool) -> Result<Frame> {
    let (mut start, mut end) = (distance(&frame.start_bound)?, distance(&frame.end_bound)?);
    let unit = match frame.units {
        WindowFrameUnits::Rows => FrameUnit::Rows,
        WindowFrameUnits::Range if start.unwrap_or(0) != 0 || end.unwrap_or(0) != 0 => {
            FrameUnit::Range
        }
        WindowFrameUnits::Range | WindowFrameUnits::Groups => FrameUnit::Groups,
    };
    if unit == FrameUnit::Range && is_by_date {
        // The binder leaves a date as it is only under offsets of whole days.
        [start, end] = [start, end].map(|micros| Some(micros? / i128::from(MICROS_PER_DAY)));
    }
    Ok(Frame { unit, start, end })
}

/// How far `bound` is from the current row, unless it is unbounded.
fn distance(bound: &WindowFrameBound) -> Result<Option<i128>> {
    let (sign, offset) = match bound {
        WindowFrameBound::CurrentRow => return Ok(Some(0)),
        _ if bound.is_unbounded() => return Ok(None),
        WindowFrameBound::Preceding(offset) => (-1, offset),
        WindowFrameBound::Following(offset) => (1, offset),
    };
    let offset: i128 = match *offset {
        ScalarValue::UInt64(Some(count)) => count.into(),
        ScalarValue::Decimal128(Some(steps), ..) => steps,
        ScalarValue::IntervalMonthDayNano(Some(span)) if span.months == 0 => {
            i128::from(span.days) * i128::from(MICROS_PER_DAY) + i128::from(span.nanoseconds / 1000)
        }
        ScalarValue::IntervalMonthDayNano(_) => {
            return Err(refuse("a RANGE offset in months or years").with_hint("Give it in days."));
        }
        _ => {
            return Err(refuse("a RANGE offset on a floating-point order")
                .with_hint("Cast the order to numeric."));
        }
    };
    Ok(Some(sign * offset))
}

fn constant(count: &Expr) -> Result<i64> {
    integer(count).ok_or_else(|| refuse("a window function whose offset is not a constant"))
}

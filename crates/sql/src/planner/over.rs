//! Window functions: the `OVER` clause, and the step that computes them.

use std::collections::HashSet;
use std::sync::Arc;

use datafusion::common::{Column, ScalarValue};
use datafusion::logical_expr::expr::WindowFunction;
use datafusion::logical_expr::{
    Expr, LogicalPlan, Window, WindowFrame, WindowFrameBound, WindowFrameUnits,
    WindowFunctionDefinition,
};
use freshet_types::{Error, Result, SqlState, SqlType};
use sqlparser::ast::{self, Ident, NamedWindowDefinition, NamedWindowExpr, WindowSpec, WindowType};

use super::binder::{Binder, Clause, ExprContext};
use super::from_datafusion;
use super::order::{keep_order, sort_expr};
use super::select::{find, replace};
use crate::parse::too_complex;
use crate::postgres::compare::{canonical, check_equality};
use crate::postgres::types::{is_integer, is_number};
use crate::postgres::{Coercion, Operand, identifier};

/// The most keys in the `PARTITION BY` and `ORDER BY` of a window. Planning is cubic in them.
const MAX_KEYS: usize = 100;

/// The most windows in a `WINDOW` clause. Each may build on the one before, by recursion.
const MAX_NAMED_WINDOWS: usize = 100;

impl Binder<'_> {
    /// Checks the number and the names of the `windows` of a `WINDOW` clause.
    pub(super) fn check_windows(&self, windows: &[NamedWindowDefinition]) -> Result<()> {
        if windows.len() > MAX_NAMED_WINDOWS {
            return Err(too_complex(format_args!("more than {MAX_NAMED_WINDOWS} named windows")));
        }
        let mut seen = HashSet::new();
        let Some(again) = windows.iter().find(|window| !seen.insert(identifier(&window.0))) else {
            return Ok(());
        };
        let message = format!("window \"{}\" is already defined", identifier(&again.0));
        Err(self.locate(Error::new(SqlState::WINDOWING_ERROR, message), again.0.span))
    }

    /// Gives `call` the partitions, order and frame of `over`.
    pub(super) fn over(
        &mut self,
        call: &mut WindowFunction,
        over: &WindowType,
        context: ExprContext,
    ) -> Result<()> {
        let spec = match over {
            WindowType::NamedWindow(name) => named(name, context.windows)?,
            WindowType::WindowSpec(spec) => inherit(spec, context.windows)?,
        };
        if spec.partition_by.len() + spec.order_by.len() > MAX_KEYS {
            return Err(too_complex(format_args!("a window with more than {MAX_KEYS} keys")));
        }
        for key in self.exprs(&spec.partition_by, context)? {
            key.ty().map_or(Ok(()), check_equality)?;
            let key = canonical(key)?.into_expr()?;
            call.params.partition_by.extend(key.as_literal().is_none().then_some(key));
        }
        let (frame, mut types) = (spec.window_frame.unwrap_or_default(), Vec::new());
        let is_by_distance = frame.units == ast::WindowFrameUnits::Range && has_offset(&frame);
        for key in &spec.order_by {
            let mut value = self.expr(&key.expr, context)?.settled()?;
            // DataFusion takes a bound that overflows for the partition's edge, NULLs and all.
            if is_by_distance && value.ty().is_some_and(is_integer) {
                value = value.coerce(&SqlType::Numeric(Some((SqlType::MAX_PRECISION, 0))))?;
            }
            types.extend(value.ty().cloned());
            call.params.order_by.push(sort_expr(canonical(value)?, key.options)?);
        }
        call.params.window_frame = self.frame(&frame, &types)?;
        // DataFusion would round such an offset to days.
        if types == [SqlType::Date] && splits_days(&call.params.window_frame) {
            let key = &mut call.params.order_by[0].expr;
            *key = Operand::Typed(key.clone(), SqlType::Date)
                .coerce(&SqlType::Timestamp)?
                .into_expr()?;
        }
        Ok(())
    }

    /// Makes window functions of the aggregates that `composed` is computed from.
    pub(super) fn aggregates_over(
        &mut self,
        composed: Operand,
        over: &WindowType,
        context: ExprContext,
    ) -> Result<Operand> {
        let (mut expr, ty) = composed.settle()?;
        let mut replacements = Vec::new();
        for part in find([&expr], |part| matches!(part, Expr::AggregateFunction(_))) {
            let Expr::AggregateFunction(call) = part.clone() else { continue };
            let mut function = WindowFunction::new(call.func, call.params.args);
            self.over(&mut function, over, context)?;
            replacements.push((part, function.into()));
        }
        replace(&mut expr, &replacements)?;
        Ok(Operand::Typed(expr, ty))
    }

    fn frame(&mut self, frame: &ast::WindowFrame, order: &[SqlType]) -> Result<WindowFrame> {
        use ast::WindowFrameBound::{CurrentRow, Following, Preceding};
        let invalid = |message| Err(Error::new(SqlState::WINDOWING_ERROR, message));
        let (start, end) = (&frame.start_bound, frame.end_bound.as_ref().unwrap_or(&CurrentRow));
        let has_offset = has_offset(frame);
        match (start, end) {
            (Following(None), _) => return invalid("frame start cannot be UNBOUNDED FOLLOWING"),
            (_, Preceding(None)) => return invalid("frame end cannot be UNBOUNDED PRECEDING"),
            (CurrentRow | Following(_), Preceding(_)) | (Following(_), CurrentRow) => {
                return invalid("frame cannot end before it starts");
            }
            _ => {}
        }
        let (units, distance) = match (frame.units, order) {
            (ast::WindowFrameUnits::Rows, _) => (WindowFrameUnits::Rows, None),
            (ast::WindowFrameUnits::Groups, []) => {
                return invalid("GROUPS mode requires an ORDER BY clause");
            }
            (ast::WindowFrameUnits::Groups, _) => (WindowFrameUnits::Groups, None),
            (_, []) if !has_offset => return Ok(WindowFrame::new(None)),
            // Without an offset these mean the same, and DataFusion has RANGE for some types only.
            (_, [SqlType::Bytea | SqlType::Uuid | SqlType::Time, ..]) if !has_offset => {
                (WindowFrameUnits::Groups, None)
            }
            _ if !has_offset => (WindowFrameUnits::Range, None),
            (_, [SqlType::Date | SqlType::Timestamp | SqlType::TimestampTz]) => {
                (WindowFrameUnits::Range, Some(&SqlType::Interval))
            }
            (_, [ty]) if is_number(ty) => (WindowFrameUnits::Range, Some(ty)),
            (_, [ty]) => {
                return Err(Error::unsupported(format!(
                    "RANGE with an offset is not supported for column type {ty}"
                )));
            }
            _ => {
                return invalid(
                    "RANGE with offset PRECEDING/FOLLOWING requires exactly one ORDER BY column",
                );
            }
        };
        let mut bound = |bound: &ast::WindowFrameBound| -> Result<_> {
            Ok(match bound {
                CurrentRow => WindowFrameBound::CurrentRow,
                Preceding(offset) => {
                    WindowFrameBound::Preceding(self.offset(offset.as_deref(), distance)?)
                }
                Following(offset) => {
                    WindowFrameBound::Following(self.offset(offset.as_deref(), distance)?)
                }
            })
        };
        let frame = WindowFrame::new_bounds(units, bound(start)?, bound(end)?);
        if order == [SqlType::TimestampTz] {
            crate::postgres::datetime::check_frame(&frame)?;
        }
        Ok(frame)
    }

    /// The offset of a frame's bound: a value of type `distance`, or else a count. NULL is
    /// unbounded.
    fn offset(
        &mut self,
        offset: Option<&ast::Expr>,
        distance: Option<&SqlType>,
    ) -> Result<ScalarValue> {
        let Some(offset) = offset else { return Ok(ScalarValue::UInt64(None)) };
        let ty = distance.unwrap_or(&SqlType::BigInt);
        let given = self
            .expr(offset, ExprContext::new(&[], Clause::Other("a window frame")))?
            .or_like(ty)?;
        let converted = given.clone().cast(ty, Coercion::Assignment)?;
        let back =
            given.ty().map(|own| converted.clone().cast(own, Coercion::Explicit)).transpose()?;
        let is_exact = distance.is_none() || back.is_some_and(|back| back.value() == given.value());
        let Some(value) = converted.value().filter(|value| is_exact && !value.is_null()) else {
            return Err(Error::unsupported(format!(
                "a frame offset must be a constant of type {ty}"
            )));
        };
        if *value < ScalarValue::new_zero(&ty.arrow()).map_err(from_datafusion)? {
            return Err(Error::new(
                SqlState::INVALID_PRECEDING_OR_FOLLOWING_SIZE,
                "frame offset must not be negative",
            ));
        }
        match distance {
            Some(_) => Ok(value.clone()),
            None => value.cast_to(&arrow::datatypes::DataType::UInt64).map_err(from_datafusion),
        }
    }

    /// Computes the window functions in `exprs`, with one step for each way of sorting the rows.
    pub(super) fn window_functions(
        &mut self,
        mut plan: LogicalPlan,
        exprs: &mut [&mut Expr],
    ) -> Result<LogicalPlan> {
        let mut calls =
            find(exprs.iter().map(|expr| &**expr), |part| matches!(part, Expr::WindowFunction(_)));
        if calls.iter().any(shows_input_order) {
            plan = keep_order(plan)?;
        }
        let mut replacements = Vec::new();
        while let Some(Expr::WindowFunction(first)) = calls.first().cloned() {
            let sorts_alike = |call: &mut Expr| match call {
                Expr::WindowFunction(call) => {
                    call.params.partition_by == first.params.partition_by
                        && call.params.order_by == first.params.order_by
                }
                _ => false,
            };
            let mut step = Vec::new();
            for call in calls.extract_if(.., sorts_alike) {
                let name = self.fresh("#over");
                step.push(call.clone().alias(&name));
                replacements.push((call, Expr::Column(Column::new_unqualified(name))));
            }
            plan = LogicalPlan::Window(
                Window::try_new(step, Arc::new(plan)).map_err(from_datafusion)?,
            );
        }
        exprs.iter_mut().try_for_each(|expr| replace(expr, &replacements))?;
        Ok(plan)
    }
}

fn has_offset(frame: &ast::WindowFrame) -> bool {
    use ast::WindowFrameBound::{Following, Preceding};
    let mut bounds = [&frame.start_bound].into_iter().chain(&frame.end_bound);
    bounds.any(|bound| matches!(bound, Preceding(Some(_)) | Following(Some(_))))
}

/// Whether an offset of `frame` is an interval with a part that is not given in days or months.
fn splits_days(frame: &WindowFrame) -> bool {
    use WindowFrameBound::{Following, Preceding};
    [&frame.start_bound, &frame.end_bound].into_iter().any(|bound| match bound {
        Preceding(ScalarValue::IntervalMonthDayNano(Some(offset)))
        | Following(ScalarValue::IntervalMonthDayNano(Some(offset))) => offset.nanoseconds != 0,
        _ => false,
    })
}

/// The window of this name. Its definition sees only those before it.
fn named(name: &Ident, windows: &[NamedWindowDefinition]) -> Result<WindowSpec> {
    let name = identifier(name);
    let Some(at) = windows.iter().position(|window| identifier(&window.0) == name) else {
        return Err(Error::new(
            SqlState::UNDEFINED_OBJECT,
            format!("window \"{name}\" does not exist"),
        ));
    };
    match &windows[at].1 {
        NamedWindowExpr::NamedWindow(other) => named(other, &windows[..at]),
        NamedWindowExpr::WindowSpec(spec) => inherit(spec, &windows[..at]),
    }
}

/// `spec`, with what it takes over from the window it names.
fn inherit(spec: &WindowSpec, windows: &[NamedWindowDefinition]) -> Result<WindowSpec> {
    let Some(name) = &spec.window_name else { return Ok(spec.clone()) };
    let mut base = named(name, windows)?;
    if !spec.partition_by.is_empty()
        || base.window_frame.is_some()
        || !(spec.order_by.is_empty() || base.order_by.is_empty())
    {
        let message = format!(
            "cannot override the PARTITION BY, ORDER BY or frame of window \"{}\"",
            identifier(name)
        );
        return Err(Error::new(SqlState::WINDOWING_ERROR, message));
    }
    base.order_by.extend_from_slice(&spec.order_by);
    Ok(WindowSpec { window_frame: spec.window_frame.clone(), ..base })
}

/// Whether the result of a window function shows the order in which its rows came.
pub(super) fn shows_input_order(call: &Expr) -> bool {
    let Expr::WindowFunction(call) = call else { return false };
    let frame = &call.params.window_frame;
    let is_whole_partition = frame.units != WindowFrameUnits::Rows
        || (frame.start_bound.is_unbounded() && frame.end_bound.is_unbounded());
    let is_summary = matches!(call.fun, WindowFunctionDefinition::AggregateUDF(_))
        && !matches!(call.fun.name(), "array_agg" | "string_agg");
    call.params.order_by.is_empty() && !(is_whole_partition && is_summary)
}

//! Planning `GROUP BY`: a projection that computes keys and arguments, then the aggregate.
//!
//! With every expression in the projection, a row that fails is set aside before it has touched
//! any state.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, Schema};
use datafusion::common::DFSchema;
use datafusion::logical_expr::{Expr, ExprSchemable, LogicalPlan};
use freshet_types::{Result, SqlType};

use super::call::{check_arrival, check_unordered, lower_calls, place};
use super::scalar::{column_of, columns_of, uses_only};
use super::{Lowering, schema_of};
use crate::stream::{
    Aggregate, AggregateCall, AggregateFunction, Closing, GroupKey, Node, Operation, OwnWindows,
    Properties, Sessions,
};
use crate::{WindowShape, from_datafusion, render};

impl Lowering<'_> {
    pub(super) fn aggregate(
        &mut self,
        input: &LogicalPlan,
        groups: &[Expr],
        aggregates: &[Expr],
        schema: &DFSchema,
    ) -> Result<Node> {
        let (written, over) = (input, input.schema());
        let mut input = self.lower(input, Vec::new())?;
        let (mut columns, mut calls) = lower_calls(aggregates, &input.properties)?;
        check_unordered(&calls, written)?;
        check_arrival(&calls, &input)?;

        // `1 mon` and `30 days` are one key, so such a group shows a value that one of its rows has.
        let mut fields = schema_of(schema).fields().to_vec();
        let mut shown: Vec<_> = (0..fields.len()).collect();
        for (key, group) in groups.iter().enumerate() {
            if *SqlType::from_arrow(fields[key].data_type())?.scalar() == SqlType::Interval {
                let argument = Some(place(&mut columns, group.clone().unalias()));
                let distinct = !input.properties.append_only;
                calls.push(AggregateCall { function: AggregateFunction::Min, argument, distinct });
                shown[key] = fields.len();
                fields.push(fields[key].clone());
            }
        }
        let output = Arc::new(Schema::new(fields));

        let copies: Vec<_> = groups.iter().map(|group| column_of(group, over)).collect();
        let mut properties = input.properties.project(&copies);
        let closing = group(&mut properties, groups.len(), self.options.emit_on_close);
        properties.append_only = closing.as_ref().is_some_and(|closing| closing.emit)
            || (properties.append_only && calls.is_empty());

        let start = over.fields().len().saturating_sub(2);
        let mut windows =
            use_panes(&mut input, groups, &calls, &columns, over).map(OwnWindows::Panes);
        // What the aggregate's own windows need of each row, as its last columns.
        let mut last = if windows.is_some() { vec![start, start + 1] } else { Vec::new() };
        if let Operation::Sessions(Sessions { time, gap, .. }) = input.operation
            && calls.len() == aggregates.len()
            && let Some(merging) = merge_sessions(&input, &copies, aggregates, over)?
        {
            (columns, calls) = merging;
            (windows, last) = (Some(OwnWindows::Sessions(gap)), vec![time]);
            input = input.inputs.remove(0);
        }
        let keys = groups.iter().zip(copies).map(|(group, copy)| match copy {
            Some(column) if windows.is_some() && column == start => GroupKey::WindowStart,
            Some(column) if windows.is_some() && column > start => GroupKey::WindowEnd,
            _ => GroupKey::Column(place(&mut columns, group.clone().unalias())),
        });
        let keys = keys.collect();

        let mut fields = Vec::new();
        for column in &columns {
            let data_type = column.get_type(over).map_err(from_datafusion)?;
            // State can only hold the types that have an encoding.
            SqlType::from_arrow(&data_type)?;
            fields.push(Field::new(render(column), data_type, true));
        }
        for column in last {
            columns.push(columns_of(over).swap_remove(column));
            fields.push(input.schema.field(column).clone());
        }
        let input = self.project(input, &columns, over, Arc::new(Schema::new(fields)))?;

        let aggregate = Aggregate { id: self.next_state(), keys, calls, windows, closing };
        let operation = Operation::Aggregate(aggregate);
        let mut node = Node { operation, inputs: vec![input], schema: output, properties };
        if shown.len() < node.schema.fields().len() {
            node.select(&shown, schema_of(schema));
        }
        Ok(node)
    }
}

/// Turns the properties of the keys into those of the groups, and finds the key that closes.
fn group(properties: &mut Properties, keys: usize, emit: bool) -> Option<Closing> {
    let is_second_bound = |key| properties.windows.iter().any(|bounds| bounds.end == key);
    properties.key = Some((0..keys).filter(|&key| !is_second_bound(key)).collect());
    // A group has no mark, so a row's own time loses its watermark here.
    properties.timelines.retain(|_, timeline| timeline.closes());

    let (key, timeline) = if emit { properties.hold_until_close() } else { properties.closing() }?;
    Some(Closing { key, timeline, emit })
}

/// If `input` is a `HOP` whose windows can be summed up from panes, makes it emit those.
fn use_panes(
    input: &mut Node,
    groups: &[Expr],
    calls: &[AggregateCall],
    arguments: &[Expr],
    over: &DFSchema,
) -> Option<WindowShape> {
    let Operation::Window(window) = &mut input.operation else { return None };
    let start = over.fields().len() - 2;
    let is_bound = |group: &Expr| column_of(group, over).is_some_and(|column| column >= start);
    let ignores_window = |expression: &Expr| uses_only(expression, over, 0..start);
    window.panes = window.shape.windows_per_row() > 1
        && groups.iter().any(is_bound)
        && groups.iter().all(|group| is_bound(group) || ignores_window(group))
        && arguments.iter().all(ignores_window)
        && calls.iter().all(AggregateCall::merges);
    if !window.panes {
        return None;
    }
    let numbers =
        ["first_window", "last_window"].map(|n| Arc::new(Field::new(n, DataType::Int64, true)));
    let fields: Vec<_> = input.schema.fields()[..start].iter().cloned().chain(numbers).collect();
    input.schema = Arc::new(Schema::new(fields));
    Some(window.shape.clone())
}

/// If there is one group for each of the `sessions`, and rows are only appended: the calls over
/// the rows before they are put in sessions, and the columns that those read.
fn merge_sessions(
    sessions: &Node,
    keys: &[Option<usize>],
    calls: &[Expr],
    over: &DFSchema,
) -> Result<Option<(Vec<Expr>, Vec<AggregateCall>)>> {
    let (Operation::Sessions(spec), [rows]) = (&sessions.operation, &sessions.inputs[..]) else {
        return Ok(None);
    };
    let (start, (columns, calls)) =
        (over.fields().len() - 2, lower_calls(calls, &rows.properties)?);
    let can_merge = rows.properties.append_only
        && spec.keys.iter().chain([&(start + 1)]).all(|&key| keys.contains(&Some(key)))
        && keys.iter().all(|key| key.is_some_and(|key| key >= start || spec.keys.contains(&key)))
        && columns.iter().all(|column| uses_only(column, over, 0..start));
    Ok(can_merge.then_some((columns, calls)))
}

//! A view's plan as `EXPLAIN` shows it: each operator, what it keeps, and what frees that.

use super::{
    Aggregate, AggregateCall, AggregateFunction, GroupKey, Join, JoinKind, Matching, Node,
    Operation, Scalar, Storage, StreamPlan,
};
use crate::Catalog;
use crate::postgres::Summary;
use crate::window::session_name;

impl StreamPlan {
    /// One line for each operator, above its inputs, and one for the state of each that has any.
    pub fn explain(&self, catalog: &Catalog) -> Vec<String> {
        let stored = match self.storage() {
            Storage::Keyed(key) if key.is_empty() => "one row".to_owned(),
            Storage::Keyed(key) => {
                format!("by key ({})", list(key.iter().map(|&c| self.root.schema.field(c).name())))
            }
            Storage::Chunks => "append-only".to_owned(),
            _ => "with a count for each distinct row".to_owned(),
        };
        let mut lines = vec![format!("Result: {stored}")];
        explain(&self.root, catalog, 1, &mut lines);
        lines
    }

    /// Whether it has a join that keeps every row of a stream for ever.
    pub fn has_growing_join(&self) -> bool {
        let only_grows = |side: &Node| side.properties.append_only && side.properties.stream_fed;
        self.nodes().any(|node| {
            matches!(node.operation, Operation::Join(Join { expiry: None, .. }))
                && node.inputs.iter().any(only_grows)
        })
    }

    pub(super) fn storage(&self) -> Storage {
        Storage::of_view(self.properties(), false).unwrap_or(Storage::Nothing)
    }
}

impl Node {
    /// Its line in `EXPLAIN`.
    pub fn title(&self, catalog: &Catalog) -> String {
        describe(self, catalog).0
    }
}

/// What `node` does, and what state it keeps.
fn describe(node: &Node, catalog: &Catalog) -> (String, Option<String>) {
    match &node.operation {
        Operation::Scan(id) => {
            let relation = catalog.get(*id).map(|r| format!("{} {}", r.kind_name(), r.name));
            (format!("Scan: {}", relation.unwrap_or_else(|| id.to_string())), None)
        }
        Operation::Values(rows) => (format!("Values: {} rows", rows.num_rows()), None),
        Operation::Filter(condition) => (format!("Filter: {}", condition.text), None),
        Operation::Project(columns) => (format!("Project: {}", texts(columns)), None),
        Operation::Unnest(_) => ("Unnest".to_owned(), None),
        Operation::Union(_) => ("Union All".to_owned(), None),
        Operation::Window(window) => {
            let time = node.schema.field(window.time).name();
            let panes = if window.panes { ", in panes" } else { "" };
            (format!("Window: {} on {time}{panes}", window.shape), None)
        }
        Operation::Aggregate(aggregate) => explain_aggregate(aggregate, node),
        Operation::Lookup(lookup) => {
            let state = "the reference rows, by key; freed when they are deleted";
            (format!("Lookup Join: {}", joined(lookup.kind, &lookup.matching)), Some(state.into()))
        }
        Operation::Join(join) => {
            let freed = match &join.expiry {
                Some(_) => "freed when the watermark leaves them nothing to match",
                None => freed_by_deletes(node),
            };
            let state = format!("the rows of both sides, by key; {freed}");
            (format!("Join: {}", joined(join.kind, &join.matching)), Some(state))
        }
        Operation::Top(top) => top.explain(node),
        Operation::Over(over) => over.explain(node),
        Operation::Hold(hold) => {
            let state = "the rows of open windows; freed when the watermark closes the window";
            (
                format!("Emit On Close: by {}", node.schema.field(hold.window).name()),
                Some(state.into()),
            )
        }
        Operation::Sessions(sessions) => {
            let name = |&column: &usize| node.schema.field(column).name();
            let (shape, time) = (session_name(sessions.gap), name(&sessions.time));
            let by = sessions
                .keys
                .iter()
                .map(name)
                .fold(String::new(), |by, key| format!("{by}, by {key}"));
            let freed = match sessions.closing {
                Some(_) => "freed when the watermark closes the session",
                None => freed_by_deletes(node),
            };
            (format!("Window: {shape} on {time}{by}"), Some(format!("the rows; {freed}")))
        }
        Operation::Aging(aging) => {
            let state = "the rows that the clock has yet to reach; freed when it does";
            (format!("Filter By Clock: {}", aging.text), Some(state.into()))
        }
        Operation::OnTime(on_time) => {
            (format!("Reject Late: on {}", node.schema.field(on_time.time).name()), None)
        }
    }
}

fn explain(node: &Node, catalog: &Catalog, depth: usize, lines: &mut Vec<String>) {
    let (title, state) = describe(node, catalog);
    let indent = "  ".repeat(depth);
    lines.push(format!("{indent}{}", title.trim_end()));
    lines.extend(state.map(|state| format!("{indent}| state: {state}")));

    let mut inputs: Vec<_> = node.inputs.iter().collect();
    if matches!(node.operation, Operation::Lookup(_)) {
        inputs.reverse();
    }
    for input in inputs {
        explain(input, catalog, depth + 1, lines);
    }
}

fn explain_aggregate(aggregate: &Aggregate, node: &Node) -> (String, Option<String>) {
    let name = |column: usize| node.inputs[0].schema.field(column).name().as_str();
    let keys = list(aggregate.keys.iter().map(|key| match key {
        GroupKey::Column(column) => name(*column),
        GroupKey::WindowStart => "window_start",
        GroupKey::WindowEnd => "window_end",
    }));
    let calls = list(aggregate.calls.iter().map(|call| {
        let is_extreme = matches!(call.function, AggregateFunction::Min | AggregateFunction::Max);
        let distinct = if call.distinct && !is_extreme { "DISTINCT " } else { "" };
        let argument = match call.columns() {
            [] => "*".to_owned(),
            columns => list(columns.iter().map(|&column| name(column))),
        };
        format!("{}({distinct}{argument}{})", call.function.name(), fraction(call))
    }));
    let mut title = format!("Aggregate: {calls}");
    if !keys.is_empty() {
        title = format!("{} by {keys}", title.trim_end());
    }
    if let Some(gap) = aggregate.session_gap() {
        title = format!("{title}, merging {}", session_name(gap));
    }
    if aggregate.emits_on_close() {
        title.push_str(", emitted on window close");
    }

    let mut state = if keys.is_empty() { "one entry" } else { "an entry per group" }.to_owned();
    if aggregate.calls.iter().any(AggregateCall::counts_values) {
        state.push_str(" and a count per distinct value");
    }
    let freed = match &aggregate.closing {
        Some(_) => "freed when the watermark closes the window",
        None => freed_by_deletes(node),
    };
    (title, Some(format!("{state}; {freed}")))
}

/// What frees the state of an operator for which time does not.
pub(super) fn freed_by_deletes(node: &Node) -> &'static str {
    if node.inputs.iter().all(|input| input.properties.append_only) {
        "never freed"
    } else {
        "freed when its rows are deleted"
    }
}

fn joined(kind: JoinKind, matching: &Matching) -> String {
    let keys = matching.keys[0].iter().zip(&matching.keys[1]).zip(&matching.nulls_match);
    let keys = keys.map(|((left, right), &nulls_match)| {
        let equals = if nulls_match { "IS NOT DISTINCT FROM" } else { "=" };
        format!("{} {equals} {}", left.text, right.text)
    });
    let on: Vec<_> = keys.chain(matching.condition.iter().map(|c| c.text.clone())).collect();
    let on = if on.is_empty() { "true".to_owned() } else { on.join(" AND ") };
    format!("{}, on {on}", format!("{kind:?}").to_lowercase())
}

/// The second argument of a percentile.
pub(super) fn fraction(call: &AggregateCall) -> String {
    match call.function {
        AggregateFunction::Summary(Summary::Percentile(place)) => format!(", {}", place.fraction()),
        _ => String::new(),
    }
}

fn texts(scalars: &[Scalar]) -> String {
    list(scalars.iter().map(|scalar| &scalar.text))
}

pub(super) fn list(items: impl IntoIterator<Item = impl ToString>) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(", ")
}

//! The description of a view's stored state, which the catalog keeps beside its SQL.

use arrow::datatypes::{DataType, Schema};
use freshet_types::SqlType;

use super::explain::{fraction, list};
use super::{
    Aggregate, AggregateFunction, Aging, Join, Node, Operation, Scalar, Sessions, Storage,
    StreamPlan,
};
use crate::postgres::Summary;

/// Goes up when the bytes that an operator stores change their meaning.
const LAYOUT_VERSION: u32 = 1;

impl StreamPlan {
    /// All that gives the view's stored bytes their meaning, and no names. A build that plans the
    /// same query to another layout must not read them.
    pub fn layout(&self) -> String {
        let stored = match self.storage() {
            Storage::Keyed(key) => format!("key ({})", list(key)),
            Storage::Chunks => "chunks".to_owned(),
            _ => "counts".to_owned(),
        };
        let result = format!("v{LAYOUT_VERSION} rows ({}) {stored}", types(&self.root.schema));
        let operators = self.nodes().filter_map(|node| match &node.operation {
            Operation::Window(window) => Some(window.shape.to_string()),
            Operation::Aggregate(aggregate) => Some(aggregate_layout(aggregate, node)),
            Operation::Lookup(lookup) => {
                let rows = side_layout(&lookup.matching.keys[1], &node.inputs[0]);
                Some(format!("#{} lookup {rows}", lookup.id))
            }
            Operation::Join(Join { id, kind, matching, expiry }) => {
                let [left, right] = [0, 1].map(|side| {
                    let pages = if Join::is_log(&node.inputs[side]) { "log" } else { "hashed" };
                    format!("{} {pages}", side_layout(&matching.keys[side], &node.inputs[side]))
                });
                let expiry = expiry.as_ref().map(|e| format!(" by {:?} / {}", e.times, e.granule));
                let kind = format!("{kind:?}").to_lowercase();
                Some(format!("#{id} {kind} join {left}, {right}{}", expiry.unwrap_or_default()))
            }
            Operation::Top(top) => Some(top.layout(node)),
            Operation::Over(over) => Some(over.layout(node)),
            Operation::Sessions(Sessions { id, time, gap, keys, .. }) => {
                let rows = types(&node.inputs[0].schema);
                Some(format!("#{id} sessions ({rows}) on {time} by ({}) gap {gap}", list(keys)))
            }
            Operation::Aging(Aging { id, after, expires, .. }) => {
                let fate = if *expires { "leave" } else { "enter" };
                Some(format!("#{id} rows ({}) {fate} after {after}", types(&node.schema)))
            }
            Operation::Hold(hold) => {
                Some(format!("#{} hold ({}) by {}", hold.id, types(&node.schema), hold.window))
            }
            _ => None,
        });
        std::iter::once(result).chain(operators).collect::<Vec<_>>().join("; ")
    }
}

fn side_layout(keys: &[Scalar], side: &Node) -> String {
    let key =
        |key: &Scalar| type_name(&key.physical.data_type(&side.schema).unwrap_or(DataType::Null));
    format!("({}) -> ({})", list(keys.iter().map(key)), types(&side.schema))
}

fn aggregate_layout(aggregate: &Aggregate, node: &Node) -> String {
    let keys = node.schema.fields()[..aggregate.keys.len()].iter();
    let calls = aggregate.calls.iter().map(|call| {
        // Calls with the same argument share their distinct values, so its number matters too.
        let argument = list(call.columns().iter().map(|&column| {
            format!("${column} {}", type_name(node.inputs[0].schema.field(column).data_type()))
        }));
        let distinct = if call.distinct { "distinct " } else { "" };
        let state = match &call.function {
            AggregateFunction::Fold(fold, _) => format!(" {}", fold.state_type()),
            AggregateFunction::Summary(Summary::Mode) if !node.inputs[0].properties.append_only => {
                " ranked".to_owned()
            }
            _ => String::new(),
        };
        format!("{}({distinct}{argument}{}){state}", call.function.name(), fraction(call))
    });
    let closing = aggregate.closing.as_ref().map(|closing| {
        format!(" {} key {}", if closing.emit { "emits on" } else { "closes on" }, closing.key)
    });
    let gap = aggregate.session_gap().map(|gap| format!("session gap {gap}"));
    let keys = list(keys.map(|key| type_name(key.data_type())).chain(gap));
    format!(
        "#{} aggregate ({keys}) -> ({}){}",
        aggregate.id,
        list(calls),
        closing.unwrap_or_default()
    )
}

fn type_name(data_type: &DataType) -> String {
    SqlType::from_arrow(data_type).map_or_else(|_| "unknown".to_owned(), |ty| ty.to_string())
}

pub(super) fn types(schema: &Schema) -> String {
    list(schema.fields().iter().map(|field| type_name(field.data_type())))
}

//! Planning `TUMBLE`, `HOP`, `CUMULATE` and `SESSION`.

use datafusion::logical_expr::Expr;
use freshet_types::Result;

use super::scalar::{column_of, rebind, uses_only};
use super::{Lowering, refuse, schema_of};
use crate::stream::properties::Bounds;
use crate::stream::{Node, OnTime, Operation, Properties, Sessions, Window};
use crate::window::Windows;
use crate::{WindowNode, WindowShape};

impl Lowering<'_> {
    pub(super) fn window(&mut self, window: &WindowNode, conditions: Vec<Expr>) -> Result<Node> {
        let over = window.input.schema();
        // Leaving out a row first would change the sessions of the others.
        let is_independent = |condition: &Expr| {
            matches!(window.windows, Windows::Fixed(_))
                && uses_only(condition, &window.schema, 0..over.fields().len())
        };
        let (before, after): (Vec<_>, Vec<_>) = conditions.into_iter().partition(is_independent);
        let mut input = self.lower(&window.input, rebind(before, &window.schema, over)?)?;
        let column =
            |column| column_of(column, over).ok_or_else(|| refuse("a computed window column"));
        let time = column(&window.time)?;

        let (operation, properties) = match &window.windows {
            Windows::Fixed(shape) => fixed(&input, time, shape),
            Windows::Sessions { gap, keys } => {
                let keys = keys.iter().map(column).collect::<Result<_>>()?;
                let timeline = input.properties.timelines.get(&time).cloned();
                if timeline.as_ref().is_some_and(|timeline| timeline.can_be_late()) {
                    input =
                        input.followed_by(Operation::OnTime(OnTime { time, others: [].into() }));
                }
                let closing = timeline.map(|timeline| timeline.ended());
                let properties = Properties {
                    stream_fed: input.properties.stream_fed,
                    timelines: closing
                        .iter()
                        .map(|end| (over.fields().len() + 1, end.clone()))
                        .collect(),
                    ..Properties::default()
                };
                let sessions = Sessions { id: self.next_state(), time, gap: *gap, keys, closing };
                (Operation::Sessions(sessions), properties)
            }
        };
        let node =
            Node { operation, inputs: vec![input], schema: schema_of(&window.schema), properties };
        self.filter(node, after, &window.schema)
    }
}

fn fixed(input: &Node, time: usize, shape: &WindowShape) -> (Operation, Properties) {
    let (start, end) = (input.schema.fields().len(), input.schema.fields().len() + 1);
    let timeline = input.properties.timelines.get(&time);
    let mut properties = input.properties.clone();
    let bounds = timeline.into_iter().flat_map(|timeline| timeline.windowed(shape));
    properties.timelines.extend([start, end].into_iter().zip(bounds));
    if !shape.is_cumulative() {
        properties.windows.push(Bounds { start, end, shape: shape.clone() });
    }
    if let (Some(key), true) = (&mut properties.key, shape.windows_per_row() > 1) {
        key.push(if shape.is_cumulative() { end } else { start });
    }
    let can_be_late = timeline.is_some_and(|timeline| timeline.can_be_late());
    (
        Operation::Window(Window { time, shape: shape.clone(), can_be_late, panes: false }),
        properties,
    )
}

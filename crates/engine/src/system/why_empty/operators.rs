//! Where the rows stop in a view that has never emitted one.

use freshet_dataflow::Reason as Rejection;
use freshet_sql::Relation;
use freshet_sql::stream::{JoinKind, Node, Operation, StreamPlan, Timeline};
use freshet_types::Result;

use super::{Answer, Inquiry, Reason, worst};
use crate::version::{Passage, Progress};

/// An operator that has emitted nothing, and why, if that is known. `None` is one that has.
type Silence = Option<Option<Answer>>;

impl Inquiry<'_> {
    pub(super) fn silent_view(
        &self,
        view: &Relation,
        plan: &StreamPlan,
        progress: &Progress,
    ) -> Result<Option<Answer>> {
        let nodes: Vec<_> = plan.nodes().collect();
        if nodes.len() != progress.passages.len() {
            return Ok(None);
        }
        // Backwards, each node finds its inputs on top of the stack, the first one uppermost.
        let mut stack: Vec<Silence> = Vec::new();
        for (node, &passage) in nodes.into_iter().zip(&progress.passages).rev() {
            let mut inputs = stack.split_off(stack.len() - node.inputs.len());
            inputs.reverse();
            stack.push(match (passage, starvation(node, inputs)) {
                (Passage::Emitted, _) => None,
                (_, Some(upstream)) => Some(upstream),
                (_, None) => Some(self.stopped_at(view, node, passage, progress)?),
            });
        }
        Ok(stack.pop().flatten().flatten())
    }

    /// Why `node` has emitted nothing, though no other operator has kept rows from it.
    fn stopped_at(
        &self,
        view: &Relation,
        node: &Node,
        passage: Passage,
        progress: &Progress,
    ) -> Result<Option<Answer>> {
        if let Operation::Scan(input) = node.operation {
            return self.unread(view, input);
        }
        if let (Some(timeline), Passage::Held) = (awaited(&node.operation), passage) {
            return self.open_window(view, timeline).map(Some);
        }
        let rejection = Passage::reason_in(&node.operation);
        let set_aside = self.set_aside(view, progress, rejection)?;
        // A projection drops no row, but it may fail on the retraction of one that it set aside.
        let is_all = passage == Passage::None || matches!(node.operation, Operation::Project(_));
        let reason = match rejection {
            Rejection::Late if is_all && set_aside.is_some() => Reason::Late,
            Rejection::Error if is_all && set_aside.is_some() => Reason::Errors,
            _ => Reason::Filtered,
        };
        let note = match node.operation {
            _ if reason != Reason::Filtered => None,
            Operation::Window(_) => Some("A row whose time is NULL is in no window."),
            Operation::Lookup(_) => Some("A row meets only what was there when it arrived."),
            _ => None,
        };
        let operator = node.title(&self.version.catalog);
        let detail =
            format!("No row of {} has got past \"{}\".", view.title(), operator.trim_end());
        Ok(Some(Answer::new(reason, view, detail).and(note.map(str::to_owned)).and(set_aside)))
    }
}

/// The silence among the `inputs` of `node` that leaves it nothing to emit.
fn starvation(node: &Node, mut inputs: Vec<Silence>) -> Silence {
    // The rows of a lookup are its second input.
    let (kind, left) = match &node.operation {
        Operation::Join(join) => (join.kind, 0),
        Operation::Lookup(lookup) => (lookup.kind, 1),
        _ => (JoinKind::Full, 0),
    };
    inputs.rotate_left(left);
    let is_starved = match kind {
        JoinKind::Inner | JoinKind::Semi => inputs.iter().any(Option::is_some),
        JoinKind::Left | JoinKind::Anti | JoinKind::Mark => {
            inputs.truncate(1);
            inputs.iter().any(Option::is_some)
        }
        JoinKind::Full => !inputs.is_empty() && inputs.iter().all(Option::is_some),
    };
    is_starved.then(|| worst(inputs.into_iter().flatten().flatten()))
}

/// The watermark that must pass a window before `operation` emits its rows.
fn awaited(operation: &Operation) -> Option<&Timeline> {
    match operation {
        Operation::Aggregate(aggregate) => {
            aggregate.closing.as_ref().filter(|closing| closing.emit).map(|it| &it.timeline)
        }
        Operation::Hold(hold) => Some(&hold.timeline),
        _ => None,
    }
}

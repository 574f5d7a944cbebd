//! Whether an operator's rows come in a definite order, which a user's aggregate needs.
//!
//! The order is definite if it follows from the order in which rows were written to the streams,
//! however they were batched. A join, for one, emits a batch's rows by key, so its order is not.

use std::collections::BTreeSet;

use freshet_types::RelationId;

use super::{Node, Operation, StreamPlan};

impl Node {
    /// The streams whose order its rows follow, if they are only appended and in a definite order.
    pub(super) fn arrival_order(&self) -> Option<BTreeSet<RelationId>> {
        match &self.operation {
            _ if !self.properties.append_only => None,
            Operation::Scan(_) => self.properties.stored_order.clone(),
            Operation::Values(_) => Some(BTreeSet::new()),
            Operation::Filter(_)
            | Operation::Project(_)
            | Operation::Window(_)
            | Operation::Unnest(_)
            | Operation::OnTime(_) => self.inputs[0].arrival_order(),
            Operation::Lookup(_) => self.inputs[1].arrival_order(),
            // Closed windows come in order of time, and then of key. Distinct rows come as first seen.
            Operation::Aggregate(aggregate)
                if aggregate.windows.is_none() || aggregate.emits_on_close() =>
            {
                self.inputs[0].arrival_order()
            }
            // Two branches of one stream would take turns batch by batch.
            Operation::Union(_) => self.inputs.iter().try_fold(BTreeSet::new(), |all, input| {
                input.arrival_order().filter(|own| own.is_disjoint(&all)).map(|own| &all | &own)
            }),
            _ => None,
        }
    }
}

impl StreamPlan {
    /// Whether a user's aggregate folds the rows of a union, whose order no stored relation records.
    pub fn folds_a_union(&self) -> bool {
        let is_union = |node: &Node| matches!(node.operation, Operation::Union(_));
        self.nodes().any(|node| {
            matches!(&node.operation, Operation::Aggregate(aggregate)
                if aggregate.calls.iter().any(|call| call.function.is_fold()))
                && node.descendants().any(is_union)
        })
    }
}

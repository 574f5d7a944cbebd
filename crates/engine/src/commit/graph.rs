//! Which views a change concerns, so that the others cost nothing, and which can run side by side.

use std::collections::BTreeMap;

use freshet_sql::stream::TimeSource;
use freshet_types::RelationId;

use super::live::Live;

/// A relation's place in a step: after all of an earlier wave, and in any order within its own.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Turn {
    pub wave: u32,
    pub id: RelationId,
}

#[derive(Default)]
pub(super) struct Graph {
    readers: BTreeMap<RelationId, Vec<Turn>>,
    followers: BTreeMap<TimeSource, Vec<Turn>>,
}

impl Graph {
    pub fn of(relations: &BTreeMap<RelationId, Live>) -> Graph {
        let (mut graph, mut waves) = (Graph::default(), BTreeMap::<RelationId, u32>::new());
        // A view's id is greater than those of its inputs.
        for (&id, live) in relations {
            let Some(view) = &live.view else { continue };
            let after_inputs = view.inputs.iter().filter_map(|input| Some(waves.get(input)? + 1));
            let turn = Turn { wave: after_inputs.max().unwrap_or(0), id };
            waves.insert(id, turn.wave);
            for &input in &view.inputs {
                graph.readers.entry(input).or_default().push(turn);
            }
            for &source in &view.time_sources {
                graph.followers.entry(source).or_default().push(turn);
            }
        }
        graph
    }

    /// The views that read `relation`.
    pub fn readers(&self, relation: RelationId) -> &[Turn] {
        self.readers.get(&relation).map_or(&[], Vec::as_slice)
    }

    /// The views that act when `source` moves.
    pub fn followers(&self, source: TimeSource) -> &[Turn] {
        self.followers.get(&source).map_or(&[], Vec::as_slice)
    }
}

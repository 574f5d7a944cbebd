//! Which views a change concerns, so that the others cost nothing, and which can run side by side.

use std::collections::BTreeMap;
use std::sync::Arc;

use freshet_sql::stream::TimeSource;
use freshet_types::RelationId;

use super::live::Live;
use crate::version::Failures;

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
    pub failures: Arc<Failures>,
}

impl Graph {
    pub fn of(relations: &BTreeMap<RelationId, Live>) -> Graph {
        let (mut graph, turns) = (Graph::default(), turns(relations));
        for turn in &turns {
            let Some(view) = &relations[&turn.id].view else { continue };
            for &input in &view.inputs {
                graph.readers.entry(input).or_default().push(*turn);
            }
            for &source in &view.time_sources {
                graph.followers.entry(source).or_default().push(*turn);
            }
        }
        let views = turns.iter().map(|turn| &relations[&turn.id]);
        let views = views.map(|live| (&*live.relation, live.progress.failure.as_ref()));
        graph.failures = Arc::new(Failures::of(views));
        graph
    }

    /// The views that read `relation`, but for those that have failed.
    pub fn readers(&self, relation: RelationId) -> &[Turn] {
        self.readers.get(&relation).map_or(&[], Vec::as_slice)
    }

    /// The views that act when `source` moves.
    pub fn followers(&self, source: TimeSource) -> &[Turn] {
        self.followers.get(&source).map_or(&[], Vec::as_slice)
    }
}

/// The turn of each view, in order.
fn turns(relations: &BTreeMap<RelationId, Live>) -> Vec<Turn> {
    let views =
        relations.iter().filter_map(|(&id, live)| Some((id, live.relation.plan()?.inputs())));
    let views: Vec<_> = views.collect();
    let mut waves = BTreeMap::<RelationId, u32>::new();
    // Only a view that has been replaced has a greater id than its readers, so few passes do.
    let mut is_settled = false;
    while !std::mem::replace(&mut is_settled, true) {
        for (id, inputs) in &views {
            let after_inputs = inputs.iter().filter_map(|input| Some(waves.get(input)? + 1));
            let wave = after_inputs.max().unwrap_or(0);
            is_settled &= waves.insert(*id, wave) == Some(wave);
        }
    }
    let mut turns: Vec<_> = waves.into_iter().map(|(id, wave)| Turn { wave, id }).collect();
    turns.sort_unstable();
    turns
}

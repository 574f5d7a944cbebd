//! How far rows have got in a view that has yet to emit one.
//!
//! It is stored with the view's progress, since the operators' meters start anew with the server,
//! and could not tell a filter that has passed nothing from one that has not been tried since. It
//! changes only a few times, and is dropped with the view's first row.

use freshet_dataflow::{Meter, Reason, Rejections};
use freshet_sql::stream::{Operation, StreamPlan};
use serde::{Deserialize, Serialize};

use super::Progress;

/// What one operator has done with its rows, in the whole life of its view.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Passage {
    /// It has had none, or no more than the view has set aside.
    #[default]
    None,
    /// It has had some, and has neither emitted nor kept any.
    Dropped,
    /// It has emitted none, and has some in its state.
    Held,
    Emitted,
}

impl Passage {
    /// Brings `progress` up to date with what each operator of `plan` has done since the last call,
    /// while the view set aside `rejections`.
    pub fn note(
        plan: &StreamPlan,
        news: impl ExactSizeIterator<Item = Meter> + Clone,
        rejections: &Rejections,
        progress: &mut Progress,
    ) {
        if news.clone().next().is_some_and(|root| root.rows_out > 0) {
            (progress.has_emitted, progress.passages) = (true, Vec::new());
            return;
        }
        let passages = &mut progress.passages;
        if passages.is_empty() {
            passages.resize(news.len(), Passage::None);
        }
        // What was learnt of another plan says nothing of this one, and nobody will believe it.
        if passages.len() != news.len() {
            return;
        }
        for ((passage, node), new) in passages.iter_mut().zip(plan.nodes()).zip(news) {
            let set_aside = rejections.count(Passage::reason_in(&node.operation));
            *passage = match *passage {
                Passage::Emitted => Passage::Emitted,
                _ if new.rows_out > 0 => Passage::Emitted,
                _ if new.state_bytes > 0 => Passage::Held,
                Passage::None if new.rows_in <= set_aside => Passage::None,
                _ => Passage::Dropped,
            };
        }
    }

    /// The reason for which `operation` can set rows aside.
    pub fn reason_in(operation: &Operation) -> Reason {
        match operation {
            Operation::Window(_) | Operation::OnTime(_) => Reason::Late,
            _ => Reason::Error,
        }
    }
}

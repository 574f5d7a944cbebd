//! Telling a writer of its rows that views have set aside, and of views that have failed.

use std::collections::BTreeMap;

use freshet_dataflow::{Reason, Rejections};
use freshet_sql::Relation;
use freshet_types::{Error, Notice, RelationId};

/// What a writer is told.
#[derive(Default)]
pub(super) struct Warnings {
    /// Per view and reason: the view's name, how many rows it set aside, and the detail of one.
    rows: BTreeMap<(RelationId, Reason), (String, u64, String)>,
    others: Vec<Notice>,
    /// Why its write had better be refused, if the commit can still be taken back.
    pub blame: Option<Error>,
}

impl Warnings {
    pub fn is_empty(&self) -> bool {
        self.rows.is_empty() && self.others.is_empty()
    }

    pub fn push(&mut self, notice: Notice) {
        self.others.push(notice);
    }

    pub fn note(&mut self, view: &Relation, rejections: &Rejections) {
        for reason in Reason::ALL.into_iter().filter(|&reason| rejections.count(reason) > 0) {
            let example = rejections.newest().find(|rejection| rejection.reason == reason);
            let detail = example.map(|example| example.detail.clone()).unwrap_or_default();
            let warning = (view.name.to_string(), rejections.count(reason), detail);
            self.add(Warnings {
                rows: [((view.id, reason), warning)].into(),
                ..Warnings::default()
            });
        }
    }

    pub fn add(&mut self, more: Warnings) {
        self.others.extend(more.others);
        self.blame = self.blame.take().or(more.blame);
        for (key, warning) in more.rows {
            let count = warning.1;
            self.rows.entry(key).and_modify(|known| known.1 += count).or_insert(warning);
        }
    }

    pub fn into_notices(self) -> Vec<Notice> {
        let notices = self.rows.into_iter().map(|((_, reason), (view, count, detail))| {
            let rows =
                if count == 1 { "1 row was".to_owned() } else { format!("{count} rows were") };
            let fate = if reason == Reason::Late { "late for" } else { "left out of" };
            Notice::warning(format!("{rows} {fate} view \"{view}\": {detail}"))
                .with_hint("See freshet.rejected_rows.")
        });
        notices.chain(self.others).collect()
    }
}

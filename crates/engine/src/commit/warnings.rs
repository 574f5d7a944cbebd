//! Telling a writer of its rows that views have set aside.

use std::collections::BTreeMap;

use freshet_dataflow::{Reason, Rejections};
use freshet_sql::Relation;
use freshet_types::{Notice, RelationId};

/// What a writer is told of the rows that views set aside: per view and reason, the view's name,
/// how many, and the detail of one.
#[derive(Default)]
pub(super) struct Warnings(BTreeMap<(RelationId, Reason), (String, u64, String)>);

impl Warnings {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn note(&mut self, view: &Relation, rejections: &Rejections) {
        for reason in Reason::ALL.into_iter().filter(|&reason| rejections.count(reason) > 0) {
            let example = rejections.newest().find(|rejection| rejection.reason == reason);
            let detail = example.map(|example| example.detail.clone()).unwrap_or_default();
            let warning = (view.name.to_string(), rejections.count(reason), detail);
            self.add(Warnings([((view.id, reason), warning)].into()));
        }
    }

    pub fn add(&mut self, more: Warnings) {
        for (key, warning) in more.0 {
            let count = warning.1;
            self.0.entry(key).and_modify(|known| known.1 += count).or_insert(warning);
        }
    }

    pub fn into_notices(self) -> Vec<Notice> {
        let notices = self.0.into_iter().map(|((_, reason), (view, count, detail))| {
            let rows =
                if count == 1 { "1 row was".to_owned() } else { format!("{count} rows were") };
            let fate = if reason == Reason::Late { "late for" } else { "left out of" };
            Notice::warning(format!("{rows} {fate} view \"{view}\": {detail}"))
                .with_hint("See freshet.rejected_rows.")
        });
        notices.collect()
    }
}

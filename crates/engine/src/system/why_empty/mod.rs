//! `freshet.why_empty`: why each stream, table or view without rows has none, and why each sink that
//! was never given any was not.
//!
//! An answer is followed upstream to where the rows stop: through a view's [`operators`], and then
//! to an [`input`] or a [`watermark`]. It rests on what the query's instant has stored and on the
//! present health of sources, never on a counter that starts anew with the server. Where that does
//! not settle it, there is no answer.

mod input;
mod operators;
mod watermark;

use std::collections::BTreeMap;

use arrow::array::ArrayRef;
use freshet_dataflow::Reason as Rejection;
use freshet_sql::{Relation, RelationKind, Retention};
use freshet_types::{RelationId, Result, SqlType};

use super::{name_of, texts};
use crate::database::Instance;
use crate::health::in_full;
use crate::version::{Progress, Version};

pub(super) const COLUMNS: &[(&str, SqlType)] = &[
    ("name", SqlType::Text),
    ("reason", SqlType::Text),
    ("cause", SqlType::Text),
    ("detail", SqlType::Text),
];

/// Where several hold, the first is given: it is the likeliest to need somebody.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Reason {
    Failed,
    SourceFailed,
    SourceRetrying,
    SourcePaused,
    Undecodable,
    Errors,
    Late,
    NoWatermark,
    WindowOpen,
    Filtered,
    NoRows,
    Retracted,
    Retention,
}

impl Reason {
    fn name(self) -> &'static str {
        match self {
            Reason::Failed => "failed",
            Reason::SourceFailed => "source_failed",
            Reason::SourceRetrying => "source_retrying",
            Reason::SourcePaused => "source_paused",
            Reason::Undecodable => "undecodable",
            Reason::Errors => "errors",
            Reason::Late => "late",
            Reason::NoWatermark => "no_watermark",
            Reason::WindowOpen => "window_open",
            Reason::Filtered => "filtered",
            Reason::NoRows => "no_rows",
            Reason::Retracted => "retracted",
            Reason::Retention => "retention",
        }
    }
}

#[derive(Clone)]
struct Answer {
    reason: Reason,
    /// The relation to look at.
    cause: RelationId,
    /// Whole sentences that name what they are about, so that they hold for all downstream too.
    detail: String,
}

impl Answer {
    fn new(reason: Reason, cause: &Relation, detail: String) -> Answer {
        Answer { reason, cause: cause.id, detail }
    }

    fn and(mut self, sentence: Option<String>) -> Answer {
        self.detail.extend(sentence.iter().flat_map(|sentence| [" ", sentence.as_str()]));
        self
    }
}

/// The relations of one instant, as far as they have been looked at. Inputs come first.
struct Inquiry<'a> {
    database: &'a Instance,
    version: &'a Version,
    /// For each view, why it has failed or has never emitted a row.
    silent: BTreeMap<RelationId, Answer>,
    /// For each relation, the worst trouble of a source that feeds it, however far upstream.
    unfed: BTreeMap<RelationId, Answer>,
}

pub(super) fn read(database: &Instance, version: &Version) -> Result<Vec<ArrayRef>> {
    let (silent, unfed) = Default::default();
    let (mut inquiry, mut rows) = (Inquiry { database, version, silent, unfed }, Vec::new());
    for relation in version.catalog.relations() {
        if !matches!(relation.kind, RelationKind::Alias(_)) && relation.index().is_none() {
            rows.extend(inquiry.answer(relation)?.map(|answer| (relation, answer)));
        }
    }
    Ok(vec![
        texts(&rows, |(relation, _)| Some(name_of(relation))),
        texts(&rows, |(_, answer)| Some(answer.reason.name())),
        texts(&rows, |(_, answer)| version.catalog.get(answer.cause).map(|it| name_of(it))),
        texts(&rows, |(_, answer)| Some(&answer.detail)),
    ])
}

impl Inquiry<'_> {
    /// Why `relation` is empty, if it is.
    fn answer(&mut self, relation: &Relation) -> Result<Option<Answer>> {
        let inputs = relation.plan().map(|plan| plan.inputs()).unwrap_or_default();
        let upstream = inputs.iter().filter_map(|input| self.unfed.get(input).cloned());
        let unfed = worst(upstream.chain(self.source_trouble(relation)));
        self.unfed.extend(unfed.clone().map(|answer| (relation.id, answer)));

        if let Some(trouble) = self.version.failures.get(relation.id) {
            let own = || Answer::new(Reason::Failed, relation, sentence(&in_full(&trouble.error)));
            let awaited = worst(inputs.iter().filter_map(|input| self.silent.get(input).cloned()));
            let answer = awaited.filter(|_| !trouble.has_failed).unwrap_or_else(own);
            self.silent.insert(relation.id, answer.clone());
            return Ok(Some(answer));
        }
        let progress = self.version.progress(relation.id)?;
        let answer = match relation.plan() {
            _ if progress.rows > 0 => None,
            None => Some(self.empty_input(relation, &progress)?),
            Some(_) if progress.has_emitted && relation.sink().is_some() => None,
            Some(_) if progress.has_emitted => Some(emptied(relation)),
            Some(plan) => {
                let answer = self.silent_view(relation, plan, &progress)?;
                self.silent.extend(answer.clone().map(|answer| (relation.id, answer)));
                answer
            }
        };
        // A source that has stopped may be why rows have expired, or why a watermark stands still.
        Ok(answer.map(|answer| {
            let unsaid = unfed.filter(|unfed| !answer.detail.contains(&unfed.detail));
            answer.and(unsaid.map(|unfed| unfed.detail))
        }))
    }

    /// A sentence on the rows that `relation` has set aside for `reason`, if there are any.
    fn set_aside(
        &self,
        relation: &Relation,
        progress: &Progress,
        reason: Rejection,
    ) -> Result<Option<String>> {
        let (count, why) = match reason {
            Rejection::Late => (progress.late_rows, "came late"),
            Rejection::Decode => (progress.decode_rows, "could not be decoded"),
            Rejection::Error => (progress.error_rows, "raised an error"),
        };
        if count == 0 {
            return Ok(None);
        }
        let rows = if count == 1 { "row" } else { "rows" };
        let latest = self.version.last_rejected(relation.id)?.filter(|row| row.reason == reason);
        let example = latest.map(|row| format!(". The latest: {}", row.detail)).unwrap_or_default();
        let title = relation.title();
        Ok(Some(sentence(&format!("{title} has set aside {count} {rows} that {why}{example}"))))
    }
}

/// Why a view that has had rows has none now.
fn emptied(view: &Relation) -> Answer {
    let (reason, what) = match (view.retention, view.properties.append_only) {
        (Retention::Forever, _) => {
            (Reason::Retracted, "has computed rows, but later changes took them all back")
        }
        (Retention::None, true) => (Reason::Retention, "keeps no rows: its retention is 'none'"),
        (Retention::For(_), true) => {
            (Reason::Retention, "has had rows, but none within its retention")
        }
        _ => (Reason::Retention, "has had rows, but all have expired or were retracted"),
    };
    Answer::new(reason, view, sentence(&format!("{} {what}", view.title())))
}

fn worst(answers: impl IntoIterator<Item = Answer>) -> Option<Answer> {
    answers.into_iter().min_by_key(|answer| answer.reason)
}

/// `text` with a capital and a full stop.
fn sentence(text: &str) -> String {
    let mut sentence = format!("{}.", text.trim_end_matches('.'));
    if let Some(first) = sentence.get_mut(..1) {
        first.make_ascii_uppercase();
    }
    sentence
}

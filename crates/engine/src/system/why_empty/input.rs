//! Why a stream or table has no rows, and why a view has had none from one of its inputs.

use freshet_dataflow::Reason as Rejection;
use freshet_sql::{Relation, Retention};
use freshet_types::{RelationId, Result};

use super::{Answer, Inquiry, Reason, emptied, sentence};
use crate::version::Progress;

impl Inquiry<'_> {
    /// Why the source of `relation` is not reading, unless it is or has finished.
    pub(super) fn source_trouble(&self, relation: &Relation) -> Option<Answer> {
        let source = self.database.sources.status(relation, self.version)?;
        let error = source.last_error.unwrap_or_default();
        let (reason, state) = match source.status {
            "failed" => (Reason::SourceFailed, format!("has failed: {error}")),
            "retrying" => (Reason::SourceRetrying, format!("is retrying: {error}")),
            "paused" => {
                let (kind, name) = (relation.kind_name().to_uppercase(), &relation.name);
                let remedy = format!("ALTER {kind} {} RESUME", name.to_sql(false));
                (Reason::SourcePaused, format!("is paused. Start it with {remedy}"))
            }
            _ => return None,
        };
        let detail = sentence(&format!("the source of {} {state}", relation.title()));
        Some(Answer::new(reason, relation, detail))
    }

    /// Why a stream or table holds no rows.
    pub(super) fn empty_input(&self, input: &Relation, progress: &Progress) -> Result<Answer> {
        let (reason, what) = match input.retention {
            Retention::Forever => (Reason::NoRows, "has no rows"),
            Retention::For(_) => (Reason::NoRows, "has had no rows within its retention"),
            Retention::None => {
                let detail = format!("{} keeps no rows: its retention is 'none'", input.title());
                return Ok(Answer::new(Reason::Retention, input, sentence(&detail)));
            }
        };
        let plain = Answer::new(reason, input, sentence(&format!("{} {what}", input.title())));
        self.blame_source(input, progress, plain)
    }

    /// Why `view` has never had a row from the relation `id`.
    pub(super) fn unread(&self, view: &Relation, id: RelationId) -> Result<Option<Answer>> {
        let (Some(input), progress) = (self.version.catalog.get(id), self.version.progress(id)?)
        else {
            return Ok(None);
        };
        if progress.rows > 0 {
            return Ok(None);
        }
        Ok(match (input.plan(), input.retention) {
            (Some(_), _) if !progress.has_emitted => self.silent.get(&id).cloned(),
            (Some(_), Retention::Forever) => Some(emptied(input)),
            (None, Retention::Forever) => Some(self.empty_input(input, &progress)?),
            _ => {
                let (from, to) = (input.title(), view.title());
                let detail = format!(
                    "No row has come from {from} since {to} was created. It kept none from before."
                );
                Some(self.blame_source(
                    input,
                    &progress,
                    Answer::new(Reason::NoRows, input, detail),
                )?)
            }
        })
    }

    /// What the source of `input` has to do with its giving no rows, or else the `plain` answer.
    fn blame_source(&self, input: &Relation, progress: &Progress, plain: Answer) -> Result<Answer> {
        let undecoded = self.set_aside(input, progress, Rejection::Decode)?;
        if let Some(trouble) = self.source_trouble(input) {
            return Ok(trouble.and(undecoded));
        }
        if undecoded.is_some() && progress.decode_rows == progress.rows_read {
            let detail =
                format!("Nothing that the source of {} has read was usable.", input.title());
            return Ok(Answer::new(Reason::Undecodable, input, detail).and(undecoded));
        }
        let source = input.source().map(|_| match (progress.finished, progress.rows_read) {
            (true, _) => "Its source has finished.",
            (false, 0) => "Its source is running, and has read nothing yet.",
            (false, _) => "Its source is running.",
        });
        Ok(plain.and(source.map(str::to_owned)).and(undecoded))
    }
}

//! Why the windows that hold a view's rows have not closed.

use freshet_sql::stream::{TimeSource, Timeline};
use freshet_sql::{Relation, RelationKind};
use freshet_types::Result;

use super::{Answer, Inquiry, Reason};
use crate::system::partitions;
use crate::version::Progress;

/// The most partitions that an answer names.
const MAX_NAMED: usize = 8;

impl Inquiry<'_> {
    pub(super) fn open_window(&self, view: &Relation, timeline: &Timeline) -> Result<Answer> {
        let waiting = format!("The rows of {} wait for their window to close.", view.title());
        let mut streams = Vec::new();
        for source in timeline.sources() {
            if let TimeSource::Event(id) = *source
                && let Some(stream) = self.version.catalog.get(id)
            {
                streams.push((stream, self.version.progress(id)?));
            }
        }
        let slowest = streams.into_iter().min_by_key(|(_, progress)| progress.watermark);
        let Some((stream, progress)) = slowest else {
            let detail = format!("{waiting} It does when the clock reaches its end.");
            return Ok(Answer::new(Reason::WindowOpen, view, detail));
        };
        let (title, holders) = (stream.title(), self.holders(stream, &progress));
        let (reason, state) = match progress.watermark {
            Some(watermark) => {
                (Reason::WindowOpen, format!("The watermark of {title} is at {watermark}"))
            }
            None => (Reason::NoWatermark, format!("There is no watermark for {title} yet")),
        };
        let detail = format!("{waiting} {state}{}.", holders.unwrap_or_default());
        Ok(Answer::new(reason, stream, detail).and(remedy(stream, &progress)))
    }

    /// A clause on the partitions that hold the watermark of `stream` back, if it has several.
    fn holders(&self, stream: &Relation, progress: &Progress) -> Option<String> {
        let partitions = partitions::of(self.database, stream, progress);
        let holders = (0..partitions.len()).filter(|&number| partitions[number].holds_watermark);
        let holders: Vec<_> = holders.map(|number| number.to_string()).collect();
        let named = match holders.len() {
            _ if partitions.len() == 1 => return None,
            0 => return None,
            1 => format!("partition {}", holders[0]),
            2..=MAX_NAMED => format!("partitions {}", holders.join(", ")),
            all => format!(
                "partitions {} and {} more",
                holders[..MAX_NAMED].join(", "),
                all - MAX_NAMED
            ),
        };
        Some(format!(", held back by {named}"))
    }
}

/// What would move the watermark of `stream`.
fn remedy(stream: &Relation, progress: &Progress) -> Option<String> {
    let RelationKind::Stream(definition) = &stream.kind else { return None };
    if progress.finished {
        let remedy = format!("ALTER STREAM {} ADVANCE WATERMARK", stream.name.to_sql(false));
        return Some(format!("Its source has finished, but {remedy} can move it."));
    }
    let rows = match progress.watermark {
        Some(_) => "It moves with later rows",
        None => "It comes with a row whose time is neither NULL nor beyond max_future",
    };
    Some(match definition.idle_timeout {
        Some(_) => format!("{rows}, or once idle_timeout has passed in silence."),
        None => format!("{rows}; with an idle_timeout, silence would move it too."),
    })
}

//! Passing the difference between two versions of one view on to its dependants and subscribers.

use std::sync::Arc;

use freshet_sql::{Downstream, Relation, Retention};
use freshet_types::{Changes, Error, Notice, Result, SqlState};

use super::audience::Audience;
use super::comparison::Comparison;
use super::difference::Part;
use crate::budget::MB;
use crate::commit::committer::{Committer, dropped};
use crate::commit::live::Live;
use crate::commit::outbox::Outbox;
use crate::commit::warnings::Warnings;
use crate::version::Version;

/// How many copies of rows with greater weights are passed on at a time.
const COPIES_AT_ONCE: usize = 32_768;
const REBUILD: &str = "Add WITH (downstream = 'rebuild') to compute its dependants anew.";

/// What can be known of the difference between two versions.
struct Terms {
    /// The old rows are damaged.
    is_lost: bool,
    /// Dependants go on without the difference.
    is_skipped: bool,
    /// Subscribers could take the rows of the new version, and there are some who can follow.
    is_alike: bool,
    is_followed: bool,
}

impl Committer {
    /// Begins to compare the staged view `new` with its old version, if it has one, and anybody
    /// listens to that.
    pub fn compare_ahead(&self, new: &Relation) -> Result<Option<Comparison>> {
        let was = self.catalog.identified(new.identity).and_then(|it| self.relations.get(&it.id));
        let Some(was) = was else { return Ok(None) };
        let is_kept = |reader: &Live| match new.downstream {
            Downstream::Rebuild => reader.relation.sink().is_some(),
            _ => reader.relation.index().is_none(),
        };
        let readers = self.graph.readers(was.relation.id).iter();
        let has_readers = readers.filter_map(|turn| self.relations.get(&turn.id)).any(is_kept);
        let Terms { is_lost, is_skipped, is_followed, .. } = self.terms(was, new);
        let is_wanted = is_followed || has_readers && !is_skipped && !is_lost;
        is_wanted.then(|| self.compare(was, new)).transpose()
    }

    /// Passes on what differs in `new`, from a `comparison` if one is under way. Returns whether
    /// subscribers can follow that.
    pub(super) fn hand_over(
        &mut self,
        retired: &Live,
        new: &Arc<Relation>,
        comparison: Option<Comparison>,
        old: &Version,
        warnings: &mut Warnings,
    ) -> Result<bool> {
        let (was, terms) = (&retired.relation, self.terms(retired, new));
        let Terms { is_lost, is_skipped, is_alike, is_followed } = terms;
        let audience = Audience::of(self, was, new, &old.failures);
        for reader in &audience.readers {
            if is_skipped {
                let (reader, view) = (reader.title(), was.title());
                warnings.push(Notice::warning(format!(
                    "{reader} keeps what it has, and gets the rows of {view} only from now on"
                )));
            } else if is_lost {
                let why = "needs the difference, which is unknown, since the old rows are lost";
                return Err(audience.refusal(reader, why));
            }
        }
        let audience = Some(audience).filter(|it| !is_skipped && !it.readers.is_empty());
        if audience.is_some() || is_followed {
            // There is none if the first listener came after the new version was filled.
            let comparison = comparison.map_or_else(|| self.compare(retired, new), Ok)?;
            self.pass_on([was, new], comparison, audience.as_ref(), is_followed, warnings)
                .map_err(with_way_out)?;
        }
        let stores_none =
            |it: &Relation| it.retention == Retention::None && it.properties.append_only;
        Ok(is_followed || is_alike && stores_none(was) && stores_none(new))
    }

    fn terms(&self, old: &Live, new: &Relation) -> Terms {
        let was = &*old.relation;
        let is_lost = old.progress.failure.as_ref().is_some_and(|it| it.rows_lost);
        let is_whole = !is_lost && [was, new].iter().all(|it| it.retention == Retention::Forever);
        let appends = was.properties.append_only && new.properties.append_only;
        let goes_on = appends && new.downstream != Downstream::Update;
        let is_alike = new.plan().is_some() && new.extends(was);
        Terms {
            is_lost,
            is_skipped: goes_on && (new.downstream == Downstream::Keep || !is_whole),
            is_alike,
            is_followed: is_alike && is_whole && self.subscribers.contains_key(&was.id),
        }
    }

    fn compare(&self, old: &Live, new: &Relation) -> Result<Comparison> {
        let new = self.relations.get(&new.id).ok_or_else(dropped)?;
        let memory = (self.budget.background() / 8).clamp(MB / 4, 16 * MB);
        Ok(Comparison::start(&self.version(), [old, new], memory, &self.store.scratch_dir()))
    }

    fn pass_on(
        &mut self,
        [was, new]: [&Relation; 2],
        comparison: Comparison,
        audience: Option<&Audience>,
        is_followed: bool,
        warnings: &mut Warnings,
    ) -> Result<()> {
        let mut ignored = 0;
        comparison.finish(&mut |part| {
            audience.map_or(Ok(()), |audience| audience.check(&part))?;
            let (rows, is_removed) = match part {
                Part::Settled => return audience.map_or(Ok(()), |it| self.make_room(was, it)),
                Part::Removed(rows) => (rows, true),
                Part::Added(rows) | Part::Appended(rows) => (rows, false),
            };
            if is_followed {
                self.live(new.id)?.captured.push(&rows);
                self.current.touched.insert(new.id);
            }
            let mut step =
                |rows| self.step([(was.id, vec![rows])].into()).map(|it| warnings.add(it.0));
            match (audience, was.properties.append_only) {
                (None, _) => Ok(()),
                (_, true) if is_removed => {
                    ignored -= rows.weights().unwrap_or_default().iter().sum::<i64>();
                    Ok(())
                }
                (_, true) if rows.weights().is_some() => {
                    rows.copies(COPIES_AT_ONCE).try_for_each(|rows| step(Changes::inserts(rows?)))
                }
                _ => step(rows),
            }
        })?;
        for sink in audience.iter().flat_map(|it| &it.readers).filter(|_| ignored > 0) {
            let (sink, view) = (sink.title(), was.title());
            warnings.push(Notice::warning(format!(
                "{sink} only appends, so it cannot take back the rows that {view} has lost: {ignored}"
            )));
        }
        Ok(())
    }

    /// Has the sinks log what they hold, and fails if the views hold more than a commit may.
    fn make_room(&mut self, was: &Relation, audience: &Audience) -> Result<()> {
        let (mut held, budget) = (0, self.budget);
        for id in audience.reached.keys() {
            let Some(live) = self.relations.get_mut(id) else { continue };
            let is_large = |outbox: &&mut Outbox| outbox.pending_bytes() > budget.background() / 8;
            if let Some(outbox) = live.outbox.as_mut().filter(is_large) {
                outbox.log_net(&mut self.current.batch)?;
            }
            held += live.pending_bytes();
        }
        // The new version's caches, and the buckets, are in memory beside it.
        let limit = budget.largest_commit() / 2;
        if held <= limit {
            return Ok(());
        }
        let (view, limit) = (was.title(), limit / MB);
        let message =
            format!("the new version of {view} changes over {limit} MB in its dependants");
        Err(Error::new(SqlState::PROGRAM_LIMIT_EXCEEDED, message).with_hint(REBUILD))
    }
}

/// `error`, with a hint if a rebuild would get round it.
pub(super) fn with_way_out(error: Error) -> Error {
    match error.state() {
        SqlState::DATA_CORRUPTED | SqlState::OUT_OF_MEMORY => error.with_hint(REBUILD),
        _ => error,
    }
}

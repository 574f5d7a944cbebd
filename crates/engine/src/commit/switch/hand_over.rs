//! Passing the difference between two versions of one view on to its dependants and subscribers.

use std::sync::Arc;

use freshet_sql::{Downstream, Relation, Retention};
use freshet_types::{Changes, Error, Notice, Result, SqlState};

use super::audience::Audience;
use super::difference::{Difference, Part};
use crate::budget::MB;
use crate::commit::committer::Committer;
use crate::commit::live::Live;
use crate::commit::outbox::Outbox;
use crate::commit::warnings::Warnings;
use crate::version::{Scan, Version};

/// What a row takes in a bucket's hash table, beside its bytes.
const BYTES_PER_ROW: u64 = 48;
/// How many copies of rows with greater weights are passed on at a time.
const COPIES_AT_ONCE: usize = 32_768;
const REBUILD: &str = "Add WITH (downstream = 'rebuild') to compute its dependants anew.";

impl Committer {
    /// Passes on what differs in `new`. Returns whether subscribers can follow that.
    pub(super) fn hand_over(
        &mut self,
        retired: &Live,
        new: &Arc<Relation>,
        old: &Version,
        warnings: &mut Warnings,
    ) -> Result<bool> {
        let was = &retired.relation;
        let is_lost = retired.progress.failure.as_ref().is_some_and(|it| it.rows_lost);
        let is_whole = !is_lost && [was, new].iter().all(|it| it.retention == Retention::Forever);
        let audience = Audience::of(self, was, new, &old.failures);

        let goes_on = audience.appends && new.downstream != Downstream::Update;
        let is_skipped = goes_on && (new.downstream == Downstream::Keep || !is_whole);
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

        let is_alike = new.plan().is_some() && new.extends(was);
        let is_followed = is_alike && is_whole && self.subscribers.contains_key(&was.id);
        if audience.is_some() || is_followed {
            let passed = self.pass_on(retired, new, audience.as_ref(), is_followed, warnings);
            passed.map_err(|error| match error.state() {
                SqlState::DATA_CORRUPTED | SqlState::OUT_OF_MEMORY => error.with_hint(REBUILD),
                _ => error,
            })?;
        }
        let stores_none =
            |it: &Relation| it.retention == Retention::None && it.properties.append_only;
        Ok(is_followed || is_alike && stores_none(was) && stores_none(new))
    }

    fn pass_on(
        &mut self,
        Live { relation: was, progress, .. }: &Live,
        new: &Arc<Relation>,
        audience: Option<&Audience>,
        is_followed: bool,
        warnings: &mut Warnings,
    ) -> Result<()> {
        let memory = (self.budget.background() / 8).clamp(MB / 4, 16 * MB);
        let sizes =
            [progress, &self.live(new.id)?.progress].map(|it| it.bytes + it.rows * BYTES_PER_ROW);
        let difference = Difference {
            schema: was.schema.clone(),
            key: was.properties.key().map(<[usize]>::to_vec),
            buckets: sizes[0].max(sizes[1]) as usize / memory + 1,
            memory,
            directory: self.store.scratch_dir(),
        };
        let (version, mut ignored) = (self.version(), 0);
        let [old_rows, new_rows] = [was, new].map(|it| version.changes(it, Scan::default()));
        difference.run(old_rows, new_rows, &mut |part| {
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

//! Finds what cannot have happened in a history of appends and reads.
//!
//! Each write appends its own id to the lists of some keys, so a list names the writes that it has
//! seen, and their order. That makes every anomaly a matter of comparing sets; nothing is searched.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

pub type Id = u32;
pub type Key = u8;

/// From before a request was sent until after its answer, on a clock that all clients share.
pub type Span = Range<u64>;

/// What a writer was told.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Outcome {
    Acknowledged,
    Refused,
    /// The connection or the disk broke. It may take effect at any time after its start, or never.
    Unknown,
}

/// One transaction.
#[derive(Clone, Debug)]
pub struct Write {
    pub span: Span,
    pub keys: Vec<Key>,
    pub outcome: Outcome,
}

/// One query, or several that were promised one instant.
#[derive(Clone, Debug)]
pub struct Read {
    pub span: Span,
    pub lists: Vec<List>,
}

/// The ids that a relation showed under a key.
#[derive(Clone, Debug)]
pub struct List {
    #[expect(dead_code, reason = "only the evidence of an anomaly shows it")]
    pub relation: &'static str,
    pub key: Key,
    pub ids: Vec<Id>,
    /// Whether they are in the order of their commits.
    pub is_ordered: bool,
}

#[derive(Clone, Debug, Default)]
pub struct History {
    pub writes: BTreeMap<Id, Write>,
    pub reads: Vec<Read>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Anomaly {
    /// A write shows twice, before it began, under another key, or though it was refused.
    Phantom,
    /// A list was overwritten by one that does not continue it.
    LostUpdate,
    /// A read shows a write in one place and not in another, or without one that came before it.
    TornRead,
    /// A read lacks a write that had been acknowledged or seen before the read began.
    StaleRead,
}

/// The first anomaly, and what shows it.
pub type Verdict = Result<(), (Anomaly, String)>;

impl History {
    pub fn check(&self) -> Verdict {
        self.reads.iter().try_for_each(|read| self.check_origins(read))?;
        self.check_lists()?;
        let sights: Vec<_> = self.reads.iter().map(|read| self.sight(read)).collect();
        sights.iter().try_for_each(|sight| self.check_instant(sight))?;
        self.check_freshness(&sights)?;
        check_one_order(&sights)
    }

    fn check_origins(&self, read: &Read) -> Verdict {
        for list in &read.lists {
            let mut distinct = BTreeSet::new();
            for id in &list.ids {
                let write = self.writes.get(id);
                let is_real = write.is_some_and(|write| {
                    write.outcome != Outcome::Refused
                        && write.keys.contains(&list.key)
                        && write.span.start < read.span.end
                });
                if !is_real || !distinct.insert(id) {
                    return Err((Anomaly::Phantom, format!("{id}, {write:?}, is in {list:?}")));
                }
            }
        }
        Ok(())
    }

    /// A key's lists are all beginnings of its longest, which skips no write that came in between.
    fn check_lists(&self) -> Verdict {
        let lists = self.reads.iter().flat_map(|read| &read.lists);
        let mut lists: Vec<_> = lists.filter(|list| list.is_ordered).collect();
        lists.sort_by_key(|list| (list.key, list.ids.len()));
        for lists in lists.chunk_by(|a, b| a.key == b.key) {
            let longest = lists[lists.len() - 1];
            if let Some(list) = lists.iter().find(|list| !longest.ids.starts_with(&list.ids)) {
                return Err((Anomaly::LostUpdate, format!("{longest:?} replaced {list:?}")));
            }
            let Some(latest) = self.latest_start(&longest.ids) else { continue };
            for (id, write) in &self.writes {
                if write.keys.contains(&longest.key)
                    && write.is_done_by(latest)
                    && !longest.ids.contains(id)
                {
                    return Err((
                        Anomaly::LostUpdate,
                        format!("{longest:?} lacks {id}, {write:?}"),
                    ));
                }
            }
        }
        Ok(())
    }

    fn sight<'a>(&self, read: &'a Read) -> Sight<'a> {
        let (mut seen, mut missed) = (BTreeSet::new(), BTreeSet::new());
        for list in &read.lists {
            let ids = BTreeSet::from_iter(list.ids.iter().copied());
            let of_key = self.writes.iter().filter(|(_, write)| write.keys.contains(&list.key));
            missed.extend(of_key.map(|(id, _)| *id).filter(|id| !ids.contains(id)));
            seen.extend(ids);
        }
        Sight { read, seen, missed }
    }

    fn check_instant(&self, Sight { read, seen, missed }: &Sight) -> Verdict {
        if let Some(id) = seen.intersection(missed).next() {
            return Err((Anomaly::TornRead, format!("part of {id} is in {read:?}")));
        }
        let Some(latest) = self.latest_start(seen) else { return Ok(()) };
        match missed.iter().find(|id| self.writes[id].is_done_by(latest)) {
            Some(id) => Err((Anomaly::TornRead, format!("later ones than {id} are in {read:?}"))),
            None => Ok(()),
        }
    }

    fn check_freshness(&self, sights: &[Sight]) -> Verdict {
        let acknowledged = self.writes.iter().filter(|(_, write)| write.is_done_by(u64::MAX));
        let mut known_since: BTreeMap<_, _> =
            acknowledged.map(|(id, write)| (*id, write.span.end)).collect();
        for Sight { read, seen, .. } in sights {
            for id in seen {
                let since = known_since.entry(*id).or_insert(u64::MAX);
                *since = read.span.end.min(*since);
            }
        }
        for Sight { read, missed, .. } in sights {
            let is_known = |id: &&Id| known_since.get(id).is_some_and(|&at| at <= read.span.start);
            if let Some(id) = missed.iter().find(is_known) {
                let evidence = format!("{id}, known since {}, is not in {read:?}", known_since[id]);
                return Err((Anomaly::StaleRead, evidence));
            }
        }
        Ok(())
    }

    fn latest_start<'a>(&self, ids: impl IntoIterator<Item = &'a Id>) -> Option<u64> {
        ids.into_iter().map(|id| self.writes[id].span.start).max()
    }
}

impl Write {
    fn is_done_by(&self, time: u64) -> bool {
        self.outcome == Outcome::Acknowledged && self.span.end <= time
    }
}

/// The writes that a read shows somewhere, and those that it lacks somewhere.
struct Sight<'a> {
    read: &'a Read,
    seen: BTreeSet<Id>,
    missed: BTreeSet<Id>,
}

/// Two reads that each have a write that the other lacks cannot both be instants of one history.
fn check_one_order(sights: &[Sight]) -> Verdict {
    let is_ahead = |a: &Sight, b: &Sight| !a.seen.is_disjoint(&b.missed);
    let overlap = |a: &Span, b: &Span| a.start < b.end && b.start < a.end;
    for (index, a) in sights.iter().enumerate() {
        // Between reads that do not overlap, this would have been a stale read.
        for b in sights[..index].iter().filter(|b| overlap(&a.read.span, &b.read.span)) {
            if is_ahead(a, b) && is_ahead(b, a) {
                let evidence = format!("{:?} and {:?} disagree on what came first", a.read, b.read);
                return Err((Anomaly::TornRead, evidence));
            }
        }
    }
    Ok(())
}

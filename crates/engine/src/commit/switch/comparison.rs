//! Comparing two versions of a view between commits, while both go on changing.
//!
//! Each is taken as its rows in one snapshot, followed by its changes since. Both are read side by
//! side, and equal rows in equal places cancel at once. That settles the usual cases without a
//! file: a view that has only missed its last rows, or one that has other values under a few keys.
//! The rest goes into a [`Difference`], which is netted ahead too. So the switch is left with what
//! really differs.

use std::collections::{BTreeMap, VecDeque};
use std::path::Path;

use arrow::datatypes::SchemaRef;
use freshet_sql::stream::Watermarks;
use freshet_types::{Changes, Mark, Packed, RelationId, Result, row};

use super::difference::{BYTES_PER_ROW, Difference, PART_ROWS, Part, Record, Take};
use super::hand_over::with_way_out;
use crate::commit::fill::{Backlog, FillStatus};
use crate::commit::live::Live;
use crate::fault;
use crate::sinks::keys_of;
use crate::version::{Scan, Version};

/// A row may be worked on this many times: it is compared, and netted.
const WORK_PER_ROW: u64 = 2;

pub(in crate::commit) struct Comparison {
    /// The old version and the new.
    sides: [Side; 2],
    /// The columns that are compared. Rows may have more.
    schema: SchemaRef,
    /// Columns whose values must lose their old row before they gain the new.
    key: Option<Vec<usize>>,
    difference: Difference,
    /// Until this is set, the new version may be the old one followed by more rows. Those are left
    /// unread, for the old one to catch up with, or to be passed on in their order.
    differs: bool,
    is_current: bool,
    stored_rows: u64,
    rows_read: u64,
}

/// One of the versions, at one of its rows.
struct Side {
    view: RelationId,
    stores_marks: bool,
    stored: Option<Box<dyn Iterator<Item = Result<Changes>> + Send>>,
    since: Backlog,
    /// What has been taken from those, of which the first is being read once it is encoded.
    pages: VecDeque<Changes>,
    rows: Packed,
    keys: Option<Packed>,
    at: usize,
}

impl Comparison {
    /// Of the old and the new of `views`, which are up to date in `version`. Each of its buffers
    /// takes about `memory`, and spills to `directory`.
    pub(super) fn start(
        version: &Version,
        views: [&Live; 2],
        memory: usize,
        directory: &Path,
    ) -> Self {
        let sides = views.map(|Live { relation, .. }| Side {
            view: relation.id,
            stores_marks: relation.properties.append_only,
            stored: Some(version.changes(relation, Scan::default())),
            since: Backlog::new(vec![relation.id], directory.to_owned(), memory / 2),
            pages: VecDeque::new(),
            rows: Packed::new(),
            keys: None,
            at: 0,
        });
        let bytes = views.map(|it| it.progress.bytes + it.progress.rows * BYTES_PER_ROW);
        let difference = Difference::new(bytes[0].max(bytes[1]), memory, directory.to_owned());
        let old = &views[0].relation;
        Comparison {
            sides,
            schema: old.schema.clone(),
            key: old.properties.key().filter(|_| difference.needs_keys()).map(<[usize]>::to_vec),
            difference,
            differs: views.iter().any(|it| !it.relation.properties.append_only),
            is_current: false,
            stored_rows: views.iter().map(|it| it.progress.rows).sum(),
            rows_read: 0,
        }
    }

    /// The old version and the new.
    pub fn views(&self) -> [RelationId; 2] {
        self.sides.each_ref().map(|side| side.view)
    }

    /// The most rows' worth of work that it has at the start.
    pub fn first_work(&self) -> u64 {
        WORK_PER_ROW * self.stored_rows
    }

    /// Whether it has nothing to do until a version changes.
    pub fn is_current(&self) -> bool {
        self.is_current
    }

    pub fn status(&self) -> FillStatus {
        let total = self.stored_rows;
        FillStatus::Comparing { done: self.rows_read.min(total), total }
    }

    /// Adds a step of the commit under way, and returns the most rows' worth of work in that.
    pub fn push(&mut self, changes: &BTreeMap<RelationId, Vec<Changes>>) -> Result<u64> {
        let push = |side: &mut Side| side.since.push(changes, &Watermarks::default());
        let rows = self.sides.iter_mut().map(push).sum::<Result<u64>>()?;
        self.is_current &= rows == 0;
        Ok(WORK_PER_ROW * rows)
    }

    /// Ends the commit under way, whose steps count only if it `was_written`.
    pub fn end_commit(&mut self, was_written: bool) {
        self.sides.iter_mut().for_each(|side| side.since.end_commit(was_written));
    }

    /// Does a bounded piece of work, if there is any, and returns how many rows it was worth.
    pub fn work(&mut self) -> Result<Option<u64>> {
        if self.rows_read > 0 && fault::holds("fill-comparing") {
            return Ok(Some(PART_ROWS as u64));
        }
        let mut rows = self.difference.net_oversized()?;
        if rows.is_none() {
            rows = self.compare().map_err(with_way_out)?;
        }
        if rows.is_none() {
            rows = self.difference.net_next()?;
        }
        self.is_current = rows.is_none();
        Ok(rows)
    }

    /// Does what is left, and gives out the difference.
    pub(super) fn finish(mut self, take: Take) -> Result<()> {
        while self.compare()?.is_some() {}
        let [_, new] = &mut self.sides;
        while let Some(page) = new.turn_page(&self.schema, None)?.cloned() {
            take(Part::Appended(page.slice(new.at..page.len())))?;
            take(Part::Settled)?;
            new.at = page.len();
        }
        self.difference.finish(&self.schema, take)
    }

    /// Compares up to a page of each side, and returns how many rows that was, if any.
    fn compare(&mut self) -> Result<Option<u64>> {
        for side in &mut self.sides {
            side.turn_page(&self.schema, self.key.as_deref())?;
        }
        let count = match self.sides.each_ref().map(Side::unread) {
            [0, new] if new == 0 || !self.differs => return Ok(None),
            [0, only] | [only, 0] => only,
            [old, new] => old.min(new),
        };
        for ahead in 0..count {
            let [old, new] = self.sides.each_ref().map(|side| side.row(ahead));
            if old == new {
                continue;
            }
            self.differs = true;
            for (side, row, is_new) in [(&self.sides[0], old, false), (&self.sides[1], new, true)] {
                let Some((row, weight)) = row else { continue };
                let key = side.keys.as_ref().map_or(row, |keys| keys.get(side.at + ahead));
                self.difference.push(
                    is_new,
                    key,
                    Record { row, weight, mark: side.mark(ahead) },
                )?;
            }
        }
        let mut rows = 0;
        for side in self.sides.iter_mut().filter(|side| side.unread() > 0) {
            side.at += count;
            rows += count as u64;
        }
        self.rows_read += rows;
        Ok(Some(rows))
    }
}

impl Side {
    /// The page that has the next row, if there is one yet.
    fn turn_page(&mut self, schema: &SchemaRef, key: Option<&[usize]>) -> Result<Option<&Changes>> {
        if self.unread() == 0 {
            if !self.rows.is_empty() {
                self.pages.pop_front();
            }
            (self.rows, self.at) = (Packed::new(), 0);
            while self.pages.is_empty() && self.fetch(schema)? {}
            if let Some(page) = self.pages.front() {
                self.rows = row::encode(page.rows().columns(), page.len())?;
                self.keys = key.map(|key| keys_of(page.rows(), key)).transpose()?;
            }
        }
        Ok(self.pages.front())
    }

    /// Takes the next stored rows or changes, which may be none. Returns whether there were such.
    fn fetch(&mut self, schema: &SchemaRef) -> Result<bool> {
        let pieces = match self.stored.as_mut().and_then(Iterator::next) {
            Some(page) => vec![page?],
            None => {
                self.stored = None;
                let Some(round) = self.since.pop(PART_ROWS)? else { return Ok(false) };
                round.changes.into_values().flatten().collect()
            }
        };
        for piece in pieces {
            let piece = if self.stores_marks { piece } else { piece.with_marks(None) };
            let piece = piece.fit(schema, &[])?;
            let page = |start: usize| piece.slice(start..piece.len().min(start + PART_ROWS));
            self.pages.extend((0..piece.len()).step_by(PART_ROWS).map(page));
        }
        Ok(true)
    }

    /// The rows left in the page that is being read.
    #[inline]
    fn unread(&self) -> usize {
        self.rows.len() - self.at
    }

    /// The encoded row so far `ahead` of the next, and its weight, unless the side has run out.
    #[inline]
    fn row(&self, ahead: usize) -> Option<(&[u8], i64)> {
        let at = self.at + ahead;
        self.pages.front().map(|page| (self.rows.get(at), page.weight(at)))
    }

    fn mark(&self, ahead: usize) -> Mark {
        let marks = self.pages.front().and_then(Changes::marks);
        marks.map_or(Mark::ON_TIME, |marks| marks[self.at + ahead])
    }
}

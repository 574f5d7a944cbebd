//! The rows that were set aside, and why.

use std::collections::{HashSet, VecDeque};

use freshet_types::{Changes, Error, text};

/// How many of its newest rejected rows a relation keeps. All of them are counted.
pub const KEPT_REJECTIONS: usize = 10_000;

/// A payload or detail is cut off after this many bytes.
const MAX_TEXT_BYTES: usize = 4096;

/// Why a row was set aside. The numbers are stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Reason {
    /// A window that it belongs to had closed.
    Late = 0,
    /// A source could not read it.
    Decode = 1,
    /// It made an expression of a view fail.
    Error = 2,
}

impl Reason {
    /// Every reason, in the order of their numbers.
    pub const ALL: [Reason; 3] = [Reason::Late, Reason::Decode, Reason::Error];

    /// Its name in `freshet.rejected_rows`.
    pub fn name(self) -> &'static str {
        match self {
            Reason::Late => "late",
            Reason::Decode => "decode",
            Reason::Error => "error",
        }
    }
}

/// One row that was set aside.
#[derive(Clone, Debug)]
pub struct Rejection {
    /// What kind of fault it had.
    pub reason: Reason,
    /// The fault, in words.
    pub detail: String,
    /// The row.
    pub payload: String,
    /// What tells a late row from the others of its step.
    mark: Option<u32>,
}

impl Rejection {
    fn new(reason: Reason, detail: String, payload: String, mark: Option<u32>) -> Rejection {
        Rejection { reason, detail: shortened(detail), payload: shortened(payload), mark }
    }
}

/// Exact counts of the rows set aside, and the newest of the rows themselves.
#[derive(Debug, Default)]
pub struct Rejections {
    counts: [u64; Reason::ALL.len()],
    newest: VecDeque<Rejection>,
    /// The marks of the late rows, since one row may reach several windows of a view.
    late: HashSet<u32>,
}

impl Rejections {
    /// How many rows were set aside for `reason`.
    pub fn count(&self, reason: Reason) -> u64 {
        self.counts[reason as usize]
    }

    /// Up to [`KEPT_REJECTIONS`] of the rows, oldest first.
    pub fn newest(&self) -> impl DoubleEndedIterator<Item = &Rejection> {
        self.newest.iter()
    }

    /// Adds one row.
    pub fn push(&mut self, reason: Reason, detail: String, payload: String) {
        self.counts[reason as usize] += 1;
        self.keep(Rejection::new(reason, detail, payload, None));
    }

    /// Whether no row was set aside.
    pub fn is_empty(&self) -> bool {
        self.counts.iter().all(|&count| count == 0)
    }

    /// Adds the rows that another thread or operator set aside in the same step of the same view.
    pub(crate) fn merge(&mut self, mut other: Rejections) {
        other.newest.retain(|row| row.mark.is_none_or(|mark| !self.late.contains(&mark)));
        let marks = other.late.drain().filter(|&mark| self.late.insert(mark));
        other.counts[Reason::Late as usize] = marks.count() as u64;
        self.append(other);
    }

    /// Adds the rows of a later step.
    pub fn append(&mut self, later: Rejections) {
        for (count, more) in self.counts.iter_mut().zip(later.counts) {
            *count = count.saturating_add(more);
        }
        later.newest.into_iter().for_each(|rejection| self.keep(rejection));
    }

    /// Adds the given rows of `changes` as late, unless the view has listed them already.
    pub(crate) fn late(
        &mut self,
        changes: &Changes,
        rows: &[usize],
        why: impl Fn(usize) -> String,
    ) {
        let marks = changes.marks().unwrap_or_default();
        let new: Vec<_> = rows.iter().filter(|&&row| self.late.insert(marks[row].row)).collect();
        self.counts[Reason::Late as usize] += new.len() as u64;
        self.list(Reason::Late, changes, new.into_iter().copied(), |row| (row, why(row)));
    }

    /// Adds rows that failed. A retraction fails as its insertion did, and is not listed again.
    pub(crate) fn failed(&mut self, changes: &Changes, failures: &[(usize, Error)]) {
        let copies = |failure: &'_ (usize, Error)| changes.weight(failure.0).max(0) as usize;
        let count = &mut self.counts[Reason::Error as usize];
        *count = failures.iter().map(|f| copies(f) as u64).fold(*count, u64::saturating_add);
        let inserted = failures.iter().flat_map(|f| std::iter::repeat_n(f, copies(f)));
        self.list(Reason::Error, changes, inserted, |(row, error)| (*row, error.to_string()));
    }

    /// Keeps the newest of `faults`, of which there may be more than memory could hold.
    fn list<T>(
        &mut self,
        reason: Reason,
        changes: &Changes,
        faults: impl DoubleEndedIterator<Item = T>,
        describe: impl Fn(T) -> (usize, String),
    ) {
        let newest: Vec<_> = faults.rev().take(KEPT_REJECTIONS).collect();
        let marks = changes.marks().filter(|_| reason == Reason::Late);
        for (row, detail) in newest.into_iter().rev().map(describe) {
            let (payload, mark) =
                (text::row_json(changes.rows(), row), marks.map(|it| it[row].row));
            self.keep(Rejection::new(reason, detail, payload, mark));
        }
    }

    fn keep(&mut self, rejection: Rejection) {
        if self.newest.len() == KEPT_REJECTIONS {
            self.newest.pop_front();
        }
        self.newest.push_back(rejection);
    }
}

fn shortened(mut text: String) -> String {
    if text.len() > MAX_TEXT_BYTES {
        text.truncate(text.floor_char_boundary(MAX_TEXT_BYTES));
        text.push('…');
        text.shrink_to_fit();
    }
    text
}

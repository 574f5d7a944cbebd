//! Edits as sorted runs, and reading several runs as one.
//!
//! Each state and result puts its own keys in order, on whichever thread it is flushed. What is
//! left to do for the whole commit is a merge.

use std::cmp::Ordering;
use std::collections::binary_heap::PeekMut;
use std::collections::{BTreeMap, BinaryHeap};
use std::ops::Range;

use freshet_types::Result;
use freshet_types::key::shared_len;

use crate::order::word;
use crate::{RowEdits, Space};

/// One key in this many is looked at to cut runs evenly.
const SAMPLE: usize = 256;

/// Edits of any keys, of which the latest of each key counts.
#[derive(Default)]
pub(crate) struct Runs(Vec<Part>);

/// Consecutive edits in one space.
struct Part {
    space: Space,
    edits: RowEdits,
    /// Where a key is not greater than the one before it.
    breaks: Vec<usize>,
}

/// Some edits whose keys ascend strictly. Never none.
#[derive(Clone)]
pub(crate) struct Run<'a> {
    pub space: Space,
    edits: &'a RowEdits,
    indices: Range<usize>,
}

/// A key with its space. These compare as the stored keys do.
pub(crate) type FullKey<'a> = (Space, &'a [u8]);

impl Runs {
    /// Adds an edit of the key that is `head` and then `key`.
    #[inline]
    pub fn push(&mut self, space: Space, head: &[u8], key: &[u8], value: Option<&[u8]>) {
        if self.0.last().is_none_or(|part| part.space != space) {
            self.0.push(Part { space, edits: RowEdits::default(), breaks: Vec::new() });
        }
        let Some(Part { edits, breaks, .. }) = self.0.last_mut() else { return };
        let at = edits.len();
        edits.push_parts(head, key, value);
        if at > 0 && edits.keys().get(at - 1) >= edits.keys().get(at) {
            breaks.push(at);
        }
    }

    /// Adds edits whose keys ascend strictly.
    pub fn push_run(&mut self, space: Space, edits: RowEdits) {
        debug_assert!(edits.keys().iter().is_sorted_by(|key, next| key < next));
        if !edits.is_empty() {
            self.0.push(Part { space, edits, breaks: Vec::new() });
        }
    }

    pub fn append(&mut self, later: &mut Runs) {
        self.0.append(&mut later.0);
    }

    pub fn retain(&mut self, keeps: impl Fn(Space) -> bool) {
        self.0.retain(|part| keeps(part.space));
    }

    /// Takes out the edits of each space in which they come to `least_bytes`.
    pub fn take_spaces(&mut self, least_bytes: usize) -> Runs {
        let mut bytes = BTreeMap::<Space, usize>::new();
        self.0.iter().for_each(|part| *bytes.entry(part.space).or_default() += part.edits.bytes());
        Runs(self.0.extract_if(.., |part| bytes[&part.space] >= least_bytes).collect())
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The number of edits, overruled ones too.
    pub fn len(&self) -> usize {
        self.0.iter().map(|part| part.edits.len()).sum()
    }

    /// Roughly the memory that they take.
    pub fn bytes(&self) -> usize {
        self.0.iter().map(|part| part.edits.bytes()).sum()
    }

    /// The runs by space, and within a space from the oldest.
    pub fn runs(&self) -> Vec<Run<'_>> {
        let mut runs = Vec::with_capacity(self.0.len());
        for Part { space, edits, breaks } in &self.0 {
            let mut start = 0;
            for &end in breaks.iter().chain(&[edits.len()]) {
                runs.push(Run { space: *space, edits, indices: start..end });
                start = end;
            }
        }
        runs.sort_by_key(|run| run.space);
        runs
    }
}

impl<'a> Run<'a> {
    pub fn len(&self) -> usize {
        self.indices.len()
    }

    /// Roughly the memory that it takes.
    pub fn bytes(&self) -> usize {
        self.edits.bytes() / self.edits.len() * self.len()
    }

    /// The key of its edit number `index`.
    pub fn key(&self, index: usize) -> &'a [u8] {
        self.edits.keys().get(self.indices.start + index)
    }

    pub fn last_key(&self) -> &'a [u8] {
        self.key(self.len() - 1)
    }

    /// Its least key that is greater than `key`.
    pub fn key_after(&self, key: &[u8]) -> Option<&'a [u8]> {
        let from = self.edits.lower_bound(self.indices.clone(), key);
        (from..self.indices.end).map(|at| self.edits.keys().get(at)).find(|&next| next > key)
    }

    /// Its edits of `keys`, if there are any.
    pub fn within(&self, keys: &Range<FullKey>) -> Option<Run<'a>> {
        let index = |(space, key): FullKey| match space.cmp(&self.space) {
            Ordering::Less => self.indices.start,
            Ordering::Equal => self.edits.lower_bound(self.indices.clone(), key),
            Ordering::Greater => self.indices.end,
        };
        let indices = index(keys.start)..index(keys.end);
        (!indices.is_empty()).then_some(Run { indices, ..*self })
    }
}

/// Some keys of `runs`, in order, with about as many edits between any two neighbours.
pub(crate) fn sample_keys<'a>(runs: &[Run<'a>]) -> Vec<&'a [u8]> {
    let mut samples = Vec::new();
    for run in runs {
        samples.extend((SAMPLE / 2..run.len()).step_by(SAMPLE).map(|index| run.key(index)));
    }
    samples.sort_unstable();
    samples
}

/// The `samples` at which their runs fall into so many even `parts`.
pub(crate) fn even_cuts<'a>(samples: &[&'a [u8]], parts: usize) -> impl Iterator<Item = &'a [u8]> {
    (1..parts).filter_map(move |part| samples.get(samples.len() * part / parts).copied())
}

/// Calls `visit` with the latest edit of each key, in order. `runs` are as [`Runs::runs`] has them.
pub(crate) fn merge(
    runs: &[Run],
    mut visit: impl FnMut(Space, &[u8], Option<&[u8]>) -> Result<()>,
) -> Result<()> {
    for runs in runs.chunk_by(|run, next| run.space == next.space) {
        if let [Run { space, edits, indices }] = runs {
            indices
                .clone()
                .try_for_each(|at| visit(*space, edits.keys().get(at), edits.row(at)))?;
            continue;
        }
        let shared = shared_len(runs.iter().flat_map(|run| [run.key(0), run.last_key()]));
        let cursor = |run: usize, at: usize| {
            let key = runs[run].edits.keys().get(at);
            Cursor { word: word(key, shared), key, run, at }
        };
        let mut heap: BinaryHeap<_> =
            runs.iter().enumerate().map(|(run, it)| cursor(run, it.indices.start)).collect();
        let mut last = None;
        while let Some(mut least) = heap.peek_mut() {
            let Cursor { word, key, run, at } = *least;
            if last.replace((word, key)) != Some((word, key)) {
                visit(runs[run].space, key, runs[run].edits.row(at))?;
            }
            if at + 1 < runs[run].indices.end {
                *least = cursor(run, at + 1);
            } else {
                PeekMut::pop(least);
            }
        }
    }
    Ok(())
}

/// The next edit of a run. The greatest has the least key, and of those the latest run.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Cursor<'a> {
    /// Stands for the key in most comparisons.
    word: u64,
    key: &'a [u8],
    run: usize,
    at: usize,
}

impl Ord for Cursor<'_> {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        (other.word, other.key, self.run).cmp(&(self.word, self.key, other.run))
    }
}

impl PartialOrd for Cursor<'_> {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

//! Where to cut a large commit into files.
//!
//! Files are written in parallel, so there should be some for each worker. And a compaction rewrites
//! all that lies between a file's first and last key, so a space that takes much of the commit gets
//! files of its own. If it grows at its end, as the results of windows do, the new keys are cut off
//! from the others: they overlap nothing, go straight to the last level, and are never rewritten.

use std::collections::BTreeMap;
use std::ops::Range;

use crate::Space;
use crate::runs::{FullKey, Run, even_cuts, sample_keys};

/// A space gets its own files if it has at least one part in this many of the commit.
const LARGE_SHARE: usize = 8;
/// Files that overlap older ones wait in level 0, where each slows reads down.
const MAX_WORKERS: usize = 8;
/// The next commit may change the newest keys, and then the last of these files is rewritten.
const LEAST_NEW_FILES: usize = 4;

/// The last key of each space that took much of a commit.
pub(crate) type Ends = BTreeMap<Space, Vec<u8>>;

/// The keys of one file.
pub(super) struct Span<'a> {
    pub keys: Range<FullKey<'a>>,
    /// Whether they come after all that the previous large commit wrote in their space.
    pub is_new: bool,
}

/// Spans that cover all keys, in order, and the ends for the next commit to go by.
pub(super) fn cut<'a>(runs: &[Run<'a>], ends: &Ends, workers: usize) -> (Vec<Span<'a>>, Ends) {
    let total: usize = runs.iter().map(Run::bytes).sum();
    let workers = workers.min(MAX_WORKERS);
    let share = total.div_ceil(workers).max(1);
    let mut starts = vec![((Space::GLOBAL, &[][..]), false)];
    let (mut next_ends, mut small_bytes) = (Ends::new(), 0);
    for runs in runs.chunk_by(|run, next| run.space == next.space) {
        let (space, bytes) = (runs[0].space, runs.iter().map(Run::bytes).sum::<usize>());
        if bytes * LARGE_SHARE >= total {
            // A byte costs more in some spaces than in others, so none is left to a single worker.
            let files = (2 * bytes).div_ceil(share).clamp(1, workers);
            let keys = first_keys(runs, ends.get(&space), files);
            starts.extend(keys.into_iter().map(|(key, is_new)| ((space, key), is_new)));
            next_ends.extend(runs.iter().map(Run::last_key).max().map(|key| (space, key.to_vec())));
        } else if small_bytes + bytes < share {
            small_bytes += bytes;
            continue;
        }
        starts.push(((space.next(), &[]), false));
        small_bytes = 0;
    }
    let ends = starts.iter().skip(1).map(|(start, _)| *start).chain([(Space::END, &[][..])]);
    let spans = starts.iter().zip(ends).map(|(&(at, is_new), end)| Span { keys: at..end, is_new });
    (spans.collect(), next_ends)
}

/// The first key of each file of one space, and whether that file's keys are new.
fn first_keys<'a>(runs: &[Run<'a>], end: Option<&Vec<u8>>, files: usize) -> Vec<(&'a [u8], bool)> {
    let samples = sample_keys(runs);
    let mut firsts = vec![(&[][..], false)];
    let mut split = |samples: &[&'a [u8]], files: usize, is_new: bool| {
        firsts.extend(even_cuts(samples, files).map(|key| (key, is_new)));
    };
    let old = end.map_or(samples.len(), |end| samples.partition_point(|key| *key <= &end[..]));
    let (old, new) = samples.split_at(old);
    let after_end = |run: &Run<'a>| run.key_after(end?);
    match runs.iter().filter_map(after_end).min().filter(|_| new.len() > old.len()) {
        Some(first_new) => {
            split(old, files * old.len() / samples.len(), false);
            split(new, files.max(LEAST_NEW_FILES), true);
            firsts.push((first_new, true));
            firsts.sort_unstable();
        }
        None => split(&samples, files, false),
    }
    firsts
}

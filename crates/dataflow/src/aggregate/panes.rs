//! Aggregating hopping windows without repeating rows.
//!
//! The rows that lie in the same windows form a pane. Each row is aggregated once, into its pane,
//! and each pane's partial result is then merged into its windows. Panes last for one step; only
//! windows are stored. Their bounds lead the stored key, and the shard follows from the rest of
//! it, so that a group's panes and windows are all in one shard.

use freshet_sql::WindowShape;
use freshet_sql::stream::{Aggregate, GroupKey, OwnWindows};
use freshet_types::Result;
use freshet_types::key::{self, Ordered};

/// The length of the key of a window's bound or number.
pub(super) const BOUND_BYTES: usize = 1 + size_of::<i64>();

/// Where a partial result goes. What does not apply to an aggregate is zero.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Pane {
    /// The section, if that is a column of the input.
    pub section: i64,
    /// The numbers of its first and last window.
    pub first: i64,
    pub last: i64,
}

/// What the stored groups of one window have in common.
#[derive(Default, PartialEq, Eq)]
pub(super) struct Window {
    pub section: i64,
    /// How their keys begin.
    pub bounds: Vec<u8>,
}

/// The windows that the aggregate makes of panes, if it does.
pub(super) fn shape_of(spec: &Aggregate) -> Option<&WindowShape> {
    match &spec.windows {
        Some(OwnWindows::Panes(shape)) => Some(shape),
        _ => None,
    }
}

/// The numbers of the aggregate's keys, in the order that they have in a stored key.
pub(crate) fn stored_order(spec: &Aggregate) -> Vec<usize> {
    let mut order: Vec<_> = (0..spec.keys.len()).collect();
    order.sort_by_key(|&key| !leads(spec, spec.keys[key]));
    order
}

/// How many bytes of a stored key are the [`Window::bounds`].
pub(super) fn bounds_length(spec: &Aggregate) -> usize {
    spec.keys.iter().filter(|&&key| leads(spec, key)).count() * BOUND_BYTES
}

fn leads(spec: &Aggregate, key: GroupKey) -> bool {
    shape_of(spec).is_some() && !matches!(key, GroupKey::Column(_))
}

impl Window {
    /// Becomes window `number` of `pane`.
    fn set(&mut self, spec: &Aggregate, pane: &Pane, number: i64) {
        self.section = pane.section;
        self.bounds.clear();
        let Some(shape) = shape_of(spec) else { return };
        for (place, key) in spec.keys.iter().enumerate() {
            let bound = match key {
                GroupKey::Column(_) => continue,
                GroupKey::WindowStart => shape.start(number),
                GroupKey::WindowEnd => shape.end(number),
            };
            self.bounds.push(key::VALUE);
            self.bounds.extend_from_slice(&bound.to_key());
            if spec.closing.as_ref().is_some_and(|closing| closing.key == place) {
                self.section = bound;
            }
        }
    }
}

/// Calls `visit` for each window of the sorted `panes`, in stored order, with the index of each
/// of its panes and how often that counts. Windows that the keys do not tell apart are one, as
/// those of a `CUMULATE` are if only their start is a key.
pub(super) fn for_each_window(
    spec: &Aggregate,
    panes: &[Pane],
    mut visit: impl FnMut(&Window, &[(usize, u32)]) -> Result<()>,
) -> Result<()> {
    let (mut window, mut next, mut members) = (Window::default(), Window::default(), Vec::new());
    // The panes of window `number`, each with its place in `members` if it has one.
    let (mut current, mut number) = (Vec::<(usize, Option<usize>)>::new(), 0);
    let mut upcoming = panes.iter().enumerate().peekable();
    loop {
        let leader = match (current.first(), upcoming.peek()) {
            (Some(&(pane, _)), _) => &panes[pane],
            (None, Some(&(_, pane))) => {
                number = pane.first;
                pane
            }
            (None, None) => {
                return if members.is_empty() { Ok(()) } else { visit(&window, &members) };
            }
        };
        let begins =
            |(_, pane): &(usize, &Pane)| (pane.section, pane.first) == (leader.section, number);
        while let Some((pane, _)) = upcoming.next_if(begins) {
            current.push((pane, None));
        }

        next.set(spec, leader, number);
        if next != window && !members.is_empty() {
            visit(&window, &members)?;
            members.clear();
            current.iter_mut().for_each(|(_, place)| *place = None);
        }
        std::mem::swap(&mut window, &mut next);
        for (pane, place) in &mut current {
            let place = *place.get_or_insert_with(|| {
                members.push((*pane, 0));
                members.len() - 1
            });
            members[place].1 += 1;
        }
        current.retain(|&(pane, _)| panes[pane].last > number);
        number = number.saturating_add(1);
    }
}

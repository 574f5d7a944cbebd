//! Searching a text with a compiled regular expression.
//!
//! Of the matches that start at the first possible place, Rust takes the one that a backtracking
//! search would meet first, and PostgreSQL the longest. Where those can differ, as for `Mr|Mrs`, a
//! second automaton goes on from that place for as long as anything can match.

use regex_automata::meta::Regex;
use regex_automata::util::primitives::NonMaxUsize;
use regex_automata::{Anchored, Input, Span};

/// A compiled regular expression. Places in a text are counted in bytes.
pub struct Pattern {
    pub(super) first: Regex,
    pub(super) longest: Option<Regex>,
}

/// Where the groups of a match are. One serves for many matches, which saves allocations.
#[derive(Default)]
pub struct Groups(Vec<Option<NonMaxUsize>>);

impl Pattern {
    pub fn is_match(&self, text: &str) -> bool {
        self.first.is_match(text)
    }

    /// How many groups it has, not counting the whole.
    pub fn group_count(&self) -> usize {
        self.first.captures_len() - 1
    }

    /// The first match at or after `from`.
    #[inline]
    pub fn find(&self, text: &str, from: usize) -> Option<Span> {
        let found = self.first.search(&Input::new(text).range(from..))?.span();
        let Some(longest) = &self.longest else { return Some(found) };
        let end = longest.search_half(&starting_at(text, found.start))?.offset();
        Some(Span { end, ..found })
    }

    /// Puts the groups of the first match at or after `from` in `groups`, and tells if there is one.
    pub fn capture(&self, text: &str, from: usize, groups: &mut Groups) -> bool {
        groups.0.clear();
        groups.0.resize(2 * self.first.captures_len(), None);
        let rest = Input::new(text).range(from..);
        let found = match &self.longest {
            None => self.first.search_slots(&rest, &mut groups.0),
            Some(longest) => self.first.search(&rest).and_then(|found| {
                longest.search_slots(&starting_at(text, found.start()), &mut groups.0)
            }),
        };
        found.is_some()
    }
}

fn starting_at(text: &str, start: usize) -> Input<'_> {
    Input::new(text).range(start..).anchored(Anchored::Yes)
}

impl Groups {
    /// Group `number`, where 0 is the whole, if it took part in the match.
    pub fn get(&self, number: usize) -> Option<Span> {
        let [start, end] = self.0.as_chunks::<2>().0.get(number)?;
        Some(Span { start: (*start)?.get(), end: (*end)?.get() })
    }
}

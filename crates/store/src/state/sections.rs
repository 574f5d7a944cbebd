//! The sections of a state. Each has a *place*, by which a slot finds it without a search.

use std::collections::BTreeMap;
use std::ops::{Index, IndexMut, RangeInclusive};

use super::section::Section;

#[derive(Default)]
pub(super) struct Sections {
    places: BTreeMap<i64, u32>,
    all: Vec<Section>,
    free: Vec<u32>,
}

impl Sections {
    pub fn place(&self, number: i64) -> Option<u32> {
        self.places.get(&number).copied()
    }

    pub fn get(&self, number: i64) -> Option<&Section> {
        Some(&self[self.place(number)?])
    }

    /// Adds a section that it does not have, and returns its place.
    pub fn insert(&mut self, number: i64, section: Section) -> u32 {
        let place = self.free.pop().unwrap_or_else(|| {
            self.all.push(Section::default());
            self.all.len() as u32 - 1
        });
        self[place] = section;
        self.places.insert(number, place);
        place
    }

    pub fn remove(&mut self, number: i64) -> Option<Section> {
        let place = self.places.remove(&number)?;
        self.free.push(place);
        Some(std::mem::take(&mut self[place]))
    }

    pub fn numbers(&self, within: RangeInclusive<i64>) -> impl Iterator<Item = i64> {
        let within = (!within.is_empty()).then_some(within);
        within.into_iter().flat_map(|within| self.places.range(within)).map(|(&number, _)| number)
    }

    pub fn into_all(mut self) -> impl Iterator<Item = (i64, Section)> {
        let take = move |(number, place)| (number, std::mem::take(&mut self.all[place as usize]));
        self.places.into_iter().map(take)
    }
}

impl FromIterator<(i64, Section)> for Sections {
    fn from_iter<I: IntoIterator<Item = (i64, Section)>>(all: I) -> Sections {
        let mut sections = Sections::default();
        all.into_iter().for_each(|(number, section)| _ = sections.insert(number, section));
        sections
    }
}

impl Index<u32> for Sections {
    type Output = Section;

    #[inline]
    fn index(&self, place: u32) -> &Section {
        &self.all[place as usize]
    }
}

impl IndexMut<u32> for Sections {
    #[inline]
    fn index_mut(&mut self, place: u32) -> &mut Section {
        &mut self.all[place as usize]
    }
}

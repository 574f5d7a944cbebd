//! Finds the distinct keys among some rows, if they are integers or dictionaries, and few.
//!
//! The key of each row is packed into one word, which as a rule is small enough to be an index. Then
//! only the first row with each key is hashed and compared in full, to find its group.

use arrow::array::{Array, ArrayRef, AsArray, UInt32Array};
use arrow::datatypes::{DataType, UInt16Type};

use crate::query::scan::steps::bounds;

/// 2⁶⁴ divided by the golden ratio, which spreads evenly spaced words evenly.
const SPREAD: u64 = 0x9e37_79b9_7f4a_7c15;
const EMPTY: u32 = u32::MAX;

/// The distinct keys of some rows, in order of first appearance.
pub(super) struct Distinct {
    /// The first row that has each.
    pub firsts: UInt32Array,
    /// Which of them each row has.
    pub of_row: Vec<u32>,
}

impl Distinct {
    /// Those of the `rows` of `keys`. Equal keys may come out as several, but never unequal as one.
    pub fn of(keys: &[ArrayRef], rows: usize) -> Option<Distinct> {
        let mut words = Words { words: vec![0; rows], bits: 0 };
        keys.iter().try_for_each(|key| words.add_column(key))?;
        let table_bits = rows.next_power_of_two().ilog2() + 1;
        if words.bits <= table_bits { Some(words.by_index()) } else { words.by_hash(table_bits) }
    }
}

struct Words {
    words: Vec<u64>,
    /// How many low bits of each are in use.
    bits: u32,
}

impl Words {
    fn add_column(&mut self, key: &ArrayRef) -> Option<()> {
        let (data, rows) = (key.to_data(), key.len());
        match key.data_type() {
            DataType::Dictionary(..) => {
                let coded = key.as_dictionary_opt::<UInt16Type>()?;
                let codes = coded.keys().values().iter().map(|&code| code.into());
                self.add(codes, coded.values().len().saturating_sub(1) as u64)?;
            }
            DataType::Boolean => self.add(key.as_boolean().values().iter().map(u64::from), 1)?,
            DataType::Int16 => self.add_integers(&data.buffer::<i16>(0)[..rows])?,
            DataType::Int32 | DataType::Date32 => {
                self.add_integers(&data.buffer::<i32>(0)[..rows])?
            }
            DataType::Int64 | DataType::Time64(_) | DataType::Timestamp(..) => {
                self.add_integers(&data.buffer::<i64>(0)[..rows])?;
            }
            _ => return None,
        }
        key.nulls().map_or(Some(()), |nulls| self.add(nulls.iter().map(u64::from), 1))
    }

    fn add_integers<T: Copy + Ord + Into<i64>>(&mut self, values: &[T]) -> Option<()> {
        let (least, greatest) = bounds(values)?;
        let (least, greatest): (i64, i64) = (least.into(), greatest.into());
        let distances = values.iter().map(|&value| value.into().wrapping_sub(least) as u64);
        self.add(distances, greatest.abs_diff(least))
    }

    /// Makes `values`, none of which is above `greatest`, part of the words, if there is room.
    fn add(&mut self, values: impl Iterator<Item = u64>, greatest: u64) -> Option<()> {
        let Some(highest) = greatest.checked_ilog2() else { return Some(()) };
        let shift = self.bits;
        self.bits = Some(shift + highest + 1).filter(|&bits| bits <= u64::BITS)?;
        self.words.iter_mut().zip(values).for_each(|(word, value)| *word |= value << shift);
        Some(())
    }

    fn by_index(&self) -> Distinct {
        let (mut table, mut firsts) = (vec![EMPTY; 1 << self.bits], Vec::new());
        let mut of_row = vec![0; self.words.len()];
        for (row, (key, &word)) in of_row.iter_mut().zip(&self.words).enumerate() {
            let slot = &mut table[word as usize];
            if *slot == EMPTY {
                *slot = firsts.len() as u32;
                firsts.push(row as u32);
            }
            *key = *slot;
        }
        Distinct { firsts: firsts.into(), of_row }
    }

    /// Gives up once the table is a quarter full, when at least half of the rows are distinct.
    fn by_hash(&self, table_bits: u32) -> Option<Distinct> {
        let mut table = vec![EMPTY; 1 << table_bits];
        let (mut firsts, mut seen) = (Vec::new(), Vec::new());
        let mut of_row = vec![0; self.words.len()];
        for (row, (key, &word)) in of_row.iter_mut().zip(&self.words).enumerate() {
            let mut slot = (word.wrapping_mul(SPREAD) >> (u64::BITS - table_bits)) as usize;
            while table[slot] != EMPTY && seen[table[slot] as usize] != word {
                slot = (slot + 1) & (table.len() - 1);
            }
            if table[slot] == EMPTY {
                if seen.len() >= table.len() / 4 {
                    return None;
                }
                table[slot] = seen.len() as u32;
                seen.push(word);
                firsts.push(row as u32);
            }
            *key = table[slot];
        }
        Some(Distinct { firsts: firsts.into(), of_row })
    }
}

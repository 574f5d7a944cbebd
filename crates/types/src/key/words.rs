//! Rows as a few machine words, which are equal exactly when the rows' keys are.
//!
//! Words are far cheaper to make, hash and compare than keys. A row with a NULL or a long string
//! has none: it is *odd*, and goes by its key.

use super::ordered::Ordered;
use crate::column::{Column, Strings, Values};

/// The longest string that fits in two words beside its length.
const SHORT: usize = 15;

/// For each length, the bits that a short string takes up.
const MASKS: [u128; SHORT + 1] = {
    let (mut masks, mut length) = ([0; SHORT + 1], 0);
    while length <= SHORT {
        masks[length] = (1 << (8 * length)) - 1;
        length += 1;
    }
    masks
};

/// Turns the rows of one column into words, a block after the other.
pub(super) struct Lane<'a> {
    column: &'a Column,
    /// The first of its words in a row.
    place: usize,
    /// The strings that are yet to be read, back to back.
    unread: &'a [u8],
}

impl<'a> Lane<'a> {
    /// A lane for each of `columns`, and the words in a row. None if some type has no words.
    pub fn all(columns: &'a [Column]) -> Option<(Vec<Lane<'a>>, usize)> {
        let (mut lanes, mut place) = (Vec::with_capacity(columns.len()), 0);
        for column in columns {
            let (width, unread) = match &column.values {
                Values::Array(_) => return None,
                Values::Text(strings) | Values::Bytea(strings) => (2, strings.all()),
                Values::Numeric(_) | Values::Interval(_) | Values::Uuid(_) => (2, &[][..]),
                _ => (1, &[][..]),
            };
            lanes.push(Lane { column, place, unread });
            place += width;
        }
        Some((lanes, place))
    }

    /// Writes its words into `rows`, which start at row `first`, and marks those that are `odd`.
    #[inline]
    pub fn fill<const N: usize>(&mut self, first: usize, rows: &mut [[u64; N]], odd: &mut [bool]) {
        let place = self.place;
        match &self.column.values {
            Values::Boolean(values) => {
                narrow(rows, place, (first..).map(|row| values.value(row)), u64::from);
            }
            Values::SmallInt(values) => narrow(rows, place, &values[first..], |&it| it as u64),
            Values::Integer(values) | Values::Date(values) => {
                narrow(rows, place, &values[first..], |&it| it as u64);
            }
            Values::BigInt(values) | Values::Time(values) | Values::Timestamp(values) => {
                narrow(rows, place, &values[first..], |&it| it as u64);
            }
            Values::Real(values) => {
                narrow(rows, place, &values[first..], |it| u32::from_be_bytes(it.to_key()).into());
            }
            Values::Double(values) => {
                narrow(rows, place, &values[first..], |it| u64::from_be_bytes(it.to_key()));
            }
            Values::Numeric(values) => wide(rows, place, |row| values[first + row] as u128),
            Values::Interval(values) => {
                wide(rows, place, |row| u128::from_be_bytes(values[first + row].to_key()));
            }
            Values::Uuid(values) => {
                wide(rows, place, |row| u128::from_le_bytes(values.get(first + row)));
            }
            Values::Text(strings) | Values::Bytea(strings) => {
                self.unread = text(strings, self.unread, first, rows, place, odd);
            }
            Values::Array(_) => odd.fill(true),
        }
        if let Some(nulls) = &self.column.nulls {
            (first..).zip(odd).for_each(|(row, odd)| *odd |= nulls.is_null(row));
        }
    }
}

#[inline]
fn narrow<T, const N: usize>(
    rows: &mut [[u64; N]],
    place: usize,
    values: impl IntoIterator<Item = T>,
    word: impl Fn(T) -> u64,
) {
    rows.iter_mut().zip(values).for_each(|(row, value)| row[place] = word(value));
}

#[inline]
fn wide<const N: usize>(rows: &mut [[u64; N]], place: usize, mut value: impl FnMut(usize) -> u128) {
    for (row, words) in rows.iter_mut().enumerate() {
        let value = value(row);
        (words[place], words[place + 1]) = (value as u64, (value >> 64) as u64);
    }
}

/// Returns what is left of `unread`.
#[inline]
fn text<'a, const N: usize>(
    strings: &Strings,
    mut unread: &'a [u8],
    first: usize,
    rows: &mut [[u64; N]],
    place: usize,
    odd: &mut [bool],
) -> &'a [u8] {
    wide(rows, place, |row| {
        // Reading into the next strings and masking them off takes no branch on the length.
        let bytes = unread.first_chunk().copied().unwrap_or_else(|| {
            let mut padded = [0; 16];
            padded[..unread.len()].copy_from_slice(unread);
            padded
        });
        let length = strings.get(first + row).len();
        unread = &unread[length..];
        odd[row] |= length > SHORT;
        u128::from_le_bytes(bytes) & MASKS[length & SHORT] | (length as u128) << (8 * SHORT)
    });
    unread
}

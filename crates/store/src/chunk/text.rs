//! Text and byte strings: their lengths and then their bytes, or a dictionary where they repeat.

use std::hash::{BuildHasher, Hasher};

use arrow::array::{Array, GenericByteArray};
use arrow::buffer::{Buffer, NullBuffer, OffsetBuffer};
use arrow::datatypes::ByteArrayType;
use foldhash::fast::RandomState;
use freshet_types::{Error, Result};
use hashbrown::HashTable;

use super::{integers, take_bytes};

/// Fewer rows than this are not worth a dictionary.
const LEAST_ROWS: usize = 64;
/// A dictionary is given up once it has this many entries, and one more for every
/// [`ROWS_PER_ENTRY`] rows so far. So unique values cost only the first few rows of a chunk.
const FREE_ENTRIES: usize = 1024;
const ROWS_PER_ENTRY: usize = 16;

/// The distinct values of a column, NULL among them.
pub(super) struct Dictionary {
    /// The first row that has each.
    pub firsts: Vec<u32>,
    /// Which of them each row has.
    pub codes: Vec<u16>,
}

impl Dictionary {
    /// That of `strings`, if they repeat enough.
    pub fn of<T: ByteArrayType<Offset = i32>>(strings: &GenericByteArray<T>) -> Option<Dictionary> {
        if strings.len() < LEAST_ROWS {
            return None;
        }
        let value = |row| strings.is_valid(row).then(|| AsRef::<[u8]>::as_ref(strings.value(row)));
        let state = RandomState::default();
        let hash = |value: Option<&[u8]>| {
            let mut hasher = state.build_hasher();
            hasher.write(value.unwrap_or_default());
            hasher.finish()
        };
        let mut known = HashTable::<(Option<&[u8]>, u16)>::new();
        let (mut firsts, mut codes) = (Vec::new(), Vec::with_capacity(strings.len()));
        for row in 0..strings.len() {
            let value = value(row);
            let hashed = hash(value);
            if let Some(&(_, code)) = known.find(hashed, |entry| entry.0 == value) {
                codes.push(code);
                continue;
            }
            if firsts.len() >= (FREE_ENTRIES + row / ROWS_PER_ENTRY).min(strings.len() / 2) {
                return None;
            }
            let code = u16::try_from(firsts.len()).ok()?;
            known.insert_unique(hashed, (value, code), |entry| hash(entry.0));
            firsts.push(row as u32);
            codes.push(code);
        }
        Some(Dictionary { firsts, codes })
    }
}

/// Appends `strings` one after the other.
pub(super) fn encode<T: ByteArrayType<Offset = i32>>(
    strings: &GenericByteArray<T>,
    out: &mut Vec<u8>,
) {
    let offsets = strings.offsets();
    encode_lengths(offsets, out);
    out.extend_from_slice(
        &strings.value_data()[offsets[0] as usize..offsets[strings.len()] as usize],
    );
}

/// Reads `count` strings.
pub(super) fn decode<T: ByteArrayType<Offset = i32>>(
    input: &mut &[u8],
    count: usize,
    nulls: Option<NullBuffer>,
) -> Result<GenericByteArray<T>> {
    let offsets = decode_lengths(input, count)?;
    let bytes = Buffer::from(take_bytes(input, offsets[count] as usize)?);
    Ok(GenericByteArray::try_new(offsets, bytes, nulls)?)
}

/// Appends the lengths of strings or lists.
pub(super) fn encode_lengths(offsets: &[i32], out: &mut Vec<u8>) {
    let lengths: Vec<_> =
        offsets[1..].iter().zip(offsets).map(|(end, start)| end - start).collect();
    integers::encode(&lengths, None, out);
}

/// Reads `count` lengths, as the offsets that they lead to.
pub(super) fn decode_lengths(input: &mut &[u8], count: usize) -> Result<OffsetBuffer<i32>> {
    let lengths = integers::decode::<i32>(input, count)?;
    let (mut offsets, mut end) = (vec![0; count + 1], 0_u64);
    for (offset, &length) in offsets[1..].iter_mut().zip(&lengths) {
        end += u64::from(length.cast_unsigned());
        *offset = end as i32;
    }
    if end > i32::MAX as u64 {
        return Err(Error::corrupt("lengths are out of range"));
    }
    Ok(OffsetBuffer::new(offsets.into()))
}

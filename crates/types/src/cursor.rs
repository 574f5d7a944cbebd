//! Reading our own encodings, which may have been damaged since they were written.
//!
//! Each key or row has a cursor: the bytes that are still to be read. Decoding takes one value
//! from every cursor, then the next, so that each column is one loop over one type.

use crate::builder::Fault;

/// Takes `N` bytes.
#[inline]
pub(crate) fn take<const N: usize>(cursor: &mut &[u8]) -> Result<[u8; N], Fault> {
    let (head, rest) = cursor.split_first_chunk().ok_or(Fault::Damaged)?;
    *cursor = rest;
    Ok(*head)
}

/// Takes a byte that is 0 or 1.
#[inline]
pub(crate) fn take_flag(cursor: &mut &[u8]) -> Result<bool, Fault> {
    match take(cursor)? {
        [0] => Ok(false),
        [1] => Ok(true),
        _ => Err(Fault::Damaged),
    }
}

/// The cursors of some rows, all at the same column, and which of the rows have a value there.
pub(crate) struct Cursors<'a, 'bytes> {
    pub cursors: &'a mut [&'bytes [u8]],
    pub present: &'a [bool],
}

impl<'bytes> Cursors<'_, 'bytes> {
    /// Calls `visit` for each row, with its cursor unless it is NULL.
    #[inline]
    pub fn for_each(
        self,
        mut visit: impl FnMut(Option<&mut &'bytes [u8]>) -> Result<(), Fault>,
    ) -> Result<(), Fault> {
        let mut rows = self.cursors.iter_mut().zip(self.present);
        rows.try_for_each(|(cursor, present)| visit(present.then_some(cursor)))
    }

    /// Appends what `read` takes from each cursor, and a placeholder for each NULL.
    #[inline]
    pub fn read_into<T: Default>(
        self,
        values: &mut Vec<T>,
        read: impl Fn(&mut &[u8]) -> Result<T, Fault>,
    ) -> Result<(), Fault> {
        self.for_each(|cursor| {
            values.push(cursor.map(&read).transpose()?.unwrap_or_default());
            Ok(())
        })
    }
}

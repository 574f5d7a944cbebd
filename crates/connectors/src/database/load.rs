//! The rows of one refresh. It is all or nothing: a table with a row left out would be wrong in a
//! way that nobody sees, where a stale one comes with an error.

use std::hash::{DefaultHasher, Hash, Hasher};

use arrow::array::{ArrayData, RecordBatch};
use arrow::datatypes::Schema;
use freshet_types::{Error, Result, SqlState, text};

use crate::format::columns::Columns;
use crate::source::{Column, Input};

/// What each value counts for beside its own bytes, so that NULLs and empty strings are not free.
const VALUE_OVERHEAD: u64 = 8;

/// Rows that the columns first have room for.
const INITIAL_ROWS: usize = 1024;

/// Collects rows from the text forms of their values.
pub(crate) struct Load {
    columns: Columns<text::Reader>,
    bytes: u64,
    max_bytes: u64,
}

/// A whole refresh.
pub(super) struct Loaded {
    pub(super) rows: Option<RecordBatch>,
    /// Differs whenever the rows do.
    pub(super) digest: u64,
}

impl Load {
    /// A load of the columns of `input` at `filled`, in ascending order. `lacks` makes the error
    /// for any other column that has no default.
    pub(crate) fn new(
        input: &Input,
        filled: &[usize],
        max_bytes: u64,
        lacks: impl FnOnce(&str) -> Error,
    ) -> Result<Self> {
        let is_left = |(index, column): &(usize, &Column)| {
            !filled.contains(index) && (!column.has_default || filled.is_empty())
        };
        if let Some((_, column)) = input.columns.iter().enumerate().find(is_left) {
            return Err(lacks(column.field.name()));
        }
        let fields: Vec<_> = filled.iter().map(|&at| input.columns[at].field.clone()).collect();
        let columns = Columns::new(&Schema::new(fields), INITIAL_ROWS)?;
        Ok(Self { columns, bytes: 0, max_bytes })
    }

    pub(crate) fn schema(&self) -> &Schema {
        self.columns.schema()
    }

    /// Fails if so many rows are too many, however small they are.
    pub(crate) fn expect(&self, rows: u64) -> Result<()> {
        let values = rows.saturating_mul(self.schema().fields().len() as u64);
        self.check_size(values.saturating_mul(VALUE_OVERHEAD))
    }

    /// Appends a row, given one value for each column.
    pub(crate) fn push<'a>(
        &mut self,
        values: impl Iterator<Item = Option<&'a [u8]>>,
    ) -> Result<()> {
        let values = values.inspect(|value| {
            self.bytes += VALUE_OVERHEAD + value.map_or(0, |value| value.len() as u64);
        });
        if let Err(bad) = self.columns.push(values, &[]) {
            let (row, column) = (self.columns.rows() + 1, self.schema().field(bad.column).name());
            let message = format!("row {row}, column \"{column}\": {}", bad.error.message());
            return Err(Error::new(bad.error.state(), message)
                .with_hint("Correct the row at its source, or declare a type that takes it."));
        }
        self.check_size(self.bytes)
    }

    pub(super) fn finish(mut self) -> Result<Loaded> {
        let rows = self.columns.take()?;
        let mut hasher = DefaultHasher::new();
        if let Some(rows) = &rows {
            for (field, column) in rows.schema_ref().fields().iter().zip(rows.columns()) {
                field.name().hash(&mut hasher);
                hash_array(&column.to_data(), &mut hasher);
            }
        }
        Ok(Loaded { rows, digest: hasher.finish() })
    }

    fn check_size(&self, bytes: u64) -> Result<()> {
        if bytes <= self.max_bytes {
            return Ok(());
        }
        let message = format!("the rows to load take more than {} bytes", self.max_bytes);
        Err(Error::new(SqlState::PROGRAM_LIMIT_EXCEEDED, message)
            .with_hint("Load fewer rows or columns, or raise the option \"max_bytes\"."))
    }
}

fn hash_array(array: &ArrayData, hasher: &mut DefaultHasher) {
    array.len().hash(hasher);
    array.nulls().map(|nulls| nulls.validity()).hash(hasher);
    array.buffers().iter().for_each(|buffer| buffer.as_slice().hash(hasher));
    array.child_data().iter().for_each(|child| hash_array(child, hasher));
}

/// Appends the text form of a `bytea`: its escape form, in which most bytes stand for themselves.
pub(crate) fn write_bytea(bytes: &[u8], out: &mut Vec<u8>) {
    for &byte in bytes {
        match byte {
            0 | b'\\' | 128.. => {
                out.extend([b'\\', b'0' + (byte >> 6), b'0' + (byte >> 3 & 7), b'0' + (byte & 7)]);
            }
            _ => out.push(byte),
        }
    }
}

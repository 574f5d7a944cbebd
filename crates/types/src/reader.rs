//! What the readers of text and of binary forms have in common.

use arrow::array::ArrayRef;

use crate::SqlType;
use crate::builder::Builder;

/// Builds a column from its values, each in the form `F`.
pub struct Reader<F> {
    pub(crate) ty: SqlType,
    pub(crate) builder: Builder,
    pub(crate) form: F,
}

impl<F: Default> Reader<F> {
    /// A reader with room for `capacity` rows.
    pub fn new(ty: &SqlType, capacity: usize) -> Self {
        Self { ty: ty.clone(), builder: Builder::new(ty, capacity), form: F::default() }
    }

    /// Appends a NULL.
    pub fn push_null(&mut self) {
        self.builder.push_null();
    }

    /// Appends `count` NULLs.
    pub fn push_nulls(&mut self, count: usize) {
        self.builder.push_nulls(count);
    }

    /// Keeps the first `len` rows.
    pub fn truncate(&mut self, len: usize) {
        self.builder.truncate(len);
    }

    /// The number of rows.
    pub fn len(&self) -> usize {
        self.builder.len()
    }

    /// Whether there are no rows.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Takes the rows, and leaves the reader empty.
    pub fn finish(&mut self) -> ArrayRef {
        self.builder.finish(&self.ty)
    }
}

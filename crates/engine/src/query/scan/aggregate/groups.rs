//! Numbers the groups of a tally, in order of first appearance.
//!
//! Keys with text go by the [`Grouper`] of views. It hashes a block of rows before it looks any up,
//! so their cache misses overlap, where DataFusion's tables wait for each in turn. A lone integer
//! may need no hash at all (`integers`).

use arrow::array::{Array, ArrayRef, UInt32Array};
use arrow::compute::{concat, take_arrays};
use arrow::datatypes::{DataType, SchemaRef};
use datafusion::common::Result;
use datafusion::logical_expr::EmitTo;
use datafusion::physical_plan::aggregates::group_values::{GroupValues, new_group_values};
use datafusion::physical_plan::aggregates::order::GroupOrdering;
use freshet_types::key::Grouper;

use super::integers::Integers;
use crate::query::raise;

/// The distinct keys so far.
pub(super) struct Groups {
    numbering: Numbering,
    /// The key columns of the groups that each batch has added, unless `numbering` keeps them.
    pieces: Vec<Vec<ArrayRef>>,
    piece_bytes: usize,
}

enum Numbering {
    Text(Grouper),
    Integers(Integers),
    Other(Box<dyn GroupValues>),
}

impl Groups {
    /// None yet, for keys of `schema`.
    pub fn new(schema: SchemaRef) -> Result<Groups> {
        let types = || schema.fields().iter().map(|field| field.data_type());
        let is_text = |ty: &DataType| matches!(ty, DataType::Utf8 | DataType::Binary);
        // Values of these types have equal keys exactly when DataFusion takes them for equal.
        let is_exact = |ty: &DataType| {
            use DataType::{Boolean, Timestamp};
            is_text(ty) || Integers::takes(ty) || matches!(ty, Boolean | Timestamp(..))
        };
        let numbering = match types().any(is_text) && types().all(is_exact) {
            true => Numbering::Text(Grouper::default()),
            false => Numbering::Other(new_group_values(schema, &GroupOrdering::None)?),
        };
        Ok(Groups { numbering, pieces: Vec::new(), piece_bytes: 0 })
    }

    /// Fills `groups` with that of each row of `keys`.
    pub fn number(&mut self, keys: &[ArrayRef], groups: &mut Vec<usize>) -> Result<()> {
        if let ([key], 0) = (keys, self.count())
            && let Some(integers) = Integers::around(key)
        {
            self.numbering = Numbering::Integers(integers);
        }
        let firsts = match &mut self.numbering {
            Numbering::Text(grouper) => {
                let grouped = grouper.add(keys, keys[0].len()).map_err(raise)?;
                groups.clear();
                groups.extend(grouped.of_row.iter().map(|&group| group as usize));
                grouped.first_rows
            }
            Numbering::Integers(integers) => {
                groups.resize(keys[0].len(), 0);
                integers.number(&keys[0], groups)
            }
            Numbering::Other(values) => return values.intern(keys, groups),
        };
        if !firsts.is_empty() {
            let piece = take_arrays(keys, &UInt32Array::from(firsts), None)?;
            self.piece_bytes += piece.iter().map(|it| it.get_array_memory_size()).sum::<usize>();
            self.pieces.push(piece);
        }
        Ok(())
    }

    pub fn count(&self) -> usize {
        match &self.numbering {
            Numbering::Text(grouper) => grouper.keys().len(),
            Numbering::Integers(integers) => integers.count(),
            Numbering::Other(values) => values.len(),
        }
    }

    /// The memory in use.
    pub fn memory(&self) -> usize {
        let numbering = match &self.numbering {
            Numbering::Text(grouper) => grouper.memory(),
            Numbering::Integers(integers) => integers.memory(),
            Numbering::Other(values) => values.size(),
        };
        numbering + self.piece_bytes
    }

    /// The key columns. There must be a group.
    pub fn finish(self) -> Result<Vec<ArrayRef>> {
        let Groups { numbering, pieces, .. } = self;
        if let Numbering::Other(mut values) = numbering {
            return values.emit(EmitTo::All);
        }
        drop(numbering);
        let column = |at: usize| {
            let arrays: Vec<_> = pieces.iter().map(|piece| piece[at].as_ref()).collect();
            Ok(concat(&arrays)?)
        };
        (0..pieces.first().map_or(0, Vec::len)).map(column).collect()
    }
}

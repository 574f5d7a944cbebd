//! The net change of an operator's output, gathered as encoded rows.

use arrow::array::ArrayRef;
use arrow::datatypes::SchemaRef;
use freshet_sql::stream::{Node, Sorting};
use freshet_store::ByteMap;
use freshet_types::{Changes, Result};

use crate::encoding::{Decoder, fit};
use crate::operator::{Emit, PIECE_ROWS};

/// Rows of the input, each with the bytes of what the operator adds to it, and a weight.
#[derive(Default)]
pub(super) struct Difference {
    rows: ByteMap,
    /// For each of `rows`: where the input's row ends, and the weight.
    weights: Vec<(usize, i64)>,
    bytes: Vec<u8>,
}

impl Difference {
    pub fn add(&mut self, row: &[u8], added: &[u8], weight: i64) {
        self.bytes.clear();
        self.bytes.extend_from_slice(row);
        self.bytes.extend_from_slice(added);
        match self.weights.get_mut(self.rows.intern(&self.bytes) as usize) {
            Some((_, sum)) => *sum += weight,
            None => self.weights.push((row.len(), weight)),
        }
    }

    /// Emits all retractions before any insertion, since a key may move to another partition.
    /// `decode` makes columns of what was added.
    pub fn emit(
        self,
        output: &Output,
        decode: impl Fn(Vec<&[u8]>) -> Result<Vec<ArrayRef>>,
        emit: Emit,
    ) -> Result<()> {
        let all = || self.rows.keys().zip(&self.weights);
        let signed = |sign: i64| all().filter(move |(_, (_, weight))| weight.signum() == sign);
        let mut changes = signed(-1).chain(signed(1)).peekable();
        while changes.peek().is_some() {
            let piece = changes.by_ref().take(PIECE_ROWS);
            let ((rows, added), weights): ((Vec<_>, Vec<_>), Vec<_>) =
                piece.map(|(bytes, &(split, weight))| (bytes.split_at(split), weight)).unzip();
            emit(output.changes(rows, decode(added)?, weights)?)?;
        }
        Ok(())
    }
}

/// Makes an operator's output from encoded rows of its input.
pub(super) struct Output {
    pub input: Decoder,
    width: usize,
    schema: SchemaRef,
}

impl Output {
    pub fn new(sorting: &Sorting, node: &Node) -> Result<Output> {
        let input = Decoder::of(node.inputs[0].schema.fields())?;
        Ok(Output { input, width: sorting.width, schema: node.schema.clone() })
    }

    pub fn changes(
        &self,
        rows: Vec<&[u8]>,
        added: Vec<ArrayRef>,
        weights: Vec<i64>,
    ) -> Result<Changes> {
        let mut columns = self.input.rows(rows)?;
        columns.splice(self.width.., added);
        let rows = Changes::batch(&self.schema, fit(columns, &self.schema)?, weights.len())?;
        Ok(Changes::weighted(rows, weights))
    }
}

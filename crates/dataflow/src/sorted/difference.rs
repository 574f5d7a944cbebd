//! The change of an operator's output, gathered so that retractions can be emitted first.

use arrow::array::{ArrayRef, RecordBatch};
use arrow::datatypes::SchemaRef;
use freshet_sql::stream::{Node, Sorting};
use freshet_types::{Changes, Packed, Result};

use crate::encoding::{Decoder, fit};
use crate::gathered::for_each_repeat;
use crate::operator::Emit;
use crate::piece::PIECE_ROWS;

/// A row of the input.
#[derive(Clone, Copy)]
pub(super) enum Row<'a> {
    /// By its encoding.
    Stored(&'a [u8]),
    /// By its place in the batch at hand, which spares decoding it. Only to be inserted.
    Arrived(u32),
}

/// Rows of the input, each with the bytes of what the operator adds to it, and a weight.
#[derive(Default)]
pub(super) struct Difference {
    /// Each stored row, followed by what is added.
    stored: Packed,
    /// For each of those: where the row ends, and the weight.
    weights: Vec<(usize, i64)>,
    /// For each row that arrived: its place, its place in `added`, and the weight.
    arrived: Vec<(u32, u32, i64)>,
    added: Packed,
}

impl Difference {
    pub fn add(&mut self, row: Row, added: &[u8], weight: i64) {
        match row {
            _ if weight == 0 => {}
            Row::Stored(row) => {
                self.stored.push_with(|out| [row, added].map(|part| out.extend_from_slice(part)));
                self.weights.push((row.len(), weight));
            }
            Row::Arrived(source) => {
                self.arrived.push((source, self.added.len() as u32, weight));
                self.added.push(added);
            }
        }
    }

    /// Sums up the weights of stored rows that were added more than once.
    pub fn net(&mut self) {
        let weights = &mut self.weights;
        for_each_repeat(&self.stored, |first, row| {
            weights[first].1 += std::mem::take(&mut weights[row].1);
        });
    }

    /// Emits all retractions before any insertion, since a key may move to another partition.
    /// `decode` makes columns of what was added.
    pub fn emit(
        mut self,
        batch: &RecordBatch,
        output: &Output,
        decode: impl Fn(Vec<&[u8]>) -> Result<Vec<ArrayRef>>,
        emit: Emit,
    ) -> Result<()> {
        let all = || self.stored.iter().zip(&self.weights);
        let signed = |sign: i64| all().filter(move |(_, (_, weight))| weight.signum() == sign);
        let mut changes = signed(-1).chain(signed(1)).peekable();
        while changes.peek().is_some() {
            let piece = changes.by_ref().take(PIECE_ROWS);
            let ((rows, added), weights): ((Vec<_>, Vec<_>), Vec<_>) =
                piece.map(|(bytes, &(split, weight))| (bytes.split_at(split), weight)).unzip();
            emit(output.changes(output.input.rows(rows)?, decode(added)?, weights)?)?;
        }

        // In the order of the batch, taking all of it costs nothing.
        self.arrived.sort_unstable();
        let batch = Changes::inserts(batch.clone());
        for piece in self.arrived.chunks(PIECE_ROWS) {
            let (sources, added, weights): (Vec<_>, Vec<_>, Vec<_>) = piece
                .iter()
                .map(|&(row, at, weight)| (row, self.added.get(at as usize), weight))
                .collect();
            let columns = batch.take(&sources)?.rows().columns().to_vec();
            emit(output.changes(columns, decode(added)?, weights)?)?;
        }
        Ok(())
    }
}

/// Makes an operator's output from rows of its input.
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
        mut columns: Vec<ArrayRef>,
        added: Vec<ArrayRef>,
        weights: Vec<i64>,
    ) -> Result<Changes> {
        columns.splice(self.width.., added);
        let rows = Changes::batch(&self.schema, fit(columns, &self.schema)?, weights.len())?;
        Ok(Changes::weighted(rows, weights))
    }
}

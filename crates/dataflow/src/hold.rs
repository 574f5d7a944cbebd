//! `EMIT ON WINDOW CLOSE` for rows that are not the groups of one aggregate.
//!
//! State: the number of copies of each row, under its row encoding, in the section of its window.
//! A window is emitted and freed when the watermark closes it.

use arrow::datatypes::SchemaRef;
use freshet_sql::stream::{Hold, Node};
use freshet_store::{KeyedState, varint};
use freshet_types::{Changes, Error, Packed, Result};

use crate::encoding::{Decoder, encode_rows, micros};
use crate::operator::{Context, Emit, Operator, PIECE_ROWS, States};

pub(crate) struct HoldWindows {
    spec: Hold,
    schema: SchemaRef,
    decoder: Decoder,
    state: [KeyedState; 1],
}

impl HoldWindows {
    pub fn open(spec: &Hold, node: &Node, states: &States) -> Result<HoldWindows> {
        let (decoder, state) = (Decoder::of(node.schema.fields())?, [states.open(spec.id, 0)?]);
        Ok(HoldWindows { spec: spec.clone(), schema: node.schema.clone(), decoder, state })
    }
}

impl Operator for HoldWindows {
    fn push(&mut self, _: usize, changes: Changes, cx: &Context, _: Emit) -> Result<()> {
        let [state] = &mut self.state;
        let windows = micros(changes.rows().column(self.spec.window))?;
        let rows = encode_rows(changes.rows().columns(), changes.len())?;
        let slots =
            state.load(cx.step.snapshot, windows.values().iter().copied().zip(rows.iter()))?;
        for (row, slot) in slots.into_iter().enumerate() {
            state.add(slot, changes.weight(row))?;
        }
        Ok(())
    }

    fn finish(&mut self, cx: &Context, emit: Emit) -> Result<()> {
        let [state] = &mut self.state;
        let open_from = self.spec.timeline.open_from(cx.step.watermarks);
        while let Some(window) = state.first_section().filter(|&window| Some(window) < open_from) {
            let (mut rows, mut copies) = (Packed::new(), Vec::new());
            state.for_each(cx.step.snapshot, window, |row, mut value| {
                rows.push(row);
                copies.push(varint::take(&mut value));
            })?;
            state.drop_section(window);
            let copies = copies.into_iter().collect::<Result<Vec<_>, Error>>()?;
            for (piece, weights) in copies.chunks(PIECE_ROWS).enumerate() {
                let columns =
                    self.decoder.rows(rows.iter().skip(piece * PIECE_ROWS).take(weights.len()))?;
                let batch = Changes::batch(&self.schema, columns, weights.len())?;
                emit(Changes::weighted(batch, weights.to_vec()))?;
            }
        }
        Ok(())
    }

    fn states(&mut self) -> &mut [KeyedState] {
        &mut self.state
    }
}

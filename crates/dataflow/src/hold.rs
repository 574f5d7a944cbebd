//! `EMIT ON WINDOW CLOSE` for rows that are not the groups of one aggregate.
//!
//! State: the number of copies of each row, under its row encoding, in the section of its window.
//! A window is emitted and freed when the watermark closes it.

use arrow::datatypes::SchemaRef;
use freshet_sql::stream::{Hold, Node};
use freshet_store::{KeyedState, varint};
use freshet_types::{Changes, Packed, Result};

use crate::encoding::{Decoder, encode_rows, micros};
use crate::operator::{Context, Emit, Operator, States};
use crate::piece::{PIECE_BYTES, PIECE_ROWS};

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
        let mut give = |rows: &mut Packed, copies: &mut Vec<i64>| {
            let batch = Changes::batch(&self.schema, self.decoder.rows(rows.iter())?, rows.len())?;
            rows.clear();
            emit(Changes::weighted(batch, std::mem::take(copies)))
        };
        let (mut rows, mut copies) = (Packed::new(), Vec::new());
        while let Some(window) = state.first_section().filter(|&window| Some(window) < open_from) {
            state.for_each(cx.step.snapshot, window, |row, mut value| {
                rows.push(row);
                copies.push(varint::take(&mut value)?);
                let is_full = rows.len() == PIECE_ROWS || rows.byte_len() >= PIECE_BYTES;
                if is_full { give(&mut rows, &mut copies) } else { Ok(()) }
            })?;
            if !rows.is_empty() {
                give(&mut rows, &mut copies)?;
            }
            state.drop_section(window);
        }
        Ok(())
    }

    fn states(&mut self) -> &mut [KeyedState] {
        &mut self.state
    }
}

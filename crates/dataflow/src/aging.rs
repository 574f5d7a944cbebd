//! `WHERE ts > now() - …` and the like: rows that leave, or enter, as the clock moves.
//!
//! State: the rows whose instant is still to come, each with its number of copies, in a
//! [`Schedule`]. A row is freed when its instant comes, which retracts or inserts it.

use arrow::array::{Array, BooleanArray};
use arrow::datatypes::SchemaRef;
use freshet_sql::stream::{Aging, Node};
use freshet_store::KeyedState;
use freshet_types::{Changes, Result};

use crate::encoding::{Decoder, encode_rows, micros};
use crate::evaluate::evaluate;
use crate::operator::{Context, Emit, Operator, States};
use crate::schedule::Schedule;

pub(crate) struct AgeRows {
    spec: Aging,
    schema: SchemaRef,
    decoder: Decoder,
    state: [KeyedState; 1],
}

impl AgeRows {
    pub fn open(spec: &Aging, node: &Node, states: &States) -> Result<AgeRows> {
        let decoder = Decoder::of(node.schema.fields())?;
        let state = [states.open(spec.id, 0)?];
        Ok(AgeRows { spec: spec.clone(), schema: node.schema.clone(), decoder, state })
    }

    /// Brings the output up to the present, and says when that is.
    fn catch_up(&mut self, cx: &Context, emit: Emit) -> Result<i64> {
        let now = cx.step.now.map_or(i64::MIN, |now| now.0);
        let sign = if self.spec.expires { -1 } else { 1 };
        while let Some(due) = Schedule(&mut self.state[0]).take_due(cx.step.snapshot, now)? {
            let columns = self.decoder.rows(due.items.iter())?;
            let rows = Changes::batch(&self.schema, columns, due.items.len())?;
            emit(Changes::weighted(rows, due.counts.iter().map(|copies| sign * copies).collect()))?;
        }
        Ok(now)
    }
}

impl Operator for AgeRows {
    fn push(&mut self, _: usize, changes: Changes, cx: &Context, emit: Emit) -> Result<()> {
        let now = self.catch_up(cx, emit)?;
        let (changes, times) = evaluate(std::slice::from_ref(&self.spec.time), &changes, cx)?;
        let times = micros(&times[0])?;
        let instant = |row: usize| times.value(row).saturating_add(self.spec.after);
        let is_waiting = |row: usize| times.is_valid(row).then(|| instant(row) > now);

        let rows = encode_rows(changes.rows().columns(), changes.len())?;
        let waiting = (0..changes.len()).filter(|&row| is_waiting(row) == Some(true));
        let waiting = waiting.map(|row| (instant(row), rows.get(row), changes.weight(row)));
        Schedule(&mut self.state[0]).add(cx.step.snapshot, waiting)?;

        let passes = (0..changes.len()).map(|row| Some(is_waiting(row)? == self.spec.expires));
        emit(changes.filter(&passes.collect::<BooleanArray>())?.with_marks(None))
    }

    fn finish(&mut self, cx: &Context, emit: Emit) -> Result<()> {
        self.catch_up(cx, emit).map(drop)
    }

    fn states(&mut self) -> &mut [KeyedState] {
        &mut self.state
    }
}

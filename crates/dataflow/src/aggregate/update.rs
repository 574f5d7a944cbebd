//! Changing stored groups, emitting the results that changed, and closing windows.

use freshet_types::{Packed, Result};

use super::GroupBy;
use crate::operator::{Context, Emit};
use crate::piece::{PIECE_BYTES, PIECE_ROWS};

impl GroupBy {
    /// Loads the groups with these `keys` and `sections` into the accumulators, lets `add` change
    /// them, and stores and emits that.
    pub(super) fn update(
        &mut self,
        keys: &Packed,
        sections: &[i64],
        cx: &Context,
        emit: Emit,
        add: impl FnOnce(&mut GroupBy) -> Result<()>,
    ) -> Result<()> {
        let wanted = sections.iter().copied().zip(keys.iter());
        let slots = self.states[0].load(cx.step.snapshot, wanted)?;
        self.accumulators.reset(slots.len());
        let mut existed = vec![false; slots.len()];
        for (group, &slot) in slots.iter().enumerate() {
            if let Some(stored) = self.states[0].get(slot) {
                self.accumulators.absorb(group, stored)?;
                existed[group] = true;
            }
        }
        let was_shown = !self.spec.emits_on_close() && existed.contains(&true);
        let before = was_shown.then(|| self.accumulators.results(existed)).transpose()?;

        add(self)?;

        let (exists, mut stored) = (self.exists()?, Vec::new());
        for (group, &slot) in slots.iter().enumerate() {
            stored.clear();
            self.accumulators.save(group, &mut stored);
            self.states[0].set(slot, exists[group].then_some(&stored));
        }
        if self.spec.emits_on_close() {
            return Ok(());
        }
        let after = self.accumulators.results(exists)?;
        emit(match before {
            Some(before) => self.output.difference(keys.iter(), before, after, cx)?,
            None => self.output.insertions(keys.iter(), after, cx)?,
        })
    }

    /// Whether each group in the accumulators has a result row.
    pub(super) fn exists(&self) -> Result<Vec<bool>> {
        let mut exists = self.accumulators.have_rows()?;
        // Without GROUP BY there is one, even for no rows.
        if self.spec.keys.is_empty() {
            exists.fill(true);
        }
        Ok(exists)
    }

    /// The first window that is still open after this step, if any have closed.
    pub(super) fn open_from(&self, cx: &Context) -> Option<i64> {
        self.spec.closing.as_ref()?.timeline.open_from(cx.step.watermarks)
    }

    /// Frees the windows before `open_from`, first emitting them if that was put off until now.
    pub(super) fn close(&mut self, open_from: i64, cx: &Context, emit: Emit) -> Result<()> {
        while let Some(window) = self.states[0].first_section().filter(|&w| w < open_from) {
            if self.spec.emits_on_close() {
                self.emit_window(window, cx, emit)?;
            }
            if self.spec.session_gap().is_some() {
                self.close_sessions(window, cx.step.snapshot)?;
            }
            self.states[0].drop_section(window);
        }
        if self.spec.session_gap().is_none() {
            self.states[1].drop_sections_before(open_from);
        }
        Ok(())
    }

    fn emit_window(&mut self, window: i64, cx: &Context, emit: Emit) -> Result<()> {
        let at_once = self.groups_at_once().min(PIECE_ROWS);
        let GroupBy { states: [state, _], accumulators, output, .. } = self;
        let mut give = |keys: &mut Packed, stored: &mut Packed| {
            accumulators.reset(keys.len());
            for (group, stored) in stored.iter().enumerate() {
                accumulators.absorb(group, stored)?;
            }
            let results = accumulators.results(vec![true; keys.len()])?;
            let piece = output.insertions(keys.iter(), results, cx)?;
            keys.clear();
            stored.clear();
            emit(piece)
        };
        let (mut keys, mut stored) = (Packed::new(), Packed::new());
        state.for_each(cx.step.snapshot, window, |key, value| {
            keys.push(key);
            stored.push(value);
            let is_full =
                keys.len() == at_once || keys.byte_len() + stored.byte_len() >= PIECE_BYTES;
            if is_full { give(&mut keys, &mut stored) } else { Ok(()) }
        })?;
        if keys.is_empty() { Ok(()) } else { give(&mut keys, &mut stored) }
    }
}

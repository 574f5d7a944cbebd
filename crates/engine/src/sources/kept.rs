//! What a source that cannot seek has given, until it is durable.

use std::collections::VecDeque;

use freshet_connectors::Batch;

/// The batches that are not known to be durable.
#[derive(Default)]
pub(super) struct Kept {
    /// How many records came before them.
    durable: u64,
    /// Those that have been read, and their size.
    batches: VecDeque<(Batch, usize)>,
    bytes: usize,
    /// Those to be read again.
    again: VecDeque<Batch>,
}

impl Kept {
    /// For a source whose first so many `records` are durable.
    pub fn after(records: u64) -> Kept {
        Kept { durable: records, ..Kept::default() }
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// Keeps a batch that has been read.
    pub fn push(&mut self, batch: &Batch) {
        if batch.records() == 0 && !batch.finished {
            return;
        }
        let mut copy = Batch::default();
        (copy.partition, copy.partitions) = (batch.partition, batch.partitions);
        (copy.rows, copy.rejected) = (batch.rows.clone(), batch.rejected.clone());
        (copy.lag, copy.caught_up) = (batch.lag, batch.caught_up);
        (copy.finished, copy.closes_windows) = (batch.finished, batch.closes_windows);
        let rows = batch.rows.iter().map(|rows| rows.get_array_memory_size());
        let bytes = rows.chain(batch.rejected.iter().map(|it| it.payload.len())).sum();
        self.bytes += bytes;
        self.batches.push_back((copy, bytes));
    }

    /// The next of the batches that are to be read again.
    pub fn unread(&mut self) -> Option<Batch> {
        self.again.pop_front()
    }

    /// Notes that so many more `records` are durable.
    pub fn committed(&mut self, records: u64) {
        self.release(self.durable + records);
    }

    /// Forgets the batches that hold the records up to number `durable`.
    fn release(&mut self, durable: u64) {
        while self.durable < durable
            && let Some((batch, bytes)) = self.batches.pop_front()
        {
            self.durable += batch.records() as u64;
            self.bytes -= bytes;
        }
        self.durable = durable;
    }

    /// Has all after the first `durable` records read again.
    pub fn rewind(&mut self, durable: u64) {
        self.release(durable);
        self.batches.drain(..).rev().for_each(|(batch, _)| self.again.push_front(batch));
        self.bytes = 0;
    }
}

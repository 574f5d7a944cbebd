//! Which of the waiting writes make up one commit.
//!
//! A commit writes each key once, so the longer it is, the less a row costs. While somebody waits
//! for it, it takes only what is queued or [about to be](super::crowd), and not for long. While all
//! its writes come from sources that have a backlog, nobody gains from its ending, and it goes on as
//! far as memory allows, unless a fill will have to make up for it before the next.

use std::sync::mpsc::Receiver;
use std::time::{Duration, Instant};

use super::committer::Committer;
use super::crowd::Crowd;
use super::{Flow, Posted, Request, Write, WriteSet};

/// A commit that somebody waits for takes no further write once it has run this long.
const PROMPT: Duration = Duration::from_millis(50);
/// One that works off a backlog may run this many times as long as the last took to write, but
/// within [`PATIENT`].
const WORK_PER_WRITE: u32 = 4;
const PATIENT: [Duration; 2] = [Duration::from_secs(1), Duration::from_secs(5)];
/// How long it waits for a source's next batch.
const LINGER: Duration = Duration::from_millis(100);
/// A source with a backlog gives batches of more rows than this, and a small write has no more.
const FEW_ROWS: usize = 1024;
const SMALL_WRITE_BYTES: usize = 64 << 10;
/// The most small writes that are tried as one.
const MAX_TOGETHER: usize = 256;

/// The commit loop's end of its queues.
pub(super) struct Inbox {
    pub requests: Receiver<Request>,
    pub receipts: Receiver<Posted>,
    /// A request that was taken from the queue but not served.
    pub put_off: Option<Request>,
    crowd: Crowd,
}

impl Inbox {
    pub fn new(requests: Receiver<Request>, receipts: Receiver<Posted>) -> Inbox {
        Inbox { requests, receipts, put_off: None, crowd: Crowd::default() }
    }

    /// Commits the waiting receipts. They delete chunks, which would keep a large commit from being
    /// ingested, so they share none with writes.
    pub fn commit_receipts(&self, committer: &mut Committer) {
        let mut posted = Vec::new();
        for Posted { receipt, reply } in self.receipts.try_iter() {
            committer.enlist(reply, None);
            posted.push(receipt);
        }
        if !posted.is_empty() {
            committer.commit(|committer| {
                committer.advance_arrival();
                for (sink, receipt) in posted.into_iter().flatten() {
                    committer.note_receipt(sink, receipt);
                }
                Ok(())
            });
        }
    }

    /// Commits `first` and some of the writes behind it.
    pub fn commit_writes(&mut self, committer: &mut Committer, first: Write) {
        if is_small(&first.writes) {
            return self.commit_small(committer, first);
        }
        let [least, most] = PATIENT;
        let mut limit = (WORK_PER_WRITE * committer.write_time).clamp(least, most);
        let (started, mut next) = (Instant::now(), Some(enlist(committer, first)));
        committer.commit(|committer| {
            committer.advance_arrival();
            while let Some(mut writes) = next.take() {
                let backlog = writes.source.as_ref().filter(|source| source.flow == Flow::Behind);
                if backlog.is_none() {
                    limit = PROMPT;
                }
                let more_is_coming = limit > PROMPT && writes.rows() > FEW_ROWS;
                let is_alone = writes.needs_own_commit();
                committer.write(&mut writes)?;
                drop(writes);
                let left = limit.saturating_sub(started.elapsed());
                if !is_alone
                    && !left.is_zero()
                    && !committer.is_full()
                    && !committer.fills.is_pressed()
                {
                    let wait = if more_is_coming { left.min(LINGER) } else { Duration::ZERO };
                    next = self.next_write(wait).map(|write| enlist(committer, *write));
                }
            }
            Ok(())
        });
    }

    fn commit_small(&mut self, committer: &mut Committer, first: Write) {
        let (mut group, since) = (vec![enlist(committer, first)], Instant::now());
        while group.len() < MAX_TOGETHER && self.put_off.is_none() {
            match self.next_write(self.crowd.patience(group.len(), since)) {
                Some(write) if is_small(&write.writes) => group.push(enlist(committer, *write)),
                Some(write) => self.put_off = Some(Request::Write(write)),
                None => break,
            }
        }
        let (started, durable) = (Instant::now(), committer.publisher.durable());
        committer.commit(|committer| {
            committer.advance_arrival();
            committer.write_together(&mut group)
        });
        self.crowd.note(committer.head.commit, group.len(), started.elapsed(), durable);
    }

    /// The next request, if it is a write that may share a commit and comes within `wait`.
    fn next_write(&mut self, wait: Duration) -> Option<Box<Write>> {
        let request = match wait.is_zero() {
            true => self.requests.try_recv().ok()?,
            false => self.requests.recv_timeout(wait).ok()?,
        };
        match request {
            Request::Write(write) if !write.writes.needs_own_commit() => return Some(write),
            other => self.put_off = Some(other),
        }
        None
    }
}

/// Makes `write` part of the commit under way, and frees its room in the queue.
fn enlist(committer: &mut Committer, write: Write) -> WriteSet {
    let Write { writes, reply, room, .. } = write;
    committer.enlist(reply, writes.source.as_ref());
    drop(room);
    writes
}

fn is_small(writes: &WriteSet) -> bool {
    writes.source.is_none() && writes.rows() <= FEW_ROWS && writes.bytes() <= SMALL_WRITE_BYTES
}

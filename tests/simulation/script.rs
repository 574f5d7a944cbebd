//! What a script is made of. Any step can be left out: one that finds nothing to work on does
//! nothing.

use freshet_harness::Fault;

use super::state::Attachment;
use crate::model::history::{Change, Event};
use crate::model::query::Query;

#[derive(Clone)]
pub enum Step {
    /// One client does the task while another sends the writes.
    Act {
        task: Option<Task>,
        writes: Vec<Write>,
        mishap: Option<Mishap>,
    },
    /// Writes while a transaction reads the instant before.
    Pinned(Write),
    /// A view panics in this write, is found failed, and is rebuilt.
    Break {
        view: &'static str,
        write: Write,
        outage: Option<Outage>,
    },
    /// Adds this many lines to the source's file.
    Feed(usize),
    /// Sets the clock so many hours from the true time.
    Clock(i64),
    Restart(Outage),
    Restore(Outage),
    Check,
}

#[derive(Clone, Copy)]
pub enum Task {
    /// Creates or replaces a view. Those that read it get the difference, or are rebuilt.
    Define {
        view: &'static str,
        query: Query,
        rebuilds: bool,
    },
    Rebuild(&'static str),
    Drop(&'static str),
    /// The number tells this sink's directory from those of earlier ones.
    Attach(&'static Attachment, u32),
    Detach(&'static Attachment),
    AdvanceWatermark(i64),
    Checkpoint,
    Backup,
}

/// One transaction. It has an event, or else a change.
#[derive(Clone)]
pub struct Write {
    pub changes: Vec<Change>,
    pub events: Vec<Event>,
    pub form: Form,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Form {
    /// One query string, or a lone `COPY` if there are many events and no change.
    Plain,
    /// `BEGIN`, `INSERT`, `COPY`, the changes, some writes that are taken back, and `COMMIT`.
    Block,
    RolledBack,
}

#[derive(Clone, Debug)]
pub enum Mishap {
    /// The server dies at this operation of the disk, or else at the end of the step.
    Crash(Fault, Outage),
    /// The server aborts at this point in its code, or else dies at the end of the step.
    Abort(&'static str, Outage),
    /// The disk fails until the end of the step.
    Failure(Fault, Option<Outage>),
    /// The disk has only so many bytes left until then.
    Full(u64, Option<Outage>),
}

/// How the server goes down, and how it comes back.
#[derive(Clone, Copy, Debug)]
pub struct Outage {
    pub end: End,
    /// The power fails again at this operation of the disk after the start.
    pub relapse: Option<u64>,
    pub workers: u8,
    pub memory: &'static str,
}

#[derive(Clone, Copy, Debug)]
pub enum End {
    Stop,
    Kill,
    /// The seed decides what is left of unsynced writes.
    PowerCut(u16),
}

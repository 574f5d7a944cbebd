//! The state of a session's transaction.
//!
//! A transaction takes no locks, so one that sits idle blocks nobody. Under `READ COMMITTED` each
//! statement reads the newest version; `REPEATABLE READ` keeps the one that it read first.

use std::collections::BTreeSet;
use std::sync::Arc;

use freshet_sql::{Catalog, Relation, RelationKind};
use freshet_types::{Error, RelationId, Result, SqlState, Timestamp};

use super::journal::Journal;
use super::savepoint::Savepoint;
use crate::budget::Pool;
use crate::engine::Engine;
use crate::idempotency::{Answer, IdempotencyKey};
use crate::version::Version;
use crate::write::Writes;

/// Where a session stands with `BEGIN … COMMIT`. These are the states of PostgreSQL's protocol.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum TransactionStatus {
    /// Not in a transaction block.
    Idle,
    /// In a transaction block.
    Open,
    /// In a transaction block that had an error, and can only be rolled back, in whole or to a
    /// savepoint.
    Failed,
}

/// The characteristics that `BEGIN` and `SET TRANSACTION` choose.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Mode {
    pub repeatable: bool,
    pub read_only: bool,
}

pub(super) struct Transaction {
    /// Whether `BEGIN` made it a block.
    pub explicit: bool,
    pub failed: bool,
    /// How many of its statements took effect at once, so that a rollback leaves them in place.
    pub definitions: u64,
    /// Oldest first.
    pub savepoints: Vec<Savepoint>,
    pub writes: Writes,
    pub journal: Journal,
    /// The key under which its writes are to be remembered, and as what.
    pub keyed: Option<Box<(IdempotencyKey, Answer)>>,
    mode: Mode,
    /// When its first statement ran.
    started: Option<Timestamp>,
    has_read: bool,
    /// Under `REPEATABLE READ`: its instant, and the catalog of that instant or of its own DDL.
    pinned: Option<(Arc<Version>, Arc<Catalog>)>,
}

impl Transaction {
    /// One that has not started, and whose writes will draw on `pool`.
    pub fn new(pool: &Pool) -> Transaction {
        Transaction {
            explicit: false,
            failed: false,
            definitions: 0,
            savepoints: Vec::new(),
            writes: Writes::new(pool),
            journal: Journal::default(),
            keyed: None,
            mode: Mode::default(),
            started: None,
            has_read: false,
            pinned: None,
        }
    }

    /// Starts it unless it has started, and says whether it did.
    pub fn start(&mut self, now: Timestamp, mode: Mode) -> bool {
        let fresh = self.started.is_none();
        if fresh {
            (self.started, self.mode) = (Some(now), mode);
        }
        fresh
    }

    /// Whether no statement has run in it.
    pub fn is_untouched(&self) -> bool {
        self.started.is_none()
    }

    /// Notes that it is a single statement. That reads one instant under either isolation level,
    /// so it may as well have the one that lets it run again.
    pub fn stand_alone(&mut self) {
        self.mode.repeatable = false;
    }

    pub fn status(&self) -> TransactionStatus {
        match (self.explicit, self.failed) {
            (false, _) => TransactionStatus::Idle,
            (true, false) => TransactionStatus::Open,
            (true, true) => TransactionStatus::Failed,
        }
    }

    /// The value of `now()` throughout.
    pub fn now(&self) -> Timestamp {
        self.started.unwrap_or_default()
    }

    pub fn mode(&self) -> Mode {
        self.mode
    }

    /// Its mode or, until it has started, the one with which it will.
    pub fn mode_or(&self, default: Mode) -> Mode {
        if self.started.is_some() { self.mode } else { default }
    }

    pub fn set_mode(&mut self, mode: Mode) -> Result<()> {
        let too_late = |what: &str| {
            let message = format!("transaction {what} must be set before any query");
            Err(Error::new(SqlState::ACTIVE_SQL_TRANSACTION, message))
        };
        // A rollback to a savepoint restores the mode, but would not let go of a pinned instant.
        let is_settled = self.has_read || !self.savepoints.is_empty();
        if is_settled && mode.repeatable != self.mode.repeatable {
            return too_late("isolation level");
        }
        if is_settled && self.mode.read_only && !mode.read_only {
            return too_late("read-write mode");
        }
        self.mode = mode;
        Ok(())
    }

    pub fn check_writable(&self, command: &str) -> Result<()> {
        if !self.mode.read_only {
            return Ok(());
        }
        let message = format!("cannot execute {command} in a read-only transaction");
        Err(Error::new(SqlState::READ_ONLY_SQL_TRANSACTION, message))
    }

    /// Fails if its changes to a table no longer fit the columns that `catalog` gives it.
    pub fn check_widths(&self, catalog: &Catalog) -> Result<()> {
        let Some(table) = self.writes.widened(catalog) else { return Ok(()) };
        let message = "could not serialize access due to concurrent update";
        Err(Error::new(SqlState::SERIALIZATION_FAILURE, message)
            .with_detail(format!("Another session added a column to \"{}\".", table.name))
            .with_hint("Run the transaction again."))
    }

    /// The version for a statement to read.
    pub fn version(&mut self, engine: &Engine) -> Arc<Version> {
        self.has_read = true;
        if let Some((version, _)) = &self.pinned {
            return version.clone();
        }
        let version = engine.latest();
        if self.mode.repeatable {
            self.pinned = Some((version.clone(), version.catalog.clone()));
        }
        version
    }

    /// The catalog that it reads, given the `newest`.
    pub fn catalog<'a>(&'a self, newest: &'a Arc<Catalog>) -> &'a Arc<Catalog> {
        self.pinned.as_ref().map_or(newest, |(_, catalog)| catalog)
    }

    /// Takes in the `catalog` that its own DDL made.
    pub fn adopt(&mut self, catalog: Arc<Catalog>) {
        self.definitions += 1;
        if self.writes.retain(|relation| catalog.get(relation).is_some()) {
            self.journal.abandon("it dropped a relation that it had written");
        }
        match &mut self.pinned {
            Some((_, known)) if self.explicit => *known = catalog,
            pinned => *pinned = None,
        }
    }

    /// Hands over the writes so far. Later statements read a version that has them.
    pub fn take_writes(&mut self) -> (Writes, Journal) {
        self.pinned = None;
        let empty = self.writes.emptied();
        (std::mem::replace(&mut self.writes, empty), std::mem::take(&mut self.journal))
    }

    pub fn fail(&mut self) {
        self.failed = true;
        if self.savepoints.is_empty() {
            self.take_writes();
        }
    }

    /// Goes on in `mode` after a rollback to a savepoint.
    pub fn resume(&mut self, mode: Mode) {
        (self.failed, self.mode) = (false, mode);
    }

    /// A stream or table with pending writes that `relation` is, or is computed from.
    pub fn written_input(&self, relation: RelationId, catalog: &Catalog) -> Option<Arc<Relation>> {
        let (mut pending, mut seen) = (vec![relation], BTreeSet::new());
        while let Some(id) = pending.pop() {
            let Some(relation) = catalog.get(id) else { continue };
            if self.writes.touches(id) {
                return Some(relation.clone());
            }
            if let RelationKind::View(view) = &relation.kind {
                pending.extend(view.plan.inputs().into_iter().filter(|input| seen.insert(*input)));
            }
        }
        None
    }
}

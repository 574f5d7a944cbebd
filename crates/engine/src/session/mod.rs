//! One client's conversation with the database.
//!
//! This file has the calls that run statements. One is parsed (`parse`), planned (`plan`), cleared
//! to run (`clearance`) and executed (`execute`, or `command` if it is no query or write) inside a
//! `transaction`. That begins with the first statement and ends at `sync`, unless `BEGIN` has made
//! it a block (`control`). `commit` hands its writes to the commit loop and, if they lost a race,
//! runs them again from the `journal`.
//!
//! `login` says who the session is, `standing` keeps track of that, and `authorize` holds every
//! statement to it. `backend` has what only the server of a protocol needs.

mod at_once;
mod authorize;
mod backend;
mod backup;
mod clearance;
mod command;
mod commit;
mod conceal;
mod control;
mod copy;
mod cursor;
mod decoding;
mod define;
mod earlier;
mod execute;
mod ingest;
mod journal;
mod login;
mod named;
mod oversight;
mod parse;
mod passwords;
mod plan;
mod prepared;
mod progress;
mod savepoint;
mod set;
mod settings;
mod show;
mod standing;
mod subscription;
mod transaction;

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use arrow::array::ArrayRef;
use freshet_sql::{RoleId, SUPERUSER, SessionFacts};
use freshet_types::{Error, Notice, Result, SqlState, SqlType};
use parking_lot::Mutex;

pub use self::commit::CommitProbe;
pub use self::conceal::may_hold_secret;
use self::copy::CopyIn;
use self::cursor::Cursors;
pub use self::ingest::Ingested;
pub use self::login::Login;
use self::oversight::Interruptions;
pub(crate) use self::passwords::Passwords;
pub use self::prepared::{Prepared, Statement};
pub use self::progress::ProgressNotices;
pub(crate) use self::progress::Reporter;
use self::settings::Settings;
pub(crate) use self::settings::describe_settings;
use self::standing::{Origin, StandingCache};
use self::transaction::Transaction;
pub use self::transaction::TransactionStatus;
use crate::database::Instance;
use crate::outcome::{Outcome, Tag};
use crate::system::Presence;
use crate::task::{contain, for_statement};

/// The most notices kept for a caller that does not take them. Later ones are dropped.
const MAX_NOTICES: usize = 10_000;

/// Runs statements, one at a time, with PostgreSQL's rules for transactions.
///
/// Statements outside `BEGIN … COMMIT` form an implicit transaction that lasts until
/// [`sync`](Self::sync). **Nothing is durable before that.** An error from any `async` method ends
/// the transaction as [`fail`](Self::fail) does; after one from [`parse`](Self::parse) or from
/// [`Rows`](crate::Rows), that is up to the caller. Dropping the session rolls it back.
///
/// # Cancelling
///
/// Dropping one of the futures is safe, and counts as an error. A commit that was already handed
/// over still takes effect; [`commit_probe`](Self::commit_probe) tells when that is the case.
pub struct Session {
    database: Arc<Instance>,
    origin: Origin,
    settings: Settings,
    queued: set::Queued,
    standing: Mutex<StandingCache>,
    /// What [`Self::take_changed_settings`] last told.
    reported: Option<Arc<SessionFacts>>,
    named: BTreeMap<String, Prepared>,
    transaction: Transaction,
    cursors: Cursors,
    copy: Option<Box<CopyIn>>,
    notices: Vec<Notice>,
    probe: CommitProbe,
    interruptions: Arc<Interruptions>,
    progress: ProgressNotices,
    /// Set if it is a client's connection.
    presence: Option<Presence>,
    /// Set while a call is under way, so that the next one can tell if it was dropped.
    busy: bool,
}

impl Session {
    pub(crate) fn new(database: Arc<Instance>) -> Session {
        Session {
            transaction: Transaction::new(&database.transactions),
            standing: Mutex::new(StandingCache::new(&database.engine)),
            database,
            origin: Origin { user: RoleId::FIRST, database: SUPERUSER.to_owned(), pid: 0 },
            settings: Settings::default(),
            queued: set::Queued::default(),
            reported: None,
            named: BTreeMap::new(),
            cursors: Cursors::default(),
            copy: None,
            notices: Vec::new(),
            probe: CommitProbe::default(),
            interruptions: Arc::default(),
            progress: ProgressNotices::default(),
            presence: None,
            busy: false,
        }
    }

    /// Plans `statement` to be executed many times.
    ///
    /// `parameters` gives the types of `$1`, `$2`, …; those that are `None` or missing are inferred.
    pub async fn prepare(
        &mut self,
        statement: Statement,
        parameters: &[Option<SqlType>],
    ) -> Result<Prepared> {
        self.enter();
        let oversight = self.oversee(statement.text());
        let prepared =
            for_statement(oversight, async { self.prepare_statement(statement, parameters) }).await;
        self.leave(prepared)
    }

    /// Executes `prepared` with one array of one value for each parameter.
    ///
    /// It is planned again if the catalog, `search_path` or `TimeZone` has changed, and fails if
    /// its columns would then differ.
    pub async fn execute(
        &mut self,
        prepared: &Prepared,
        parameters: Vec<ArrayRef>,
    ) -> Result<Outcome> {
        self.call_prepared(prepared, parameters, false).await
    }

    /// Like [`execute`](Self::execute), for the last statement before [`sync`](Self::sync).
    ///
    /// Outside a transaction block, a write then commits before it returns (`COPY`, in
    /// [`copy_done`](Self::copy_done)). Its outcome is that of the run which committed, so a lone
    /// statement never fails with a serialization error.
    pub async fn execute_last(
        &mut self,
        prepared: &Prepared,
        parameters: Vec<ArrayRef>,
    ) -> Result<Outcome> {
        self.call_prepared(prepared, parameters, true).await
    }

    /// Plans and executes a statement that has no parameters.
    pub async fn run(&mut self, statement: Statement) -> Result<Outcome> {
        self.call_once(statement, false).await
    }

    /// Like [`run`](Self::run), for the last statement before [`sync`](Self::sync); see
    /// [`execute_last`](Self::execute_last).
    pub async fn run_last(&mut self, statement: Statement) -> Result<Outcome> {
        self.call_once(statement, true).await
    }

    /// Takes the next bytes after [`Outcome::CopyIn`]. They may end anywhere, also within a row.
    pub async fn copy_data(&mut self, data: &[u8]) -> Result<()> {
        self.enter();
        let taken = contain(self.continue_copy(data)).await;
        self.leave(taken)
    }

    /// Ends the data of a `COPY … FROM STDIN`.
    pub async fn copy_done(&mut self) -> Result<Tag> {
        self.enter();
        let tag = contain(self.finish_copy()).await;
        self.leave(tag)
    }

    /// Commits the implicit transaction, if there is one. In a transaction block it does nothing.
    ///
    /// On return the writes are on disk and show in every view.
    pub async fn sync(&mut self) -> Result<()> {
        self.enter();
        if self.copy.is_none() && self.transaction.writes.is_empty() {
            if !self.transaction.explicit {
                self.end_transaction(true);
            }
            return self.leave(Ok(()));
        }
        let synced = contain(async {
            self.check_not_copying()?;
            match self.transaction.explicit {
                true => Ok(()),
                false => self.commit().await,
            }
        })
        .await;
        self.leave(synced)
    }

    /// Reports an error that the session has not seen, such as one from [`Rows`](crate::Rows).
    ///
    /// It ends any `COPY` and discards an implicit transaction. A transaction block fails, and
    /// refuses all statements until it is ended or rolled back to a savepoint.
    pub fn fail(&mut self) {
        self.busy = false;
        self.probe.set(false);
        self.copy = None;
        self.queued.lock().clear();
        match self.transaction.explicit {
            true => self.transaction.fail(),
            false => self.end_transaction(false),
        }
    }

    /// Whether a transaction block is open.
    pub fn status(&self) -> TransactionStatus {
        self.transaction.status()
    }

    /// The notices and warnings since the last call, oldest first.
    pub fn take_notices(&mut self) -> Vec<Notice> {
        std::mem::take(&mut self.notices)
    }

    async fn call_prepared(
        &mut self,
        prepared: &Prepared,
        parameters: Vec<ArrayRef>,
        last: bool,
    ) -> Result<Outcome> {
        self.enter();
        let oversight = self.oversee(prepared.text());
        let outcome =
            for_statement(oversight, self.execute_prepared(prepared, parameters, last)).await;
        self.leave(outcome)
    }

    async fn call_once(&mut self, statement: Statement, last: bool) -> Result<Outcome> {
        self.enter();
        let oversight = self.oversee(statement.text());
        let outcome = for_statement(oversight, self.execute_once(statement, last)).await;
        self.leave(outcome)
    }

    fn enter(&mut self) {
        if self.busy {
            self.fail();
        }
        self.busy = true;
        self.apply_queued();
    }

    fn leave<T>(&mut self, result: Result<T>) -> Result<T> {
        self.busy = false;
        self.probe.set(false);
        result.inspect_err(|_| self.fail())
    }

    fn check_not_copying(&self) -> Result<()> {
        match self.copy {
            Some(_) => Err(Error::new(SqlState::PROTOCOL_VIOLATION, "a COPY is still under way")),
            None => Ok(()),
        }
    }

    fn notify(&mut self, notices: impl IntoIterator<Item = Notice>) {
        let wanted = notices.into_iter().filter(|notice| self.settings.shows(notice.severity));
        self.notices.extend(wanted.take(MAX_NOTICES - self.notices.len()));
    }
}

impl fmt::Debug for Session {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Session").field("status", &self.status()).finish_non_exhaustive()
    }
}

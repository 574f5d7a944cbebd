//! An open database: what its sessions share.

use std::fmt;
use std::sync::{Arc, Weak};
use std::time::Duration;

use datafusion::execution::runtime_env::{RuntimeEnv, RuntimeEnvBuilder};
use freshet_sql::{Catalog, from_datafusion};
use freshet_types::{Notice, Result, SqlState};
use tokio::sync::{Mutex, RwLock};

use crate::budget::Pool;
use crate::commit::Spool;
use crate::config::Config;
use crate::definitions::Definitions;
use crate::engine::Engine;
use crate::query::Lanes;
use crate::session::{Passwords, Session};
use crate::sinks::Sinks;
use crate::sources::Sources;
use crate::system::{self, Backends};
use crate::task::blocking;

/// An open database. Clones are handles to the same one.
#[derive(Clone)]
pub struct Database(pub(crate) Arc<Instance>);

/// The parts of a database.
pub(crate) struct Instance {
    pub engine: Arc<Engine>,
    pub sources: Sources,
    pub sinks: Sinks,
    /// The sessions that are clients' connections.
    pub backends: Backends,
    /// The memory pool and spill directory of ad hoc queries.
    pub queries: Arc<RuntimeEnv>,
    /// The threads that large scans share.
    pub lanes: Lanes,
    /// The memory that the writes of all open transactions share.
    pub transactions: Pool,
    /// The memory that the trees and plans of long statements share.
    pub statements: Pool,
    /// Held from reading the catalog until its successor is committed.
    pub definitions: Arc<Mutex<Definitions>>,
    pub passwords: Passwords,
    /// Held while a backup is written.
    pub backups: Mutex<()>,
    /// Shared by commits that write tables; held alone by one that lost a race and tries again.
    pub table_commits: Arc<RwLock<()>>,
}

impl Instance {
    /// An empty spool for the rows of a transaction.
    pub fn spool(&self) -> Spool {
        Spool::within(self.transactions.clone(), self.engine.scratch_dir())
    }

    /// Commits `catalog`, and brings the connectors into line with it. The caller holds
    /// `definitions`.
    pub async fn alter(self: &Arc<Self>, catalog: Catalog) -> Result<Vec<Notice>> {
        let (current, mut first) = (self.engine.latest().catalog.clone(), Vec::new());
        let mut loaded = Vec::new();
        for relation in catalog.relations() {
            let old = current.get(relation.id);
            if old.is_some_and(|old| old.text == relation.text) {
                continue;
            }
            self.sinks.check(relation)?;
            if let Some((pump, writes)) = self.sources.prepare(relation, old).await? {
                loaded.push((relation.clone(), pump));
                first.extend(writes);
            }
        }
        let notices = self.engine.define(catalog, first).await.inspect_err(|error| {
            if error.state() == SqlState::STATEMENT_COMPLETION_UNKNOWN {
                tokio::spawn(reconcile_once_settled(Arc::downgrade(self)));
            }
        })?;
        self.sources.adopt(loaded).await;
        self.reconcile().await;
        Ok(notices)
    }

    async fn reconcile(&self) {
        self.sources.reconcile().await;
        self.sinks.reconcile().await;
    }
}

/// A statement that the disk failed under may turn out to have happened when the store recovers.
async fn reconcile_once_settled(database: Weak<Instance>) {
    while let Some(database) = database.upgrade() {
        let definitions = database.definitions.lock().await;
        if database.engine.settled().await.is_ok() {
            return database.reconcile().await;
        }
        drop(definitions);
        drop(database);
        tokio::time::sleep(Duration::from_millis(500)).await;
    }
}

impl Database {
    /// Opens or creates the database and starts its connectors.
    ///
    /// Fails if another process has the directory open, or if it holds anything but a Freshet
    /// database in a format that this version reads.
    pub async fn open(config: Config) -> Result<Database> {
        let budget = config.budget();
        let connectors = Arc::new(config.connectors.clone());
        let engine = blocking(move || {
            let empty = Catalog::new(system::schemas());
            Engine::open(&config, empty)
        })
        .await?;
        budget.warn_if_small();
        let queries =
            RuntimeEnvBuilder::new().with_memory_pool(Arc::new(Pool::new(budget.queries())));
        let queries = (queries.clone().with_temp_file_path(engine.scratch_dir()).build_arc())
            .or_else(|error| {
                tracing::warn!("queries spill to the system's temporary directory: {error}");
                queries.build_arc()
            })
            .map_err(from_datafusion)?;
        let sources = Sources::new(engine.clone(), connectors.clone());
        sources.reconcile().await;
        let sinks = Sinks::new(engine.clone(), connectors);
        sinks.reconcile().await;
        Ok(Database(Arc::new(Instance {
            lanes: Lanes::new(engine.workers.count(), engine.budget.queries() / 4),
            engine,
            sources,
            sinks,
            backends: Backends::default(),
            queries,
            transactions: Pool::new(budget.transactions()),
            statements: Pool::new(budget.statements()),
            definitions: Arc::default(),
            passwords: Passwords::default(),
            backups: Mutex::default(),
            table_commits: Arc::default(),
        })))
    }

    /// Starts a session of the superuser, with its own settings, transaction and cursors.
    pub fn session(&self) -> Session {
        Session::new(self.0.clone())
    }

    /// Whether [`mark`](Self::mark) was ever called with `name` on this data directory.
    #[doc(hidden)]
    pub fn is_marked(&self, name: &str) -> Result<bool> {
        self.0.engine.latest().flag(name)
    }

    /// Records `name` durably, for example to note that a set-up script has run.
    #[doc(hidden)]
    pub async fn mark(&self, name: &str) -> Result<()> {
        self.0.engine.set_flag(name).await
    }

    /// Fails if a write would fail now for want of working storage. Like a write, it waits for the
    /// commits under way.
    #[doc(hidden)]
    pub async fn check_writable(&self) -> Result<()> {
        self.0.engine.settled().await?;
        let latest = self.0.engine.latest();
        blocking(move || latest.snapshot.store()?.check_room()).await
    }

    /// Waits until every source that is not paused has committed all that there was to read.
    ///
    /// Fails if one has failed. One that is retrying, or says nothing for 30 seconds, is passed over
    /// with a warning. Rows that were set aside since the last call get one too.
    pub async fn catch_up(&self) -> Result<Vec<Notice>> {
        self.0.sources.catch_up().await
    }

    /// Waits until every sink that is not paused has delivered all that is committed now.
    ///
    /// Fails if a sink with changes to deliver has failed, or keeps failing to reach its target.
    pub async fn drain(&self) -> Result<()> {
        self.0.sinks.drain().await
    }

    /// Stops the connectors, finishes the commits under way and ends all subscriptions. Sinks that
    /// can reach their targets get up to 10 seconds to deliver what they have.
    ///
    /// Later writes fail. The directory is free once every handle, session and result is dropped.
    /// Acknowledged writes are safe whether or not this is called.
    pub async fn shutdown(&self) {
        self.0.sources.cancel_loads();
        let _definitions = self.0.definitions.lock().await;
        self.0.sources.shutdown().await;
        self.0.sinks.shutdown().await;
        let engine = self.0.engine.clone();
        let closed = blocking(move || {
            engine.close();
            Ok(())
        });
        if let Err(error) = closed.await {
            tracing::error!("the database did not close cleanly: {error}");
        }
    }
}

impl fmt::Debug for Database {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Database").finish_non_exhaustive()
    }
}

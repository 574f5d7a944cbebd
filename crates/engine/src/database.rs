//! An open database: what its sessions share.

use std::fmt;
use std::sync::Arc;

use datafusion::execution::memory_pool::GreedyMemoryPool;
use datafusion::execution::runtime_env::{RuntimeEnv, RuntimeEnvBuilder};
use freshet_sql::{Catalog, from_datafusion};
use freshet_types::{Notice, Result};
use tokio::sync::{Mutex, RwLock};

use crate::config::Config;
use crate::core::Core;
use crate::query::task::blocking;
use crate::session::Session;
use crate::sources::Sources;
use crate::system;

/// An open database. Clones are handles to the same one.
#[derive(Clone)]
pub struct Database(Arc<Shared>);

/// The parts of a database.
pub(crate) struct Shared {
    pub core: Arc<Core>,
    pub sources: Sources,
    /// The memory pool and spill directory of ad hoc queries.
    pub queries: Arc<RuntimeEnv>,
    /// The limit on the table writes of one transaction.
    pub transaction_bytes: usize,
    /// Held from reading the catalog until its successor is committed.
    pub definitions: Mutex<()>,
    /// Shared by commits that write tables; held alone by one that lost a race and tries again.
    pub table_commits: Arc<RwLock<()>>,
}

impl Shared {
    /// Commits `catalog`, and brings the connectors into line with it. The caller holds
    /// `definitions`.
    pub async fn alter(&self, catalog: Catalog) -> Result<Vec<Notice>> {
        let first_new = self.core.latest().catalog.next_id();
        for created in catalog.relations().filter(|relation| relation.id >= first_new) {
            self.sources.check(created)?;
        }
        let notices = self.core.alter(catalog).await?;
        self.sources.reconcile().await;
        Ok(notices)
    }
}

impl Database {
    /// Opens or creates the database and starts its connectors.
    ///
    /// Fails if another process has the directory open, or if it holds anything but a Freshet
    /// database in a format that this version reads.
    pub async fn open(config: Config) -> Result<Database> {
        let (query_bytes, transaction_bytes) = (config.query_bytes(), config.transaction_bytes());
        let core = blocking(move || {
            let empty = Catalog::new(system::schemas());
            Core::open(&config.directory, config.memory, config.clock, empty)
        })
        .await?;
        let queries = RuntimeEnvBuilder::new()
            .with_memory_pool(Arc::new(GreedyMemoryPool::new(query_bytes)))
            .with_temp_file_path(core.scratch_dir())
            .build_arc()
            .map_err(from_datafusion)?;
        let sources = Sources::new(core.clone());
        sources.reconcile().await;
        Ok(Database(Arc::new(Shared {
            core,
            sources,
            queries,
            transaction_bytes,
            definitions: Mutex::default(),
            table_commits: Arc::default(),
        })))
    }

    /// Starts a session, with its own settings, transaction and cursors.
    pub fn session(&self) -> Session {
        Session::new(self.0.clone())
    }

    /// Whether [`mark`](Self::mark) was ever called with `name` on this data directory.
    pub fn is_marked(&self, name: &str) -> Result<bool> {
        self.0.core.latest().flag(name)
    }

    /// Records `name` durably, for example to note that a set-up script has run.
    pub async fn mark(&self, name: &str) -> Result<()> {
        self.0.core.set_flag(name).await
    }

    /// Stops the connectors, finishes the commits under way and ends all subscriptions.
    ///
    /// Later writes fail. The directory is free once every handle, session and result is dropped.
    /// Acknowledged writes are safe whether or not this is called.
    pub async fn shutdown(&self) {
        let _definitions = self.0.definitions.lock().await;
        self.0.sources.shutdown().await;
        let core = self.0.core.clone();
        let closed = blocking(move || {
            core.close();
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

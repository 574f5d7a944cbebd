//! What a database is opened with.

use std::fmt;
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::sync::Arc;

use freshet_connectors::{Connectors, Input, Open, OpenSink, Output};
use freshet_types::{Options, Result};

use crate::budget::{self, Budget, Gauges};
use crate::clock::{Clock, SystemClock};

/// The stack that a thread needs to parse and plan the most deeply nested statement allowed.
///
/// Pass it to `tokio::runtime::Builder::thread_stack_size`. Only the pages in use take up memory.
pub const STACK_BYTES: usize = 64 << 20;

const MAX_WORKERS: NonZeroUsize = NonZeroUsize::new(256).unwrap();

/// The settings for [`Database::open`](crate::Database::open).
#[derive(Clone)]
pub struct Config {
    pub(crate) directory: PathBuf,
    pub(crate) memory: usize,
    give_back: fn(),
    gauges: Gauges,
    pub(crate) workers: NonZeroUsize,
    pub(crate) clock: Arc<dyn Clock>,
    pub(crate) connectors: Connectors,
}

impl Config {
    /// A database kept in `directory`, which is created if it is missing.
    pub fn new(directory: impl Into<PathBuf>) -> Self {
        Self {
            directory: directory.into(),
            memory: budget::default_total(),
            give_back: || (),
            gauges: Gauges { allocated: || 0, overdraft: || 0 },
            workers: std::thread::available_parallelism().unwrap_or(NonZeroUsize::MIN),
            clock: Arc::new(SystemClock),
            connectors: Connectors::default(),
        }
    }

    /// Sets the memory budget, which caches, queues, commits, transactions and queries share.
    ///
    /// By default it is half of the machine's memory or of the control group's limit, whichever is
    /// less, and 2 GiB where neither is known. One under 256 MiB is not kept to.
    #[must_use]
    pub fn memory(self, bytes: usize) -> Self {
        Self { memory: bytes, ..self }
    }

    /// The bytes that the process is to keep to: the budget, but at least 256 MiB.
    #[doc(hidden)]
    pub fn memory_budget(&self) -> usize {
        self.memory.max(budget::LEAST_KEPT)
    }

    /// Has each thread that runs views call `give_back` once writes have stopped and the caches have
    /// shrunk. It is for an allocator that keeps freed memory by thread.
    #[must_use]
    #[doc(hidden)]
    pub fn when_idle(self, give_back: fn()) -> Self {
        Self { give_back, ..self }
    }

    /// Says how to ask the allocator for the bytes in use, of which it may leave out small blocks.
    /// While they are over one and a half times the budget, a statement that computes large values
    /// fails. It is called often, and must be cheap.
    #[must_use]
    #[doc(hidden)]
    pub fn allocated(self, allocated: fn() -> usize) -> Self {
        Self { gauges: Gauges { allocated, ..self.gauges }, ..self }
    }

    /// Says how to ask by how many bytes the resident memory has lately been over the budget. Caches
    /// and commits then take less. It is called often, and must be cheap.
    #[must_use]
    #[doc(hidden)]
    pub fn overdraft(self, overdraft: fn() -> usize) -> Self {
        Self { gauges: Gauges { overdraft, ..self.gauges }, ..self }
    }

    /// Sets how many threads decode input, run views and encode state: at most 256, and by default
    /// as many as there are cores. No result depends on it, and it may change between runs.
    #[must_use]
    pub fn workers(self, count: NonZeroUsize) -> Self {
        Self { workers: count.min(MAX_WORKERS), ..self }
    }

    /// Replaces the system clock as the source of `now()`, arrival times and expiry.
    #[must_use]
    pub fn clock(self, clock: Arc<dyn Clock>) -> Self {
        Self { clock, ..self }
    }

    /// Adds a kind of source, for streams and tables `WITH (connector = 'name')`.
    ///
    /// `configure` takes the options that it knows; any left over are an error. It runs at `CREATE`
    /// and again whenever the source is to be opened. A built-in source of that name is replaced.
    #[must_use]
    pub fn source(
        mut self,
        name: &str,
        configure: impl Fn(&mut Options, &Input) -> Result<Box<dyn Open>> + Send + Sync + 'static,
    ) -> Self {
        self.connectors.add_source(name, configure);
        self
    }

    /// Adds a kind of sink, as [`source`](Self::source) does a source.
    #[must_use]
    pub fn sink(
        mut self,
        name: &str,
        configure: impl Fn(&mut Options, &Output) -> Result<Box<dyn OpenSink>> + Send + Sync + 'static,
    ) -> Self {
        self.connectors.add_sink(name, configure);
        self
    }

    pub(crate) fn budget(&self) -> Budget {
        Budget::new(self.memory, self.workers.get(), self.give_back, self.gauges)
    }
}

impl fmt::Debug for Config {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Config")
            .field("directory", &self.directory)
            .field("memory", &self.memory)
            .field("workers", &self.workers)
            .finish_non_exhaustive()
    }
}

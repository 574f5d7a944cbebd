//! The systems that run the jobs.

use clap::ValueEnum;

/// One system, set up in one way.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, ValueEnum)]
pub enum System {
    /// With `retention = 'none'` on the input
    Freshet,
    /// Storing the input too
    FreshetKept,
    /// The batch query, which keeps no state
    #[value(name = "duckdb")]
    DuckDb,
    /// With state in RocksDB
    #[value(name = "flink-rocksdb")]
    FlinkRocksDb,
    /// With state on the heap
    FlinkHeap,
    /// Structured Streaming
    Spark,
}

impl System {
    /// In the order of the report.
    pub const ALL: [Self; 6] = [
        Self::Freshet,
        Self::FreshetKept,
        Self::DuckDb,
        Self::FlinkRocksDb,
        Self::FlinkHeap,
        Self::Spark,
    ];

    /// As the report and the chart put it.
    pub fn title(self) -> &'static str {
        match self {
            Self::Freshet => "Freshet",
            Self::FreshetKept => "Freshet, input kept",
            Self::DuckDb => "DuckDB, as a batch",
            Self::FlinkRocksDb => "Flink, RocksDB",
            Self::FlinkHeap => "Flink, heap",
            Self::Spark => "Spark",
        }
    }

    /// A peer's virtual environment.
    pub fn environment(self) -> Option<&'static str> {
        match self {
            Self::Freshet | Self::FreshetKept => None,
            Self::DuckDb => Some("duckdb"),
            Self::FlinkRocksDb | Self::FlinkHeap => Some("flink"),
            Self::Spark => Some("spark"),
        }
    }

    /// Whether it runs on Java.
    pub fn is_jvm(self) -> bool {
        matches!(self, Self::FlinkRocksDb | Self::FlinkHeap | Self::Spark)
    }
}

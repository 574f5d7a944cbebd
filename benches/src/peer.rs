//! The same job on PostgreSQL, as a batch: `COPY`, then one query that stores the bill.
//!
//! It gets a fresh cluster on loopback, with durability on as in Freshet, and enough memory to
//! join and aggregate without spilling. It does less than Freshet: the bill exists only at the end,
//! and the valid clicks are not stored.

use std::path::Path;
use std::time::{Duration, Instant};

use freshet_harness::Postgres;

use crate::Result;
use crate::workload::Workload;

const SETTINGS: &[&str] = &["shared_buffers=1GB", "work_mem=512MB", "max_wal_size=8GB"];

const SCHEMA: &str = "
    CREATE TABLE clicks (ts TIMESTAMPTZ NOT NULL, name TEXT, ad INT, cost NUMERIC(10,2));
    CREATE TABLE blacklist (name TEXT PRIMARY KEY, blocked BOOLEAN DEFAULT true)";

const QUERY: &str = "
    ANALYZE clicks, blacklist;
    CREATE TABLE billing AS
      SELECT window_start, window_start + INTERVAL '10 seconds' AS window_end, ad, clicks, cost
      FROM (
        SELECT date_bin('10 seconds', ts, TIMESTAMPTZ 'epoch') AS window_start, ad,
               count(*) AS clicks, sum(cost) AS cost
        FROM clicks c LEFT JOIN blacklist b ON c.name = b.name
        WHERE NOT coalesce(b.blocked, false)
        GROUP BY 1, 2
      ) bill";

/// What one run measured.
pub struct Run {
    /// Loading the clicks.
    pub copy: Duration,
    /// Computing and storing the bill.
    pub query: Duration,
}

/// Runs the job once, on a fresh cluster made by the programs in `bin`.
pub fn run(bin: &Path, workload: &Workload) -> Result<Run> {
    let server = Postgres::start_with(bin, SETTINGS);
    let mut client = server.connect();
    client.batch_execute(SCHEMA)?;
    workload.copy_blacklist(&mut client)?;

    let started = Instant::now();
    workload.copy_clicks(&mut client)?;
    let copy = started.elapsed();
    client.batch_execute(QUERY)?;
    let query = started.elapsed() - copy;

    workload.verify(&mut client)?;
    Ok(Run { copy, query })
}

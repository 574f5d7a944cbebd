//! The job on Freshet: the schema of the documentation's example, with 10-second windows.

use std::path::Path;
use std::time::{Duration, Instant};

use freshet_harness::Server;

use crate::Result;
use crate::workload::Workload;

const SCHEMA: &str = "
    CREATE STREAM clicks (
      ts TIMESTAMPTZ NOT NULL, name TEXT, ad INT, cost NUMERIC(10,2),
      WATERMARK FOR ts AS ts - INTERVAL '5 seconds'
    );
    CREATE TABLE blacklist (name TEXT PRIMARY KEY, blocked BOOLEAN DEFAULT true);
    CREATE VIEW valid_clicks AS
      SELECT c.* FROM clicks c LEFT JOIN blacklist b ON c.name = b.name
      WHERE NOT coalesce(b.blocked, false);
    CREATE VIEW billing AS
      SELECT window_start, window_end, ad, count(*) AS clicks, sum(cost) AS cost
      FROM TUMBLE(valid_clicks, ts, INTERVAL '10 seconds')
      GROUP BY window_start, window_end, ad";

/// What one run measured.
pub struct Run {
    /// From the start of the `COPY` to its acknowledgement.
    pub time: Duration,
    /// The server's greatest resident memory up to then.
    pub peak_bytes: u64,
}

/// Runs the job once, on a fresh server.
pub fn run(binary: &Path, memory: Option<&str>, workload: &Workload) -> Result<Run> {
    let args = memory.map_or(Vec::new(), |size| vec!["--memory", size]);
    let mut server = Server::start_with(binary, &args);
    let mut client = server.connect();
    client.batch_execute(SCHEMA)?;
    workload.copy_blacklist(&mut client)?;

    let started = Instant::now();
    workload.copy_clicks(&mut client)?;
    let run = Run { time: started.elapsed(), peak_bytes: peak_bytes(server.pid())? };

    // The answer is checked after a crash, so the time covers all it takes to be durable.
    server.crash_and_restart();
    workload.verify(&mut server.connect())?;
    Ok(run)
}

fn peak_bytes(pid: u32) -> Result<u64> {
    let status = std::fs::read_to_string(format!("/proc/{pid}/status"))?;
    let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.strip_suffix("kB"));
    Ok(peak.ok_or("the process has no VmHWM")?.trim().parse::<u64>()? * 1024)
}

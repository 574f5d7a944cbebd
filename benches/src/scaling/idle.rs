//! The memory and CPU time of a server that has nothing to do.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::thread::sleep;
use std::time::Duration;

use freshet_harness::Server;

use super::Options;
use crate::Result;
use crate::data::Clicks;
use crate::freshet::ingest;
use crate::measure::{Meter, status_bytes};
use crate::report::{Table, grouped, megabytes};
use crate::throughput::{Case, Job};

/// Prints the figures of one server at three points of its life, each with a client connected.
pub fn run(binary: &Path, options: &Options) -> Result<()> {
    let mut table = Table::new(["Server", "Resident", "Share of a core", "Wake-ups a second"]);
    let mut watch = |state: &str, server: &Server| -> Result<()> {
        let (pid, period) = (server.pid(), Duration::from_secs(options.seconds));
        // Flushes and compactions that the last work left behind are not idling.
        sleep(period);
        let (waits_before, meter) = (waits(pid)?, Meter::start(pid)?);
        sleep(period);
        let usage = meter.stop()?;
        // By thread, since one that has ended takes its count along.
        let since =
            |(thread, now): (PathBuf, u64)| now - waits_before.get(&thread).copied().unwrap_or(0);
        let wake_ups = waits(pid)?.into_iter().map(since).sum();
        table.row([
            state.to_owned(),
            megabytes(status_bytes(pid, "VmRSS")? as f64),
            format!("{:.1}%", 100.0 * usage.cpu.div_duration_f64(usage.wall)),
            grouped(usage.rate(wake_ups)),
        ]);
        Ok(())
    };

    let case = Case::new(Job::UserTotals, Clicks::new(options.rows))?;
    let mut server = Server::start(binary);
    let mut client = server.connect();
    client.batch_execute(&case.schema(false))?;
    watch("With an empty view", &server)?;
    ingest(&server, &mut client, &[case.job.stream()], case.rows)?;
    watch(&format!("After {} clicks", grouped(case.rows as f64)), &server)?;
    server.restart();
    let _client = server.connect();
    watch("Restarted on that data", &server)?;
    println!("Idle for {} s, with totals per user.\n\n{table}", options.seconds);
    Ok(())
}

/// How often each thread that a process now has has gone to sleep.
fn waits(pid: u32) -> Result<BTreeMap<PathBuf, u64>> {
    let threads = fs::read_dir(format!("/proc/{pid}/task"))?;
    let counts = threads.filter_map(|thread| {
        let thread = thread.ok()?.path();
        let status = fs::read_to_string(thread.join("status")).ok()?;
        let count =
            status.lines().find_map(|line| line.strip_prefix("voluntary_ctxt_switches:"))?;
        Some((thread, count.trim().parse().ok()?))
    });
    Ok(counts.collect())
}

//! Two workers against one.
//!
//! `--workers` does not bound the threads that sync, flush and compact, so one worker that is free
//! to use every core has help. The same ratio is therefore also taken with the whole server pinned
//! to as many cores as it has workers.

use std::fs;
use std::path::Path;
use std::process::{self, Command};

use super::{Options, ratio};
use crate::Result;
use crate::data::Clicks;
use crate::report::{Table, grouped};
use crate::runs::{Runs, with_range};
use crate::throughput::{Case, System};

/// Prints the rates of each job, with and without a hot key.
pub fn run(binary: &Path, options: &Options) -> Result<()> {
    let cores = allowed_cores()?;
    if cores.len() < 2 {
        return Err("comparing workers takes two cores".into());
    }
    // On two cores, pinning two workers changes nothing.
    let mut setups = vec![(1, &cores[..1]), (1, &cores[..]), (2, &cores[..]), (2, &cores[..2])];
    setups.dedup();

    let mut table = Table::new([
        "Job",
        "1, pinned",
        "1, free",
        "2, free",
        "Ratio, pinned",
        "Ratio, free",
        "CPU ns/row, 1",
        "CPU ns/row, 2",
    ]);
    for hot_key in [false, true] {
        for &job in options.jobs.iter().filter(|job| !(hot_key && job.reads_lines())) {
            let mut case = Case::new(job, Clicks { hot_key, ..Clicks::new(options.rows) })?;
            case.run(binary, System::DuckDb)?;
            let runs = Runs::in_turn(options.runs, &setups, |&(workers, pinned)| {
                case.workers = workers;
                pin(pinned)?;
                let usage = case.run(binary, System::Freshet);
                pin(&cores).and(usage)
            })?;
            let [one_pinned, one, two, two_pinned] =
                [0, 1, 2, runs.len() - 1].map(|setup| runs[setup].rate(case.rows));
            table.row([
                format!("{}{}", job.name(), if hot_key { ", hot key" } else { "" }),
                with_range(one_pinned),
                with_range(one),
                with_range(two),
                ratio(two_pinned.median, one_pinned.median),
                ratio(two.median, one.median),
                grouped(runs[1].cpu(case.rows)),
                grouped(runs[2].cpu(case.rows)),
            ]);
        }
    }
    println!(
        "Two workers against one, in thousands of rows a second. A hot key has a third of the rows."
    );
    println!("Every answer is DuckDB's, so they are all the same.\n\n{table}");
    Ok(())
}

/// The numbers of the cores that this program may use.
fn allowed_cores() -> Result<Vec<usize>> {
    let status = fs::read_to_string("/proc/self/status")?;
    let list = status.lines().find_map(|line| line.strip_prefix("Cpus_allowed_list:"));
    let mut cores = Vec::new();
    for range in list.ok_or("/proc does not list the allowed cores")?.trim().split(',') {
        let (first, last) = range.split_once('-').unwrap_or((range, range));
        cores.extend(first.parse::<usize>()?..=last.parse()?);
    }
    Ok(cores)
}

/// Confines this program's main thread, and so the servers that it starts from now on, to `cores`.
fn pin(cores: &[usize]) -> Result<()> {
    let list = cores.iter().map(usize::to_string).collect::<Vec<_>>().join(",");
    let taskset = Command::new("taskset").args(["-pc", &list, &process::id().to_string()]).output();
    let output = taskset.map_err(|error| format!("cannot run taskset: {error}"))?;
    if !output.status.success() {
        return Err(String::from_utf8_lossy(&output.stderr).into());
    }
    Ok(())
}

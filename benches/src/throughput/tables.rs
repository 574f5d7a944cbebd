//! The report: every system's figures, and Freshet's ratios beside their targets.

use std::collections::BTreeMap;
use std::iter::once;

use super::System;
use super::results::{Summaries, Summary};
use crate::report::{Table, grouped, megabytes};

/// A figure of one system over that of another, and the least that it should be.
struct Target {
    heading: &'static str,
    systems: (System, System),
    figure: fn(&Summary) -> f64,
    least: f64,
}

const TARGETS: [Target; 4] = [
    Target {
        heading: "Rate over DuckDB's",
        systems: (System::Freshet, System::DuckDb),
        figure: |summary| summary.rate.median,
        least: 0.5,
    },
    Target {
        heading: "Rate over Flink's, RocksDB",
        systems: (System::Freshet, System::FlinkRocksDb),
        figure: |summary| summary.rate.median,
        least: 10.0,
    },
    Target {
        heading: "Flink's memory over Freshet's",
        systems: (System::FlinkRocksDb, System::Freshet),
        figure: |summary| summary.peak_bytes,
        least: 4.0,
    },
    Target {
        heading: "Rate left with input kept",
        systems: (System::FreshetKept, System::Freshet),
        figure: |summary| summary.rate.median,
        least: 0.7,
    },
];

impl Target {
    /// Empty unless both systems were measured.
    fn cell(&self, systems: &BTreeMap<System, Summary>) -> String {
        let figure = |system| systems.get(&system).map(self.figure);
        match figure(self.systems.0).zip(figure(self.systems.1)).map(|(over, under)| over / under) {
            Some(ratio) if ratio >= self.least => format!("{ratio:.2}"),
            Some(ratio) => format!("missed: {ratio:.2}"),
            None => String::new(),
        }
    }
}

/// A row for each job on each system.
pub fn figures(summaries: &Summaries) -> Table {
    let mut table = Table::new([
        "Job and system",
        "1,000 rows/s",
        "Range",
        "Runs",
        "CPU time",
        "CPU per row",
        "Peak memory",
    ]);
    for (job, systems) in summaries {
        table.row([format!("**{}**", job.title())]);
        for (system, summary) in systems {
            table.row([
                system.title().to_owned(),
                grouped(summary.rate.median),
                summary.rate.range(),
                summary.runs.to_string(),
                format!("{:.1} s", summary.cpu_seconds),
                format!("{} ns", grouped(summary.cpu_nanoseconds_per_row)),
                megabytes(summary.peak_bytes),
            ]);
        }
    }
    table
}

/// A row for each job, and a column for each target.
pub fn ratios(summaries: &Summaries) -> Table {
    let mut table = Table::new(once("Job").chain(TARGETS.map(|target| target.heading)));
    table.row(once("Target, at least".to_owned()).chain(TARGETS.map(|it| it.least.to_string())));
    for (job, systems) in summaries {
        table.row(once(job.title().to_owned()).chain(TARGETS.map(|target| target.cell(systems))));
    }
    table
}

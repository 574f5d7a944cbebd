//! Five streaming jobs on Freshet, Flink and Spark, with DuckDB's batch query for the limit.
//!
//! Every run starts a new process on the same rows, and its answer must be DuckDB's. The systems
//! take turns, so that a machine whose speed drifts favours none of them.

mod answer;
mod case;
mod chart;
mod job;
mod results;
mod system;
mod tables;

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use clap::value_parser;

pub use case::Case;
pub use job::Job;
use results::Results;
pub use system::System;

use crate::data::{self, Clicks};
use crate::measure::cores;
use crate::report::{grouped, megabytes};
use crate::{Result, peer};

const ROWS: u64 = 20_000_000;
const RUNS: u32 = 3;
const CHART: &str = "docs/throughput.svg";

/// What to run, and what to report.
#[derive(clap::Args)]
pub struct Options {
    /// Only these jobs
    #[arg(long, value_name = "JOBS", value_delimiter = ',')]
    only: Vec<Job>,
    /// Only these systems
    #[arg(long, value_delimiter = ',')]
    systems: Vec<System>,
    /// Leave out Flink and Spark
    #[arg(long, conflicts_with = "systems")]
    quick: bool,
    /// How many clicks; there are a fifth as many lines
    #[arg(long, default_value_t = ROWS, value_parser = value_parser!(u64).range(1_000..))]
    rows: u64,
    /// How many times to run each; 0 only reports what is saved
    #[arg(long, default_value_t = RUNS)]
    runs: u32,
    /// Threads for each system [default: the number of cores]
    #[arg(long, value_parser = value_parser!(u16).range(1..=256))]
    workers: Option<u16>,
    /// Add to the saved runs of these jobs and systems, rather than replace them
    #[arg(long)]
    append: bool,
    /// Report all runs saved with these rows and workers, not only the new ones
    #[arg(long)]
    saved: bool,
    /// Draw the chart in this file [default: docs/throughput.svg, after a complete run]
    #[arg(long, value_name = "FILE")]
    chart: Option<PathBuf>,
}

/// Runs the chosen jobs on the chosen systems, and reports.
pub fn run(binary: &Path, options: Options) -> Result<()> {
    let jobs = chosen(&options.only, &Job::ALL);
    let mut systems = chosen(&options.systems, &System::ALL);
    systems.retain(|system| !(options.quick && system.is_jvm()));
    let (clicks, workers) =
        (Clicks::new(options.rows), options.workers.map_or_else(cores, usize::from));
    let file = data::folder()?.join(format!("throughput-{}-{workers}.tsv", clicks.rows));
    let (mut saved, mut new) = (Results::load(&file)?, Results::default());

    if options.runs > 0 {
        println!("{}", versions(binary, &systems)?);
        for &job in &jobs {
            let case = Case { workers, ..Case::new(job, clicks)? };
            for round in 0..options.runs {
                for &system in &systems {
                    let usage = case.run(binary, system)?;
                    let (wall, cpu) = (usage.wall.as_secs_f64(), usage.cpu.as_secs_f64());
                    let (name, memory) = (job.name(), megabytes(usage.peak_bytes as f64));
                    eprintln!(
                        "{name} on {}: {wall:.2} s, {cpu:.2} s of CPU, {memory}",
                        system.title()
                    );
                    if round == 0 && !options.append {
                        saved.forget(job, system);
                    }
                    new.add(job, system, usage);
                    saved.add(job, system, usage);
                    saved.save(&file)?;
                }
            }
        }
    }

    let shows_saved = options.saved || options.runs == 0;
    let summaries = if shows_saved { saved } else { new }.summarize(clicks);
    if summaries.is_empty() {
        return Err(format!("no runs are saved in {}", file.display()).into());
    }
    let [many_clicks, many_lines] =
        [Job::Blacklist, Job::WordCount].map(|job| grouped(Case::rows(job, clicks) as f64));
    let note = format!(
        "Medians over {many_clicks} clicks or {many_lines} lines, with {workers} workers on {} cores.",
        cores()
    );
    println!("\n{note} Every answer is DuckDB's.\n");
    println!("{}\n{}", tables::figures(&summaries), tables::ratios(&summaries));

    let is_complete = jobs.len() == Job::ALL.len()
        && systems.len() == System::ALL.len()
        && (clicks.rows, workers) == (ROWS, cores())
        && options.runs >= RUNS;
    if let Some(path) = options.chart.or_else(|| is_complete.then(|| peer::checkout().join(CHART)))
    {
        fs::write(
            &path,
            chart::draw(&summaries, &format!("{note} Each panel has its own scale."))?,
        )?;
        println!("The chart is in {}.", path.display());
    }
    Ok(())
}

/// What a flag names, or everything if it is not given.
fn chosen<T: Copy + Ord>(named: &[T], all: &[T]) -> BTreeSet<T> {
    if named.is_empty() { all } else { named }.iter().copied().collect()
}

/// This also finds a missing peer before any time is spent.
fn versions(binary: &Path, systems: &BTreeSet<System>) -> Result<String> {
    let mut versions = vec![peer::first_line(Command::new(binary).arg("--version"))?];
    let peers = systems.iter().chain([&System::DuckDb]).filter_map(|system| system.environment());
    for environment in peers.collect::<BTreeSet<_>>() {
        versions.push(peer::version(environment)?);
    }
    if systems.iter().any(|system| system.is_jvm()) {
        versions.push(peer::first_line(Command::new("java").arg("--version"))?);
    }
    Ok(versions.join(", "))
}

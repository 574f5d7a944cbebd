//! The main job as a benchmark: bill ad clicks by window, leaving out blacklisted users.
//!
//! Each run starts a fresh server, loads the blacklist, and times one `COPY` of all the clicks,
//! from its first byte until it is acknowledged: by then the rows are on disk and in every view.
//! Then every billing row is compared with an answer worked out while the CSV was made. The same
//! file goes through PostgreSQL between runs, so that the ratio is taken under the same conditions.

mod connectors;
mod freshet;
mod one_change;
mod peer;
mod workload;

use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use clap::Parser;

use crate::workload::Workload;

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

const BILLING_ROWS: u32 = 10_000_000;
const CONNECTOR_ROWS: u32 = 1_000_000;

/// Runs the ad-click billing job from CSV through Freshet and PostgreSQL, and checks both answers.
#[derive(Parser)]
struct Flags {
    /// A release build of freshet [default: the one beside this program]
    binary: Option<PathBuf>,
    /// How many clicks [default: 10000000, or 1000000 with --connectors]
    #[arg(long, value_parser = clap::value_parser!(u32).range(1..))]
    rows: Option<u32>,
    /// How many times to run the job
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u32).range(1..))]
    runs: u32,
    /// The server's --memory [default: the server's own]
    #[arg(long, value_name = "SIZE")]
    memory: Option<String>,
    /// Where PostgreSQL's initdb and postgres are
    #[arg(long, value_name = "DIR", default_value = "/usr/lib/postgresql/15/bin")]
    postgres: PathBuf,
    /// Leave PostgreSQL out
    #[arg(long)]
    no_peer: bool,
    /// Instead, measure how the cost of one changed row grows with a view's input
    #[arg(long)]
    one_change: bool,
    /// Instead, measure the sources and sinks, or those with NAME in their names
    #[arg(long, value_name = "NAME", num_args = 0..=1, default_missing_value = "")]
    connectors: Option<String>,
}

fn main() -> ExitCode {
    match run(Flags::parse()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            let database = error.downcast_ref().map(freshet_harness::describe);
            eprintln!("error: {}", database.unwrap_or_else(|| error.to_string()));
            ExitCode::FAILURE
        }
    }
}

fn run(flags: Flags) -> Result<()> {
    let binary = flags.binary.unwrap_or(std::env::current_exe()?.with_file_name("freshet"));
    if !binary.is_file() {
        return Err(format!("there is no freshet binary at {}", binary.display()).into());
    }
    if flags.one_change {
        return one_change::run(&binary);
    }
    if let Some(name) = &flags.connectors {
        let rows = flags.rows.unwrap_or(CONNECTOR_ROWS) as usize;
        return connectors::run(&connectors::Setup { binary: &binary, rows }, name, flags.runs);
    }
    if !flags.no_peer && !flags.postgres.join("initdb").is_file() {
        let place = flags.postgres.display();
        return Err(format!("PostgreSQL is not in {place}; use --postgres or --no-peer").into());
    }
    let rows = flags.rows.unwrap_or(BILLING_ROWS);
    let workload = Workload::new(rows)?;
    println!("{workload}, on {} cores", std::thread::available_parallelism()?);

    let rate = |time: Duration| f64::from(rows) / time.as_secs_f64();
    let (mut ours, mut theirs, mut peak) = (Vec::new(), Vec::new(), 0);
    for run in 1..=flags.runs {
        let freshet::Run { time, peak_bytes } =
            freshet::run(&binary, flags.memory.as_deref(), &workload)?;
        let (speed, megabytes) = (rate(time), peak_bytes / 1_000_000);
        println!("run {run}  Freshet     {speed:>9.0} rows/s  {time:.2?}, peak {megabytes} MB");
        ours.push(speed);
        peak = peak.max(megabytes);
        if !flags.no_peer {
            let peer::Run { copy, query } = peer::run(&flags.postgres, &workload)?;
            let speed = rate(copy + query);
            println!(
                "run {run}  PostgreSQL  {speed:>9.0} rows/s  COPY {copy:.2?} + query {query:.2?}"
            );
            theirs.push(speed);
        }
    }

    println!("every billing row was right in every run");
    let ours = summarize("Freshet", &mut ours);
    println!("Freshet: peak memory {peak} MB");
    if !flags.no_peer {
        println!("Freshet / PostgreSQL: {:.2}", ours / summarize("PostgreSQL", &mut theirs));
    }
    Ok(())
}

/// Prints the median and range of at least one rate, and returns the median.
fn summarize(system: &str, rates: &mut [f64]) -> f64 {
    rates.sort_by(f64::total_cmp);
    let last = rates.len() - 1;
    let median = f64::midpoint(rates[last / 2], rates[last.div_ceil(2)]);
    println!("{system}: median {median:.0} rows/s, from {:.0} to {:.0}", rates[0], rates[last]);
    median
}

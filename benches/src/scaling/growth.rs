//! Ten times the events, and ten times the keys.

use std::path::Path;

use super::{Options, ratio};
use crate::Result;
use crate::data::Clicks;
use crate::report::{Table, grouped, megabytes};
use crate::runs::{Runs, with_range};
use crate::throughput::{Case, Job, System};

const FACTOR: u64 = 10;

/// Prints each job's rate and peak memory at both sizes.
pub fn events(binary: &Path, options: &Options) -> Result<()> {
    let mut table =
        Table::new(["Job", "k rows/s", "At ten times", "Ratio", "Memory", "At ten times", "Ratio"]);
    for &job in &options.jobs {
        let case = |factor| Case::new(job, Clicks::new(options.events * factor));
        let cases = [case(1)?, case(FACTOR)?];
        let runs = Runs::in_turn(options.runs, &cases, |case| case.run(binary, System::Freshet))?;
        let [few, many] = [0, 1].map(|size| runs[size].rate(cases[size].rows));
        table.row([
            job.name().to_owned(),
            with_range(few),
            with_range(many),
            ratio(many.median, few.median),
            megabytes(runs[0].bytes()),
            megabytes(runs[1].bytes()),
            ratio(runs[1].bytes(), runs[0].bytes()),
        ]);
    }
    let clicks = grouped(options.events as f64);
    println!("Ten times the events, against {clicks} clicks or a fifth as many lines.\n\n{table}");
    Ok(())
}

/// Prints the rate of the totals per user with little memory, beside Flink's with as much.
///
/// Flink has its heap on top of that, which is where it gathers each mini-batch.
pub fn keys(binary: &Path, options: &Options) -> Result<()> {
    let Options { rows, memory_mb, .. } = *options;
    let case = |factor| -> Result<Case> {
        let clicks = Clicks { users: options.keys * factor, ..Clicks::new(rows) };
        let case = Case::new(Job::UserTotals, clicks)?;
        case.run(binary, System::DuckDb)?;
        Ok(Case { memory_mb: Some(memory_mb), ..case })
    };
    let (few, many) = (case(1)?, case(FACTOR)?);
    let mut setups = vec![(&many, System::Freshet), (&few, System::Freshet)];
    setups.extend((!options.quick).then_some((&many, System::FlinkRocksDb)));
    let runs = Runs::in_turn(options.runs, &setups, |&(case, system)| case.run(binary, system))?;

    let headings =
        ["System", "Keys seen", "k rows/s", "CPU ns/row", "Memory", "First row's rate over this"];
    let mut table = Table::new(headings);
    for ((case, system), these) in setups.iter().zip(&runs) {
        table.row([
            system.title().to_owned(),
            grouped(case.expected.get().map_or(0, |answer| answer.rows) as f64),
            with_range(these.rate(rows)),
            grouped(these.cpu(rows)),
            megabytes(these.bytes()),
            ratio(runs[0].rate(rows).median, these.rate(rows).median),
        ]);
    }
    let (clicks, users) = (grouped(rows as f64), grouped((options.keys * FACTOR) as f64));
    println!(
        "Totals of {clicks} clicks by {users} users or a tenth of them, with {memory_mb} MB.\n\n{table}"
    );
    Ok(())
}

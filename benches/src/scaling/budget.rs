//! State of ten times `--memory`, and the resident memory that it takes.

use std::path::Path;

use freshet_harness::{Connection, Server};

use super::{Options, ratio};
use crate::Result;
use crate::data::{Clicks, USERS};
use crate::freshet::ingest;
use crate::measure::peak_bytes;
use crate::report::{Table, grouped, megabytes};
use crate::throughput::{Case, Job};

const FACTOR: u64 = 10;
/// A group of `visits` takes at least this much state beside its page.
const GROUP_BYTES: u64 = 30;

/// Prints the peak so far after each thing that one server does.
///
/// The totals per user are read and written at random. `visits` has a group for nearly every click,
/// as wide as it must be to bring the state to its size.
pub fn run(binary: &Path, options: &Options) -> Result<()> {
    let Options { rows, budget_mb, .. } = *options;
    let budget = budget_mb << 20;
    let page = (FACTOR * budget).div_ceil(rows).saturating_sub(GROUP_BYTES).max(1);
    let case = Case::new(Job::UserTotals, Clicks { users: FACTOR * USERS, ..Clicks::new(rows) })?;
    let server = Server::start_with(binary, &["--memory", &format!("{budget_mb}MB")]);
    let mut client = server.connect();
    client.batch_execute(&format!(
        "{};
         CREATE VIEW visits AS SELECT ts, name, rpad(name, {page}, name) AS page, count(*) AS clicks,
           sum(cost) AS cost FROM clicks GROUP BY 1, 2, 3",
        case.schema(false)
    ))?;

    let mut table = Table::new(["After", "Peak resident", "Times the budget"]);
    let mut note = |what: &str| -> Result<()> {
        let peak = peak_bytes(server.pid())? as f64;
        table.row([what.to_owned(), megabytes(peak), ratio(peak, budget as f64)]);
        Ok(())
    };
    let rate = ingest(&server, &mut client, &["clicks"], rows)?.rate(rows);
    note("Reading the clicks")?;
    check(&mut client, "SELECT sum(clicks) FROM visits", rows)?;
    note("Scanning the larger view")?;
    let sorted = "SELECT clicks, row_number() OVER (ORDER BY cost, name, ts) AS n FROM visits";
    check(&mut client, &format!("SELECT sum(clicks) FROM ({sorted}) AS s WHERE n > 0"), rows)?;
    note("Sorting it")?;
    check(&mut client, "SELECT sum(clicks) FROM answer", rows)?;

    let state = client.integer("SELECT sum(state_bytes) FROM freshet.relations") as f64;
    println!(
        "{} clicks at {} a second left {} of state, {} times the budget of {budget_mb} MB.\n\n{table}",
        grouped(rows as f64),
        grouped(rate),
        megabytes(state),
        ratio(state, budget as f64),
    );
    Ok(())
}

fn check(client: &mut Connection, query: &str, rows: u64) -> Result<()> {
    let counted = client.try_rows(query)?.concat().concat();
    if counted == rows.to_string() { Ok(()) } else { Err(format!("{query} gave {counted}").into()) }
}

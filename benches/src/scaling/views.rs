//! What views cost when there are many: on the stream that is written, and on another.

use std::path::Path;

use freshet_harness::{Connection, Server};

use super::{Options, ratio};
use crate::Result;
use crate::data::Clicks;
use crate::freshet::ingest;
use crate::measure::Meter;
use crate::report::{Table, grouped, megabytes};
use crate::runs::{Runs, with_range};

const WATERMARK: &str = "WATERMARK FOR ts AS ts - INTERVAL '4 seconds'";

/// Prints the CPU time for a row with no view, one, and many, and so what each view adds.
pub fn sharing_a_stream(binary: &Path, options: &Options) -> Result<()> {
    let rows = options.rows / 10;
    let file = Clicks::new(rows).file()?;
    let counts = [0, 1, options.views];
    let runs = Runs::in_turn(options.runs, &counts, |&views| {
        let server = Server::start(binary);
        let mut client = server.connect();
        client.batch_execute(&format!(
            "CREATE STREAM clicks ({}, {WATERMARK}) WITH (connector = 'file', path = '{}',
               format = 'csv', follow = false, paused = true, retention = 'none')",
            Clicks::COLUMNS,
            file.display()
        ))?;
        create_views(&mut client, "clicks", views)?;
        let usage = ingest(&server, &mut client, &["clicks"], rows)?;
        check_views(&mut client, "clicks", views, rows)?;
        Ok(usage)
    })?;

    let mut table = Table::new(["Views", "k rows/s", "CPU ns/row", "Memory"]);
    for (views, runs) in counts.iter().zip(&runs) {
        let (rate, cpu) = (with_range(runs.rate(rows)), grouped(runs.cpu(rows)));
        table.row([views.to_string(), rate, cpu, megabytes(runs.bytes())]);
    }
    let ([none, one, many], views) =
        ([0, 1, 2].map(|it| runs[it].cpu(rows)), f64::from(options.views));
    println!("Totals per ad on one stream of {} clicks.\n\n{table}", grouped(rows as f64));
    println!(
        "CPU time for each of {views} views over that for one: {}, or {} without reading the stream.\n",
        ratio(many / views, one),
        ratio((many - none) / views, one - none),
    );
    Ok(())
}

/// Prints the cost of a one-row commit into one view, without and with many views elsewhere.
pub fn untouched(binary: &Path, options: &Options) -> Result<()> {
    let (counts, commits) = ([0, options.views], u64::from(options.commits));
    let runs = Runs::in_turn(options.runs, &counts, |&views| {
        let server = Server::start(binary);
        let mut client = server.connect();
        for (stream, views) in [("clicks", 1), ("others", views)] {
            client.batch_execute(&format!(
                "CREATE STREAM {stream} ({}, {WATERMARK})",
                Clicks::COLUMNS
            ))?;
            create_views(&mut client, stream, views)?;
        }
        client.batch_execute("INSERT INTO others VALUES ('2024-01-01', 'ada', 1, 0.25)")?;
        let insert = client.prepare("INSERT INTO clicks VALUES ('2024-01-01', 'ada', $1, 0.25)")?;
        let meter = Meter::start(server.pid())?;
        for ad in (0..100_i32).cycle().take(commits as usize) {
            client.execute(&insert, &[&ad])?;
        }
        let usage = meter.stop()?;
        check_views(&mut client, "clicks", 1, commits)?;
        check_views(&mut client, "others", views, 1)?;
        Ok(usage)
    })?;

    let mut table = Table::new(["Views elsewhere", "Commits a second", "CPU µs/commit"]);
    for (views, runs) in counts.iter().zip(&runs) {
        let (rate, cpu) = (runs.rate(commits).median * 1e3, runs.cpu(commits) / 1e3);
        table.row([views.to_string(), grouped(rate), grouped(cpu)]);
    }
    println!("One client that inserts a row at a time.\n\n{table}");
    let cost = ratio(runs[1].cpu(commits), runs[0].cpu(commits));
    println!("CPU time with {} untouched views over that with none: {cost}.\n", options.views);
    Ok(())
}

/// Views that do the same work, and of which no two are the same.
fn create_views(client: &mut Connection, stream: &str, views: u32) -> Result<()> {
    for view in 0..views {
        client.batch_execute(&format!(
            "CREATE VIEW {stream}_{view} AS
               SELECT ad + {view} AS bucket, count(*) AS clicks, sum(cost) AS cost
               FROM {stream} GROUP BY bucket"
        ))?;
    }
    Ok(())
}

fn check_views(client: &mut Connection, stream: &str, views: u32, rows: u64) -> Result<()> {
    for view in 0..views {
        let counted = client.value(&format!("SELECT sum(clicks) FROM {stream}_{view}"));
        if counted != rows.to_string() {
            return Err(format!("{stream}_{view} counts {counted} of {rows} rows").into());
        }
    }
    Ok(())
}

//! The time from starting a killed server to its first answer from a view.
//!
//! The load is a generator that runs as fast as its rows are taken, and goes on after each start.
//! The operating system's cache stays warm, as it does when only the process dies.

use std::path::Path;
use std::thread::sleep;
use std::time::{Duration, Instant};

use freshet_harness::{Connection, Server};

use super::Options;
use crate::Result;
use crate::data::{Clicks, USERS};
use crate::report::{Spread, Table, grouped};
use crate::runs::with_range;

/// More rows than any run reads.
const ENDLESS: u64 = 1 << 40;

/// Prints the times, with the input kept and not.
pub fn run(binary: &Path, options: &Options) -> Result<()> {
    let mut table = Table::new(["Input", "Rows at the end", "Ready, ms"]);
    for (input, retention) in [("not kept", ", retention = 'none'"), ("kept", "")] {
        let mut server = Server::start(binary);
        let mut client = server.connect();
        client.batch_execute(&format!(
            "CREATE STREAM clicks ({}) WITH (connector = 'generator', kind = 'clicks',
               users = {USERS}, rows = {ENDLESS}, paused = true{retention});
             CREATE VIEW totals AS
               SELECT name, count(*) AS clicks, sum(cost), max(cost) FROM clicks GROUP BY name;
             ALTER STREAM clicks RESUME",
            Clicks::COLUMNS
        ))?;
        let mut times = Vec::new();
        for _ in 0..options.runs {
            sleep(Duration::from_secs(options.seconds));
            let before = clicks_of_a_bot(&mut client);
            server.kill();
            let started = Instant::now();
            server.restart();
            client = server.connect();
            let after = clicks_of_a_bot(&mut client);
            times.push(started.elapsed().as_secs_f64() * 1e3);
            if after < before {
                return Err(format!("a count of {before} is {after} after a crash").into());
            }
        }

        client.batch_execute("ALTER STREAM clicks PAUSE")?;
        let read = client.integer("SELECT rows_read FROM freshet.sources");
        let counted = client.integer("SELECT coalesce(sum(clicks), 0) FROM totals");
        if read != counted || read == 0 {
            return Err(format!("the view counts {counted} of {read} rows").into());
        }
        table.row([input.to_owned(), grouped(read as f64), with_range(Spread::of(times))]);
    }
    let Options { runs, seconds, .. } = options;
    println!("Ready after kill -9, {runs} times, each after {seconds} s at full load.\n\n{table}");
    Ok(())
}

fn clicks_of_a_bot(client: &mut Connection) -> i64 {
    client.integer("SELECT coalesce(max(clicks), 0) FROM totals WHERE name = 'bot1'")
}

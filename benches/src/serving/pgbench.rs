//! Reads by key and single-row inserts, from eight clients of pgbench.
//!
//! Freshet reads a view and updates one with each insert. PostgreSQL has only a plain table.

use std::io::Write;
use std::process::Command;
use std::thread;
use std::time::Duration;

use tempfile::NamedTempFile;

use super::check;
use super::race::{Lap, Race, Side};
use crate::Result;
use crate::measure::{Meter, cores};

const CLIENTS: usize = 8;
/// As many as pgbench's own tables have at scale 1.
const ACCOUNTS: i32 = 100_000;
/// How long PostgreSQL gets to end its backends. The CPU time of one that is ending may be missed.
const REAPING: Duration = Duration::from_millis(200);

const BALANCES: &str =
    "SELECT account, count(*) AS payments, sum(amount) AS total FROM payments GROUP BY account";

/// Reads the balance of a random account.
pub fn reads(race: &mut Race, time: Duration) -> Result<()> {
    for side in race.sides() {
        let mut client = side.connect();
        let kind = side.pick("STREAM", "TABLE");
        client.run(&format!(
            "CREATE {kind} payments (account INT, amount INT);
             INSERT INTO payments SELECT n, n * k
             FROM generate_series(1, {ACCOUNTS}) AS n, generate_series(1, 2) AS k;
             CREATE {} balances AS {BALANCES}",
            side.pick("VIEW", "TABLE")
        ));
        if let Side::Postgres(_) = side {
            client.run("ALTER TABLE balances ADD PRIMARY KEY (account)");
            client.run("VACUUM ANALYZE");
        }
        client.run("CHECKPOINT");

        let read = client.prepare("SELECT payments, total FROM balances WHERE account = $1")?;
        for account in (1..=ACCOUNTS).step_by(997) {
            let row = client.query_one(&read, &[&account])?;
            let found = format!("{}, {}", row.get::<_, i64>(0), row.get::<_, i64>(1));
            check("a balance", found, format!("2, {}", 3 * account))?;
        }
    }
    // `\gset` fails unless there is exactly one row.
    let script = format!(
        "\\set account random(1, {ACCOUNTS})
         SELECT payments, total FROM balances WHERE account = :account \\gset"
    );
    race.case("Prepared", |side| pgbench(side, "prepared", &script, time))?;
    race.case("Not prepared", |side| pgbench(side, "simple", &script, time))?;
    race.report("Reads a second");
    Ok(())
}

/// Adds a payment to a random account.
pub fn inserts(race: &mut Race, time: Duration) -> Result<()> {
    let script = format!(
        "\\set id random(1, 4000000000000000000)
         \\set account random(1, {ACCOUNTS})
         INSERT INTO payments VALUES (:id, :account, 5)"
    );
    for (name, kind, key) in
        [("Stream and view", "STREAM", ""), ("Table with a key, and view", "TABLE", "PRIMARY KEY")]
    {
        race.case(name, |side| {
            let (mut client, kind) = (side.connect(), side.pick(kind, "TABLE"));
            client
                .run(&format!("CREATE {kind} payments (id BIGINT {key}, account INT, amount INT)"));
            if let Side::Freshet(_) = side {
                client.run(&format!("CREATE VIEW balances AS {BALANCES}"));
            }
            client.run("CHECKPOINT");
            let lap = pgbench(side, "prepared", &script, time)?;

            let stored = "SELECT count(*), sum(amount) FROM payments";
            let viewed = "SELECT sum(payments), sum(total) FROM balances";
            for query in side.pick(&[stored, viewed][..], &[stored]) {
                check(query, client.value(query), format!("{}|{}", lap.count, 5 * lap.count))?;
            }
            client.run(&format!("DROP {kind} payments CASCADE"));
            Ok(lap)
        })?;
    }
    race.report("Inserts a second");
    Ok(())
}

/// Runs `script` for `time` under one of pgbench's protocols.
fn pgbench(side: Side, protocol: &str, script: &str, time: Duration) -> Result<Lap> {
    let mut file = NamedTempFile::new()?;
    writeln!(file, "{script}")?;
    let mut command = Command::new("pgbench");
    command.args(["--no-vacuum", "--host=127.0.0.1", "--username=freshet"]).args([
        format!("--port={}", side.port()),
        format!("--protocol={protocol}"),
        format!("--client={CLIENTS}"),
        format!("--jobs={}", cores().min(CLIENTS)),
        format!("--time={}", time.as_secs()),
        format!("--file={}", file.path().display()),
    ]);
    let meter = Meter::start(side.pid())?;
    let output = command.arg("postgres").output();
    let output = output.map_err(|error| format!("cannot run pgbench: {error}"))?;
    thread::sleep(REAPING);
    let cpu = meter.stop()?.cpu;
    if !output.status.success() {
        return Err(format!("pgbench failed: {}", String::from_utf8_lossy(&output.stderr)).into());
    }
    let report = String::from_utf8(output.stdout)?;
    let figure = |label: &str| {
        let figure = report.split_once(label).and_then(|(_, rest)| rest.split_whitespace().next());
        figure.ok_or_else(|| format!("pgbench did not report \"{label}\":\n{report}"))
    };
    Ok(Lap { count: figure("actually processed:")?.parse()?, rate: figure("tps =")?.parse()?, cpu })
}

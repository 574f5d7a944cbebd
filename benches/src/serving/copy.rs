//! Bulk loads of clicks, from their first byte to their acknowledgement.
//!
//! PostgreSQL always gets one `COPY` of CSV. Freshet gets the same, or the same rows by
//! `POST /ingest`: in several requests, one after another, each of which is a commit.

use std::fs;
use std::io::Write;

use freshet_harness::{Connection, Http};

use super::check;
use super::race::{Lap, Race, Side};
use crate::Result;
use crate::data::Clicks;
use crate::measure::Meter;

/// How much the client sends in one message of a `COPY`.
const MESSAGE_BYTES: usize = 64 << 10;
/// The rows of one request. As JSON they are under 40 MB, and a body may have 64.
const REQUEST_ROWS: usize = 500_000;

/// The fields of a click, in the order of [`Clicks::COLUMNS`].
type Click<'a> = [&'a str; 4];

/// Loads `rows` clicks into a stream, a table and a table with a key, and into a stream over HTTP.
pub fn run(race: &mut Race, rows: u64) -> Result<()> {
    let plain = fs::read_to_string(Clicks::new(rows).file()?)?;
    let (mut clicks, mut numbered) = (Vec::new(), Vec::new());
    for (number, line) in plain.lines().enumerate() {
        let fields: Vec<_> = line.split(',').collect();
        clicks.push(Click::try_from(fields).map_err(|_| format!("{line:?} is not a click"))?);
        writeln!(numbered, "{number},{line}")?;
    }
    let totals = Totals::of(&clicks)?;

    for (name, kind, key, data) in [
        ("Stream", "STREAM", "", plain.as_bytes()),
        ("Table", "TABLE", "", plain.as_bytes()),
        ("Table with a key", "TABLE", "id BIGINT PRIMARY KEY,", &numbered),
    ] {
        race.case(name, |side| lap(side, kind, key, &totals, |client| send(client, data)))?;
    }
    race.report("COPY, rows a second");

    let bodies = |body: fn(&[Click]) -> String| -> Vec<String> {
        clicks.chunks(REQUEST_ROWS).map(body).collect()
    };
    for (name, media_type, bodies) in [
        ("Stream, from CSV", "text/csv", bodies(csv)),
        ("Stream, from JSON lines", "application/x-ndjson", bodies(json_lines)),
    ] {
        race.case(name, |side| {
            lap(side, "STREAM", "", &totals, |client| match side {
                Side::Freshet(it) => post(&it.http().header("Content-Type", media_type), &bodies),
                Side::Postgres(_) => send(client, plain.as_bytes()),
            })
        })?;
    }
    race.report("POST /ingest beside COPY, rows a second");
    Ok(())
}

/// Times `load` into a new `clicks`, which in Freshet is of this `kind`, and checks what it stored.
fn lap(
    side: Side,
    kind: &str,
    key: &str,
    totals: &Totals,
    load: impl FnOnce(&mut Connection) -> Result<()>,
) -> Result<Lap> {
    let (mut client, kind) = (side.connect(), side.pick(kind, "TABLE"));
    client.run(&format!("CREATE {kind} clicks ({key} {})", Clicks::COLUMNS));
    let meter = Meter::start(side.pid())?;
    load(&mut client)?;
    let usage = meter.stop()?;

    check(&totals.query, client.value(&totals.query), totals.answer.clone())?;
    client.run(&format!("DROP {kind} clicks"));
    // What this run has left to write must not weigh on the other server's.
    client.run("CHECKPOINT");
    Ok(Lap { count: totals.rows, rate: usage.rate(totals.rows), cpu: usage.cpu })
}

/// Copies `data` into `clicks`, and returns once it is committed.
pub fn send(client: &mut Connection, data: &[u8]) -> Result<()> {
    let mut writer = client.copy_in("COPY clicks FROM STDIN (FORMAT csv)")?;
    data.chunks(MESSAGE_BYTES).try_for_each(|message| writer.write_all(message))?;
    writer.finish()?;
    Ok(())
}

/// Posts each of `bodies` to `clicks`, and returns once the last is committed.
fn post(http: &Http, bodies: &[String]) -> Result<()> {
    for body in bodies {
        let response = http.post("/ingest/clicks", body);
        if response.status != 200 {
            return Err(
                format!("POST /ingest gave {}: {}", response.status, response.text()).into()
            );
        }
    }
    Ok(())
}

fn csv(clicks: &[Click]) -> String {
    let header: Click = ["ts", "name", "ad", "cost"];
    [header].iter().chain(clicks).map(|fields| fields.join(",") + "\n").collect()
}

fn json_lines(clicks: &[Click]) -> String {
    let line = |[ts, name, ad, cost]: &Click| {
        format!(r#"{{"ts":"{ts}","name":"{name}","ad":{ad},"cost":{cost}}}"#) + "\n"
    };
    clicks.iter().map(line).collect()
}

/// A query that reads every column of the stored clicks, and what it must give.
struct Totals {
    rows: u64,
    query: String,
    answer: String,
}

impl Totals {
    fn of(clicks: &[Click]) -> Result<Totals> {
        let (mut latest, mut letters, mut ads, mut cents) = ("", 0, 0, 0);
        for &[ts, name, ad, cost] in clicks {
            latest = latest.max(ts);
            letters += name.len();
            ads += ad.parse::<u64>()?;
            cents += cost.replace('.', "").parse::<u64>()?;
        }
        let rows = clicks.len() as u64;
        let query = format!(
            "SELECT count(*), count(ts), max(ts) = '{latest}', sum(length(name)), sum(ad), \
             sum(cost) FROM clicks"
        );
        let answer = format!("{rows}|{rows}|t|{letters}|{ads}|{}.{:02}", cents / 100, cents % 100);
        Ok(Totals { rows, query, answer })
    }
}

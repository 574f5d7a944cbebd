//! One `COPY` of clicks in CSV, from its first byte to its acknowledgement.

use std::fs;
use std::io::Write;

use freshet_harness::Connection;

use super::check;
use super::race::{Lap, Race};
use crate::Result;
use crate::data::Clicks;
use crate::measure::Meter;

/// How much the client sends in one message.
const MESSAGE_BYTES: usize = 64 << 10;

/// Loads `rows` clicks into a stream, a table, and a table with a key.
pub fn run(race: &mut Race, rows: u64) -> Result<()> {
    let plain = fs::read_to_string(Clicks::new(rows).file()?)?;
    let (mut numbered, mut ads) = (Vec::new(), 0);
    for (number, line) in plain.lines().enumerate() {
        writeln!(numbered, "{number},{line}")?;
        ads += line.split(',').nth(2).ok_or("a click has no ad")?.parse::<u64>()?;
    }
    let cases = [
        ("Stream", "STREAM", "", plain.as_bytes()),
        ("Table", "TABLE", "", plain.as_bytes()),
        ("Table with a key", "TABLE", "id BIGINT PRIMARY KEY,", &numbered),
    ];
    for (name, kind, key, data) in cases {
        race.case(name, |side| {
            let (mut client, kind) = (side.connect(), side.pick(kind, "TABLE"));
            client.run(&format!("CREATE {kind} clicks ({key} {})", Clicks::COLUMNS));
            let meter = Meter::start(side.pid())?;
            send(&mut client, data)?;
            let usage = meter.stop()?;

            let query = "SELECT count(*), sum(ad) FROM clicks";
            check(query, client.value(query), format!("{rows}|{ads}"))?;
            client.run(&format!("DROP {kind} clicks"));
            // What this run has left to write must not weigh on the other server's.
            client.run("CHECKPOINT");
            Ok(Lap { count: rows, rate: usage.rate(rows), cpu: usage.cpu })
        })?;
    }
    race.report("COPY, rows a second");
    Ok(())
}

/// Copies `data` into `clicks`, and returns once it is committed.
pub fn send(client: &mut Connection, data: &[u8]) -> Result<()> {
    let mut writer = client.copy_in("COPY clicks FROM STDIN (FORMAT csv)")?;
    data.chunks(MESSAGE_BYTES).try_for_each(|message| writer.write_all(message))?;
    writer.finish()?;
    Ok(())
}

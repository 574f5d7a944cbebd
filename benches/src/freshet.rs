//! Times a Freshet server while it reads its sources to their end.

use std::thread::sleep;
use std::time::{Duration, Instant};

use freshet_harness::{Connection, Server};

use crate::Result;
use crate::measure::{Meter, Usage};

/// The least and the greatest pause between two looks at the sources.
const PAUSES: (Duration, Duration) = (Duration::from_millis(5), Duration::from_millis(500));

/// Resumes `streams`, which were created with `paused = true`, and measures the server until they
/// have finished: until their `rows` rows, counted together, are committed and show in every view.
pub fn ingest(
    server: &Server,
    client: &mut Connection,
    streams: &[&str],
    rows: u64,
) -> Result<Usage> {
    let (meter, started) = (Meter::start(server.pid())?, Instant::now());
    for stream in streams {
        client.batch_execute(&format!("ALTER STREAM {stream} RESUME"))?;
    }
    loop {
        let (mut read, mut finished) = (0, 0);
        for source in
            client.try_rows("SELECT name, status, rows_read, last_error FROM freshet.sources")?
        {
            let [name, status, rows_read, error] = &source[..] else { continue };
            if !streams.contains(&name.as_str()) {
                continue;
            }
            read += rows_read.parse::<u64>()?;
            match status.as_str() {
                "finished" => finished += 1,
                "failed" | "retrying" => return Err(format!("{name} is {status}: {error}").into()),
                _ => {}
            }
        }
        if finished == streams.len() {
            let usage = meter.stop()?;
            return if read == rows {
                Ok(usage)
            } else {
                Err(format!("{read} of {rows} rows were read").into())
            };
        }
        // Each look costs the server a query, so they are frequent only near the end.
        let elapsed = started.elapsed();
        let left = elapsed.mul_f64(rows.saturating_sub(read) as f64 / read.max(1) as f64);
        sleep((left.min(elapsed) / 3).clamp(PAUSES.0, PAUSES.1));
    }
}

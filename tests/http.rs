//! The HTTP server: who gets in, what `/ingest` and the console's SQL endpoint do, and its limits.

mod access;
mod connections;
mod formats;
mod guards;
mod ingest;
mod retries;
mod sql;

use std::io::Write;
use std::process::Command;

use flate2::Compression;
use flate2::write::GzEncoder;
use freshet_harness::{Connection, Http, Response, Server, Streaming};
use serde_json::{Value, json};

use crate::FRESHET;

const STREAM: &str = "CREATE STREAM s (n INT, note TEXT)";

/// A stream whose rows can be late.
const TIMED: &str = "
    CREATE STREAM timed (ts TIMESTAMP, WATERMARK FOR ts AS ts - INTERVAL '0 seconds');
    CREATE VIEW minutes AS
      SELECT window_end, count(*) FROM TUMBLE(timed, ts, INTERVAL '1 minute') GROUP BY window_end;
    INSERT INTO timed VALUES ('2020-01-01 12:00')";
const LATE: &str = r#"{"ts": "2020-01-01 11:00"}"#;

/// A server that has run `schema`, and a client of each of its ports.
fn start(schema: &str) -> (Server, Connection, Http) {
    let server = Server::start(FRESHET);
    let (mut db, http) = (server.connect(), server.http());
    db.run(schema);
    (server, db, http)
}

/// How many rows an ingest has added.
#[track_caller]
fn added(response: &Response) -> u64 {
    assert_eq!(response.status, 200, "{}", response.text());
    response.json()["rows"].as_u64().unwrap()
}

/// The error of a request that must have failed with this `status` and SQLSTATE.
#[track_caller]
fn refusal(response: &Response, status: u16, code: &str) -> Value {
    let error = response.json();
    assert_eq!((response.status, error["code"].as_str()), (status, Some(code)), "{error}");
    error
}

/// Sends the console's endpoint what is `asked`.
fn ask(http: &Http, asked: &Value) -> Streaming {
    http.header("Content-Type", "application/json").open("POST", "/console/sql", asked.to_string())
}

/// The next line of its answer that says something.
#[track_caller]
fn next(answer: &mut Streaming) -> Option<Value> {
    let mut lines = std::iter::from_fn(|| answer.next_line());
    lines.find_map(|line| {
        Some(serde_json::from_str(&line).unwrap()).filter(|it| *it != json!({"type": "alive"}))
    })
}

/// All the lines that `sql` gets.
#[track_caller]
fn run(http: &Http, sql: &str) -> Vec<Value> {
    let mut answer = ask(http, &json!({"sql": sql}));
    assert_eq!(answer.head.status, 200);
    std::iter::from_fn(|| next(&mut answer)).collect()
}

fn gzip(bytes: impl AsRef<[u8]>) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(bytes.as_ref()).unwrap();
    encoder.finish().unwrap()
}

/// The body that curl gets, followed by the status.
#[track_caller]
fn curl(url: &str, args: &[&str]) -> String {
    let mut curl = Command::new("curl");
    curl.args(["-q", "-sS", "--noproxy", "*", "-w", "%{http_code}"]).args(args).arg(url);
    let output = curl.output().expect("curl is installed");
    assert!(output.status.success(), "{output:?}");
    String::from_utf8(output.stdout).unwrap()
}

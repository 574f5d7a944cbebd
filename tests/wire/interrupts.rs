//! Statements that do not end by themselves: cancel requests and shutdown.

use std::io::{BufRead, BufReader};
use std::process::Stdio;

use freshet_harness::{Server, eventually, signal};

use super::raw::*;
use crate::FRESHET;

const ENDLESS_ROWS: &str = "SELECT * FROM generate_series(1, 1000000000000)";

fn subscribed(server: &Server) -> Raw {
    let mut raw = Raw::connect(server);
    raw.query("CREATE TABLE t (n INT)");
    raw.send(&[query("SUBSCRIBE t")]);
    assert!(raw.next().starts_with("Columns"));
    raw
}

#[test]
fn a_subscription_flows_until_it_is_cancelled_with_the_right_key() {
    let server = Server::start(FRESHET);
    let (mut raw, mut writer) = (subscribed(&server), server.connect());
    let mut wrong = raw.key.clone();
    wrong[7] ^= 1;
    cancel(&server, &wrong);
    for n in 1..=3 {
        writer.run(&format!("INSERT INTO t VALUES ({n})"));
        assert!(raw.next().ends_with(&format!("|1|{n}")));
    }
    cancel(&server, &raw.key);
    assert_eq!(raw.exchange(&[]), ["ERROR 57014", "Ready I"]);

    cancel(&server, &raw.key);
    assert_eq!(raw.query("SELECT 1")[1], "Row 1", "a request that finds it idle is forgotten");
}

#[test]
fn a_cancel_reaches_streaming_rows_and_a_copy_in() {
    let server = Server::start(FRESHET);
    let mut raw = Raw::connect(&server);
    raw.send(&[statement(ENDLESS_ROWS), sync()]);
    assert_eq!([raw.next(), raw.next(), raw.next()], ["Parsed", "Bound", "Row 1"]);
    cancel(&server, &raw.key);
    let answers = raw.exchange(&[]);
    assert_eq!(answers[answers.len() - 2..], ["ERROR 57014", "Ready I"]);

    raw.query("CREATE TABLE t (n INT)");
    raw.send(&[query("COPY t FROM STDIN"), copy_data("1\n")]);
    assert_eq!(raw.next(), "CopyIn");
    cancel(&server, &raw.key);
    assert_eq!(raw.exchange(&[]), ["ERROR 57014", "Ready I"]);
    assert_eq!(raw.query("SELECT count(*) FROM t")[1], "Row 0");
}

#[test]
fn a_cancel_reaches_a_query_that_yields_no_rows() {
    let server = Server::start_with(FRESHET, &["--workers", "1"]);
    let mut raw = Raw::connect(&server);
    let count = format!("SELECT max(n) FROM ({ENDLESS_ROWS}) AS numbers (n)");
    raw.send(&[parse("", &count, &[]), bind("", "", &[]), flush(), execute("", 0), sync()]);
    assert_eq!([raw.next(), raw.next()], ["Parsed", "Bound"]);
    cancel(&server, &raw.key);
    assert_eq!(raw.exchange(&[]), ["ERROR 57014", "Ready I"]);
}

#[test]
fn a_write_is_reported_as_cancelled_only_if_it_did_not_land() {
    let server = Server::start(FRESHET);
    let mut raw = Raw::connect(&server);
    raw.query("CREATE TABLE t (n INT)");
    let writes = [
        "INSERT INTO t VALUES (#)",
        "INSERT INTO t VALUES (#) RETURNING n",
        "BEGIN; INSERT INTO t VALUES (#); COMMIT",
    ];
    let mut acknowledged = Vec::new();
    for (n, write) in (0..150).zip(writes.iter().cycle()) {
        raw.send(&[query(&write.replace('#', &n.to_string()))]);
        for _ in 0..n % 7 {
            cancel(&server, &raw.key);
        }
        match raw.exchange(&[]).contains(&"ERROR 57014".to_owned()) {
            true => eventually(|| raw.query("ROLLBACK").last().unwrap() == "Ready I"),
            false => acknowledged.push(n.to_string()),
        }
    }
    assert_eq!(server.connect().lines("SELECT n FROM t ORDER BY n"), acknowledged);
}

#[test]
fn ctrl_c_in_psql_ends_a_subscription() {
    let server = Server::start(FRESHET);
    // psql buffers a pipe, so give it enough rows to show that it is under way.
    server
        .connect()
        .run("CREATE TABLE t (n INT); INSERT INTO t SELECT * FROM generate_series(1, 2000)");
    let mut psql = server.psql_command();
    psql.args(["-c", "COPY (SUBSCRIBE t) TO STDOUT"]).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut psql = psql.spawn().unwrap();
    let mut lines = BufReader::new(psql.stdout.take().unwrap()).lines();
    lines.next().unwrap().unwrap();
    signal(psql.id(), "INT");
    lines.for_each(drop);
    let errors = String::from_utf8(psql.wait_with_output().unwrap().stderr).unwrap();
    assert!(errors.contains("canceling statement due to user request"), "{errors}");
}

#[test]
fn shutdown_tells_every_client_and_waits_for_none() {
    let mut server = Server::start(FRESHET);
    let subscriber = subscribed(&server);
    let mut in_transaction = Raw::connect(&server);
    in_transaction.query("BEGIN; INSERT INTO t VALUES (1)");
    let mut copying = Raw::connect(&server);
    copying.send(&[query("COPY t FROM STDIN"), copy_data("2\n")]);
    assert_eq!(copying.next(), "CopyIn");
    let mut not_reading = Raw::connect(&server);
    not_reading.send(&[query(ENDLESS_ROWS)]);
    assert!(not_reading.next().starts_with("Columns"));
    let idle = Raw::connect(&server);

    server.restart();
    for mut raw in [subscriber, in_transaction, copying, idle] {
        assert_eq!(raw.exchange(&[]), ["FATAL 57P01", "closed"]);
    }
    assert!(!server.log().contains("still busy"), "{}", server.log());
    assert_eq!(server.connect().integer("SELECT count(*) FROM t"), 0);
}

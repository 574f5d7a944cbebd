//! Kafka as a source and as a sink: against a broker, and against librdkafka's mock cluster for the
//! faults that the broker cannot be made to show.

mod avro;
mod debezium;
mod faults;
mod options;
mod positions;
mod sink;
mod streams;
mod tables;

use std::ops::Range;
use std::time::Instant;

use freshet_harness::kafka::{Kafka, Topic};
use freshet_harness::{Connection, DEADLINE, Server, eventually_some};
use rdkafka::producer::BaseRecord;

use crate::FRESHET;

/// A broker with one topic, and a server.
struct Rig {
    db: Connection,
    server: Server,
    topic: Topic,
    kafka: Kafka,
}

impl Rig {
    fn new(partitions: i32) -> Rig {
        let (kafka, server) = (Kafka::start(), Server::start(FRESHET));
        Rig { db: server.connect(), server, topic: kafka.topic(partitions), kafka }
    }

    /// Creates `what`, such as `STREAM s (n INT)`, on the topic.
    #[track_caller]
    fn create(&mut self, what: &str, options: &str) {
        self.db.run(&format!("CREATE {what} WITH ({}, {options})", self.topic.options()));
    }

    fn crash(&mut self) {
        self.server.crash_and_restart();
        self.db = self.server.connect();
    }

    /// Sends any keys and values to partition 0.
    fn send_pairs<T: AsRef<[u8]>>(&self, pairs: &[(Option<T>, Option<T>)]) {
        for (key, value) in pairs {
            let (key, payload) = (key.as_ref().map(T::as_ref), value.as_ref().map(T::as_ref));
            let record = BaseRecord::to(self.topic.name()).partition(0);
            self.topic.queue(BaseRecord { key, payload, ..record });
        }
        self.topic.flush();
    }

    #[track_caller]
    fn expect(&mut self, sql: &str, expected: &[&str]) {
        await_lines(&mut self.db, sql, expected);
    }

    /// Waits until the stream `s` holds each of the numbers `0..count` once.
    #[track_caller]
    fn expect_numbers(&mut self, count: usize) {
        let expected = format!("{count}|{count}|{}", count - 1);
        self.expect("SELECT count(*), count(DISTINCT n), max(n) FROM s", &[&expected]);
    }

    /// Waits for as many rejected rows as there are `parts`, each with one of them in its detail.
    #[track_caller]
    fn expect_rejected(&mut self, parts: &[&str]) {
        self.expect("SELECT count(*) FROM freshet.rejected_rows", &[&parts.len().to_string()]);
        let details = self.db.lines("SELECT detail FROM freshet.rejected_rows");
        for part in parts {
            assert!(details.iter().any(|detail| detail.contains(part)), "{part}\n{details:#?}");
        }
    }
}

fn numbers(range: Range<usize>) -> impl Iterator<Item = String> {
    range.map(|number| number.to_string())
}

/// Waits until a query gives exactly these rows.
#[track_caller]
fn await_lines(db: &mut Connection, sql: &str, expected: &[&str]) {
    let started = Instant::now();
    let lines = eventually_some(|| {
        Some(db.lines(sql)).filter(|lines| lines == expected || started.elapsed() > DEADLINE / 2)
    });
    assert_eq!(lines, expected, "{sql}\n{:#?}", troubles(db));
}

fn troubles(db: &mut Connection) -> Vec<String> {
    db.lines(
        "SELECT status, last_error FROM freshet.sources UNION ALL
         SELECT status, last_error FROM freshet.sinks UNION ALL
         (SELECT detail, payload FROM freshet.rejected_rows LIMIT 20)",
    )
}

/// Waits until the only row of `freshet.sources` or `freshet.sinks` has this status, and returns
/// its error.
#[track_caller]
fn await_error(db: &mut Connection, table: &str, status: &str) -> String {
    await_lines(db, &format!("SELECT status FROM freshet.{table}"), &[status]);
    db.value(&format!("SELECT last_error FROM freshet.{table}"))
}

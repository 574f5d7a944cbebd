//! Kafka, beside librdkafka alone: a consumer that only counts the records, and a transactional
//! producer of records that are ready made. Both sides use the same broker, and JSON clicks.

use std::time::{Duration, Instant};

use freshet_harness::kafka::{Checked, Kafka, Topic};
use freshet_harness::{DEADLINE, Server};
use rdkafka::producer::{BaseProducer, BaseRecord, Producer};

use super::{Case, Setup, Times, time_until};
use crate::Result;

/// The cases.
pub const CASES: &[Case] = &[
    Case { name: "kafka-source", peer: "bare consumer", run: source },
    Case { name: "kafka-sink", peer: "bare producer", run: sink },
];

const COLUMNS: &str = "ts TIMESTAMPTZ, name TEXT, ad INT, cost NUMERIC(10,2)";

const PARTITIONS: usize = 4;

/// The rows in one of the bare producer's transactions.
const TRANSACTION_ROWS: usize = 262_144;

fn fields(row: usize) -> (String, String, usize, String) {
    let ts = format!("2024-01-01 00:{:02}:{:02}+00", row / 60 % 60, row % 60);
    (ts, format!("user{}", row % 100_000), row % 1000, format!("0.{:02}", row % 100))
}

fn click(row: usize) -> String {
    let (ts, name, ad, cost) = fields(row);
    format!(r#"{{"ts":"{ts}","name":"{name}","ad":{ad},"cost":{cost}}}"#)
}

fn source(setup: &Setup) -> Result<Times> {
    let kafka = Kafka::start();
    let topic = kafka.topic(PARTITIONS as i32);
    for partition in 0..PARTITIONS {
        topic.send(partition as i32, (partition..setup.rows).step_by(PARTITIONS).map(click));
    }
    let peer = read_all(&topic, setup)?;

    let server = Server::start(setup.binary);
    let db = &mut server.connect();
    let create = format!("CREATE STREAM s ({COLUMNS}) WITH ({}, format = 'json')", topic.options());
    let freshet = time_until(db, &create, "sources", &format!("rows_read >= {}", setup.rows))?;
    setup.check(db.integer("SELECT count(cost) FROM s") as usize)?;
    Ok(Times { freshet, peer })
}

fn sink(setup: &Setup) -> Result<Times> {
    let kafka = Kafka::start();
    let topic = kafka.topic(PARTITIONS as i32);
    let peer = produce(&topic, &(0..setup.rows).map(click).collect::<Vec<_>>())?;
    read_all(&topic, setup)?;
    topic.delete();

    let topic = kafka.topic(PARTITIONS as i32);
    let server = Server::start(setup.binary);
    let db = &mut server.connect();
    db.run(&format!("CREATE STREAM s ({COLUMNS})"));
    db.run(&format!("CREATE SINK out FROM s WITH ({}, paused = true)", topic.options()));
    let line = |(ts, name, ad, cost)| format!("{ts},{name},{ad},{cost}\n");
    let csv: String = (0..setup.rows).map(fields).map(line).collect();
    db.copy_from("COPY s FROM STDIN (FORMAT csv)", csv);
    let freshet = setup.time_sink(db, "out")?;
    read_all(&topic, setup)?;
    Ok(Times { freshet, peer })
}

/// Checks that a consumer finds all of the rows, and returns when it had the last of them.
fn read_all(topic: &Topic, setup: &Setup) -> Result<Duration> {
    let (started, mut found, mut time) = (Instant::now(), 0, Duration::ZERO);
    topic.scan(&[], |_| {
        found += 1;
        if found == setup.rows {
            time = started.elapsed();
        }
    });
    setup.check(found).map(|()| time)
}

fn produce(topic: &Topic, values: &[String]) -> Result<Duration> {
    let started = Instant::now();
    let producer: BaseProducer<Checked> = (topic.config())
        .set("transactional.id", topic.name())
        .set("queue.buffering.max.messages", TRANSACTION_ROWS.to_string())
        .set("delivery.report.only.error", "true")
        .set("socket.nagle.disable", "true")
        .create_with_context(Checked)?;
    producer.client().fetch_metadata(Some(topic.name()), DEADLINE)?;
    producer.init_transactions(DEADLINE)?;
    for values in values.chunks(TRANSACTION_ROWS) {
        producer.begin_transaction()?;
        for value in values {
            let record = BaseRecord::<(), _>::to(topic.name()).payload(value);
            producer.send(record).map_err(|(error, _)| error)?;
        }
        // The client's own flush would round the time up to 100 ms.
        while producer.in_flight_count() > 0 {
            producer.poll(Duration::ZERO);
            std::thread::sleep(Duration::from_millis(1));
        }
        producer.commit_transaction(DEADLINE)?;
    }
    Ok(started.elapsed())
}

//! Brokers that go down or refuse requests, played by librdkafka's mock cluster.

use freshet_harness::kafka::Topic;
use freshet_harness::{Connection, Server};
use rdkafka::mocking::MockCluster;
use rdkafka::producer::DefaultProducerContext;
use rdkafka::types::{RDKafkaApiKey, RDKafkaRespErr};

use super::{await_error, await_lines, numbers};
use crate::FRESHET;

fn start() -> (MockCluster<'static, DefaultProducerContext>, Topic, Server) {
    let cluster = MockCluster::new(1).unwrap();
    cluster.create_topic("t", 1, 1).unwrap();
    let topic = Topic::at(&cluster.bootstrap_servers(), "t");
    (cluster, topic, Server::start(FRESHET))
}

fn await_numbers(db: &mut Connection, count: usize) {
    await_lines(db, "SELECT count(*), count(DISTINCT n) FROM s", &[&format!("{count}|{count}")]);
}

#[test]
fn a_source_outlasts_a_broker_that_is_down_or_refuses() {
    let (cluster, topic, server) = start();
    let db = &mut server.connect();
    topic.send(0, numbers(0..10));
    db.run(&format!("CREATE STREAM s (n INT) WITH ({})", topic.options()));
    await_numbers(db, 10);

    cluster.broker_down(1).unwrap();
    let error = await_error(db, "sources", "retrying");
    assert!(error.contains("Kafka topic \"t\" at 127.0.0.1"), "{error}");
    cluster.broker_up(1).unwrap();
    topic.send(0, numbers(10..20));
    await_numbers(db, 20);

    let errors = [
        RDKafkaRespErr::RD_KAFKA_RESP_ERR_NOT_LEADER_FOR_PARTITION,
        RDKafkaRespErr::RD_KAFKA_RESP_ERR_TOPIC_AUTHORIZATION_FAILED,
    ];
    cluster.request_errors(RDKafkaApiKey::Fetch, &errors);
    await_lines(db, "SELECT last_error ILIKE '%authorization%' FROM freshet.sources", &["t"]);
    topic.send(0, numbers(20..30));
    await_numbers(db, 30);
    await_lines(db, "SELECT status, lag FROM freshet.sources", &["running|0"]);
}

#[test]
fn offsets_that_expire_under_a_paused_source_stop_it() {
    let (_cluster, topic, server) = start();
    let db = &mut server.connect();
    let small = "\"kafka.queued.min.messages\" = 1, \"kafka.max.partition.fetch.bytes\" = 1000";
    topic.send(0, ["first"]);
    db.run(&format!("CREATE STREAM s (n TEXT) WITH ({}, {small})", topic.options()));
    await_numbers(db, 1);
    db.run("ALTER STREAM s PAUSE");
    // The mock keeps 5 MiB of a partition.
    for _ in 0..30 {
        topic.send(0, ["x".repeat(500_000)]);
    }
    db.run("ALTER STREAM s RESUME");
    let error = await_error(db, "sources", "failed");
    assert!(error.contains("expired before they were read"), "{error}");
}

#[test]
fn a_sink_waits_for_its_broker_and_lists_what_the_broker_refuses() {
    let (cluster, topic, server) = start();
    let db = &mut server.connect();
    cluster.broker_down(1).unwrap();
    db.run("CREATE STREAM s (line TEXT); INSERT INTO s VALUES ('large'), ('small')");
    db.run(&format!("CREATE SINK out FROM s WITH ({}, format = 'text')", topic.options()));
    let error = await_error(db, "sinks", "retrying");
    assert!(error.contains("Connection refused"), "{error}");
    await_lines(db, "SELECT lag FROM freshet.sinks", &["2"]);

    // Both rows together, and then the first alone.
    let too_large = RDKafkaRespErr::RD_KAFKA_RESP_ERR_MSG_SIZE_TOO_LARGE;
    cluster.request_errors(RDKafkaApiKey::Produce, &[too_large; 2]);
    cluster.broker_up(1).unwrap();
    await_lines(db, "SELECT status, lag FROM freshet.sinks", &["running|0"]);
    let listed =
        "SELECT payload LIKE '%large%', detail LIKE '%too large%' FROM freshet.rejected_rows";
    await_lines(db, listed, &["t|t"]);
    // The mock shows aborted records too, so there may be several.
    let values: Vec<_> = topic.read().into_iter().map(|record| record.value.unwrap()).collect();
    assert!(!values.is_empty() && values.iter().all(|value| value == "small"), "{values:?}");
}

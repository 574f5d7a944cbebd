//! Options that are refused, and those for SASL and TLS.

use std::io::Read;
use std::net::TcpListener;

use freshet_harness::{Server, describe, eventually_some};

use super::await_error;
use crate::FRESHET;

/// A port of this test's own, and the options that name it as the broker.
fn silent_broker() -> (TcpListener, String) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let options = format!("connector = 'kafka', brokers = '{}'", listener.local_addr().unwrap());
    (listener, options)
}

#[test]
fn what_cannot_work_is_refused_at_create() {
    let server = Server::start(FRESHET);
    let db = &mut server.connect();
    let (_listener, kafka) = silent_broker();
    db.run("CREATE STREAM source (n INT)");
    let (stream, sink) = ("STREAM s (n INT)", "SINK s FROM source");
    let cases = [
        (stream, "start = '5'", "'earliest', 'latest', a timestamp"),
        (stream, "start = '0:1,0:2'", "invalid value for option \"start\""),
        (stream, "max_rate = 0", "must be between 1 and"),
        (stream, "gruop = 'g'", "Perhaps you meant \"group\""),
        (stream, "format = 'xml'", "'avro', 'debezium'"),
        (stream, "format = 'avro'", "\"schema_registry\" is required"),
        (stream, "format = 'debezium'", "cannot feed a stream"),
        (stream, "\"kafka.isolation.level\" = 'read_uncommitted'", "cannot be set"),
        (stream, "\"kafka.topic.auto.offset.reset\" = 'latest'", "cannot be set"),
        (stream, "\"kafka.fetch.max.byte\" = 1", "No such configuration property"),
        (stream, "\"kafka.security.protocol\" = 'sasl_ssl'", "invalid Kafka options"),
        ("STREAM s (n INT, o INT METADATA FROM 'offset')", "format = 'csv'", "of type bigint"),
        ("STREAM s (n INT, h TEXT METADATA FROM 'head')", "format = 'csv'", "no metadata \"head\""),
        ("TABLE s (n INT)", "format = 'json'", "needs a primary key"),
        (sink, "\"kafka.acks\" = 1", "cannot be set"),
        (sink, "\"kafka.retries\" = 0", "invalid Kafka options"),
        (sink, "key_format = 'text'", "needs a key"),
        (sink, "key = 'm'", "column \"m\" named in key does not exist"),
        ("SINK s AS SELECT n, count(*) FROM source GROUP BY n", "key = 'n, count'", "rows, (n)"),
        ("SINK s AS SELECT n * INTERVAL '1 day' AS d FROM source", "primary_key = 'd'", "two keys"),
    ];
    for (what, options, expected) in cases {
        let sql = format!("CREATE {what} WITH ({kafka}, topic = 't', {options})");
        let error = describe(&db.batch_execute(&sql).expect_err(&sql));
        assert!(error.contains(expected), "{sql}\n{error}");
    }
}

#[test]
fn tls_and_sasl_reach_the_client_and_the_password_shows_nowhere() {
    let server = Server::start(FRESHET);
    let db = &mut server.connect();
    let (listener, kafka) = silent_broker();
    db.run(&format!(
        r#"CREATE STREAM s (n INT) WITH ({kafka}, topic = 't', "kafka.security.protocol" = 'sasl_ssl',
             "kafka.sasl.mechanism" = 'SCRAM-SHA-512', "kafka.sasl.username" = 'ada',
             "kafka.sasl.password" = 'opensesame')"#
    ));
    listener.set_nonblocking(true).unwrap();
    let (mut socket, _) = eventually_some(|| listener.accept().ok());
    socket.set_nonblocking(false).unwrap();
    let mut start = [0; 2];
    socket.read_exact(&mut start).unwrap();
    assert_eq!(start, [22, 3], "a TLS handshake");
    drop((socket, listener));

    let error = await_error(db, "sources", "retrying");
    let shown = [error, db.lines("SHOW CREATE STREAM s").concat(), server.log()].concat();
    assert!(shown.contains("sasl_ssl") && !shown.contains("opensesame"), "{shown}");
}

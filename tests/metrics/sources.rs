//! Sources and their partitions, and what they have to do with an empty view.

use std::fs;

use freshet_harness::Server;
use freshet_harness::kafka::Kafka;

use super::{assert_says, expect, expect_empty};
use crate::FRESHET;

const MINUTES: &str = "CREATE VIEW minutes AS SELECT window_end, count(*)
    FROM TUMBLE(s, ts, INTERVAL '1 minute') GROUP BY window_end EMIT ON WINDOW CLOSE";
const PARTITIONS: &str =
    "SELECT partition, watermark::time, position, lag, is_idle, holds_watermark
    FROM freshet.partitions ORDER BY 1";

#[test]
fn an_empty_view_is_traced_to_the_state_of_its_source() {
    let (server, folder) = (Server::start(FRESHET), tempfile::tempdir().unwrap());
    let (mut db, path) = (server.connect(), folder.path().join("numbers.csv"));
    db.run(&format!(
        "CREATE STREAM s (n INT)
           WITH (connector = 'file', path = '{}', format = 'csv', paused = true);
         CREATE VIEW large AS SELECT n FROM s WHERE n > 10;
         CREATE VIEW counts AS SELECT n, count(*) FROM large GROUP BY n",
        path.display()
    ));
    assert_says(&expect_empty(&mut db, "counts", "source_paused|s"), "ALTER STREAM s RESUME");

    db.run("ALTER STREAM s RESUME");
    assert_says(&expect_empty(&mut db, "counts", "source_retrying|s"), "numbers.csv");

    fs::write(&path, "").unwrap();
    assert_says(&expect_empty(&mut db, "counts", "no_rows|s"), "has read nothing yet");

    fs::write(&path, "one\ntwo\n").unwrap();
    expect(&mut db, "SELECT rows_read FROM freshet.sources", &["2"]);
    let detail = expect_empty(&mut db, "counts", "undecodable|s");
    assert_says(&detail, "2 rows that could not be decoded");
    assert_says(&detail, "\"two\"");

    fs::write(&path, "one\ntwo\n3\n").unwrap();
    assert!(!expect_empty(&mut db, "counts", "filtered|large").contains("source"));
    let same = "SELECT partition, p.position = s.position, holds_watermark
                FROM freshet.partitions p JOIN freshet.sources s USING (name)";
    assert_eq!(db.lines(same), ["0|t|f"]);

    // The filter is still the reason, but no row can come to pass it.
    db.run("ALTER STREAM s PAUSE");
    assert_says(&expect_empty(&mut db, "counts", "filtered|large"), "\"s\" is paused");
}

#[test]
fn a_failed_source_is_given_with_its_error() {
    let (kafka, server) = (Kafka::start(), Server::start(FRESHET));
    let (topic, mut db) = (kafka.topic(1), server.connect());
    db.run(&format!(
        "CREATE STREAM t (n INT) WITH ({}, start = '4:0'); CREATE VIEW v AS SELECT n FROM t",
        topic.options()
    ));
    let detail = expect_empty(&mut db, "v", "source_failed|t");
    assert_says(&detail, "names partition 4");
}

#[test]
fn the_partition_that_holds_the_watermark_back_is_named() {
    let (kafka, mut server) = (Kafka::start(), Server::start(FRESHET));
    let (topic, mut db) = (kafka.topic(3), server.connect());
    topic.send(0, ["2024-01-01 00:00:10", "2024-01-01 00:05:00"]);
    topic.send(2, ["2024-01-01 00:07:00"]);
    db.run(&format!(
        "CREATE STREAM s (ts TIMESTAMP, WATERMARK FOR ts AS ts) WITH ({}, format = 'csv'); {MINUTES}",
        topic.options()
    ));
    let (first, last) = ("0|00:05:00|2|0|f|f", "2|00:07:00|1|0|f|f");
    expect(&mut db, PARTITIONS, &[first, "1|NULL|0|0|f|t", last]);
    assert_says(&expect_empty(&mut db, "minutes", "no_watermark|s"), "held back by partition 1.");

    topic.send(1, ["2024-01-01 00:00:20"]);
    expect(&mut db, PARTITIONS, &[first, "1|00:00:20|1|0|f|t", last]);
    let held = "is at 2024-01-01 00:00:20+00, held back by partition 1.";
    assert_says(&expect_empty(&mut db, "minutes", "window_open|s"), held);

    server.crash_and_restart();
    let mut db = server.connect();
    assert_says(&expect_empty(&mut db, "minutes", "window_open|s"), held);

    topic.send(1, ["2024-01-01 00:09:00"]);
    expect(&mut db, PARTITIONS, &["0|00:05:00|2|0|f|t", "1|00:09:00|2|0|f|f", last]);
    assert_eq!(db.integer("SELECT count(*) FROM freshet.why_empty"), 0);
    db.run("DROP STREAM s CASCADE");

    // One partition has a backlog, so it alone is not idle.
    topic.send(2, (0..1000).map(|_| "2024-01-01 00:07:00"));
    db.run(&format!(
        "CREATE STREAM s (ts TIMESTAMP, WATERMARK FOR ts AS ts) WITH ({}, format = 'csv',
           start = '0:latest,1:latest', max_rate = 10, idle_timeout = '50 milliseconds')",
        topic.options()
    ));
    let backlog = "SELECT is_idle, holds_watermark, lag > 0, position::int + lag
                   FROM freshet.partitions ORDER BY partition";
    expect(&mut db, backlog, &["t|f|f|2", "t|f|f|2", "f|t|t|1001"]);
}

//! What a stream makes of a topic's records.

use std::time::{Duration, Instant};

use freshet_harness::kafka::Checked;
use freshet_harness::{DEADLINE, eventually};
use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::producer::{BaseProducer, BaseRecord, Producer};
use rdkafka::{Offset, TopicPartitionList};

use super::{Rig, numbers};

#[test]
fn metadata_stays_with_its_row_among_bad_records_and_defaults() {
    let mut rig = Rig::new(2);
    let records: [(Option<&[u8]>, Option<&str>); 6] = [
        (Some(b"a"), Some(r#"{"n": 1, "tag": "x"}"#)),
        (Some(b"b"), Some(r#"{"n": "one"}"#)),
        (None, Some(r#"{"N": 2}"#)),
        (Some(b"\xff"), Some(r#"{"n": 3}"#)),
        (Some(b"d"), None),
        (Some(b"e"), Some(r#"{"n": 4, "tag": null}"#)),
    ];
    for (second, (key, value)) in (1..).zip(records) {
        let record = BaseRecord::to(rig.topic.name()).partition(1).timestamp(second * 1000 + 5);
        rig.topic.queue(BaseRecord { key, payload: value.map(str::as_bytes), ..record });
    }
    rig.topic.flush();
    rig.create(
        "STREAM s (o BIGINT METADATA FROM 'offset', n INT, k TEXT METADATA FROM 'key',
           tag TEXT DEFAULT 'none', p INT METADATA FROM 'partition',
           at TIMESTAMPTZ METADATA FROM 'timestamp', raw BYTEA METADATA FROM 'key')",
        "format = 'json'",
    );
    let rows = [
        r"0|1|a|x|1|1970-01-01 00:00:01.005+00|\x61",
        "2|2|NULL|none|1|1970-01-01 00:00:03.005+00|NULL",
        r"5|4|e|NULL|1|1970-01-01 00:00:06.005+00|\x65",
    ];
    rig.expect("SELECT * FROM s ORDER BY o", &rows);
    rig.expect_rejected(&[
        "partition 1, offset 1: column n",
        "partition 1, offset 3: column k",
        "partition 1, offset 4: the record has no value",
    ]);
    let source = "SELECT status, rows_read, lag, split_part(position, ' ', 1) FROM freshet.sources";
    rig.expect(source, &["running|6|0|0:0,1:6"]);
}

/// Values are stored end to end, and those of one shape are read together.
#[test]
fn json_values_that_are_alike_stay_apart() {
    let mut rig = Rig::new(1);
    let value = |n: usize| match n {
        100 => r#"{"n":100}{"n":100}"#.to_owned(),
        200 => r#"{"n":2"#.to_owned(),
        201 => "01}".to_owned(),
        300 => r#"{"n":3.5}"#.to_owned(),
        400 => String::new(),
        500..600 => format!(r#"{{"n":{n},"tag":"x"}}"#),
        _ => format!(r#"{{"n":{n}}}"#),
    };
    rig.topic.send(0, (0..3000).map(value));
    rig.create(
        "STREAM s (n INT, tag TEXT DEFAULT 'none', o BIGINT METADATA FROM 'offset')",
        "format = 'json'",
    );
    let counts = "SELECT tag, count(*) FROM s WHERE n = o GROUP BY 1 ORDER BY 1";
    rig.expect(counts, &["none|2895", "x|100"]);
    let places = [100, 200, 201, 300, 400].map(|offset| format!("partition 0, offset {offset}:"));
    rig.expect_rejected(&places.each_ref().map(String::as_str));
}

#[test]
fn csv_is_read_under_every_compression() {
    let mut rig = Rig::new(1);
    for codec in ["gzip", "snappy", "lz4", "zstd"] {
        let producer: BaseProducer<Checked> =
            rig.topic.config().set("compression.type", codec).create_with_context(Checked).unwrap();
        for number in 0..100 {
            let line = format!("{number};\"{codec}\"");
            producer.send(BaseRecord::<(), _>::to(rig.topic.name()).payload(&line)).unwrap();
        }
        producer.flush(DEADLINE).unwrap();
    }
    rig.create("STREAM s (n INT, codec TEXT)", "format = 'csv', delimiter = ';'");
    let sums = ["gzip|4950", "lz4|4950", "snappy|4950", "zstd|4950"];
    rig.expect("SELECT codec, sum(n) FROM s GROUP BY 1 ORDER BY 1", &sums);
}

#[test]
fn only_committed_records_are_read_and_the_lag_reaches_zero() {
    let mut rig = Rig::new(1);
    rig.create("STREAM s (n INT)", "format = 'text'");
    for (value, commits) in [("0", true), ("7", false), ("1", true), ("8", false)] {
        // A producer each: the broker would have a client take all after an abort for aborted.
        let id = format!("{}-{value}", rig.topic.name());
        let producer: BaseProducer =
            rig.topic.config().set("transactional.id", id).create().unwrap();
        producer.client().fetch_metadata(Some(rig.topic.name()), DEADLINE).unwrap();
        producer.init_transactions(DEADLINE).unwrap();
        producer.begin_transaction().unwrap();
        producer.send(BaseRecord::<(), _>::to(rig.topic.name()).payload(value)).unwrap();
        producer.flush(DEADLINE).unwrap();
        match commits {
            true => producer.commit_transaction(DEADLINE).unwrap(),
            false => producer.abort_transaction(DEADLINE).unwrap(),
        }
    }
    rig.expect("SELECT lag, split_part(position, ' ', 1) FROM freshet.sources", &["0|0:8"]);
    rig.expect_numbers(2);
}

#[test]
fn a_backlog_makes_no_row_late_and_an_empty_partition_holds_no_window_open() {
    let mut rig = Rig::new(3);
    let times = || (0..3000).map(|at| format!("2024-01-01 00:{:02}:{:02}", at / 60, at % 60));
    rig.topic.send(0, times());
    rig.topic.send(1, times());
    rig.create(
        "STREAM s (ts TIMESTAMP, WATERMARK FOR ts AS ts)",
        "idle_timeout = '1 second', max_rate = 5000, paused = true",
    );
    rig.db.run(
        "CREATE VIEW minutes AS SELECT window_start, count(*) AS n
           FROM TUMBLE(s, ts, INTERVAL '1 minute') GROUP BY window_start, window_end
           EMIT ON WINDOW CLOSE;
         ALTER STREAM s RESUME",
    );
    rig.expect("SELECT count(*), min(n), max(n) FROM minutes", &["50|120|120"]);
    rig.expect_rejected(&[]);
}

#[test]
fn max_rate_holds_reading_back() {
    let mut rig = Rig::new(2);
    rig.topic.send(0, numbers(0..100));
    rig.topic.send(1, numbers(100..200));
    let started = Instant::now();
    rig.create("STREAM s (n INT)", "max_rate = 100");
    rig.expect_numbers(200);
    // A slow machine can only add to this.
    assert!(started.elapsed() > Duration::from_millis(1700));
}

#[test]
fn the_group_is_told_of_offsets_but_never_asked() {
    let mut rig = Rig::new(1);
    let group = rig.topic.name().to_owned();
    let monitor: BaseConsumer = rig.topic.config().set("group.id", &group).create().unwrap();
    let mut list = TopicPartitionList::new();
    list.add_partition(&group, 0);
    rig.topic.send(0, numbers(0..5));
    for _ in 0..2 {
        rig.create("STREAM s (n INT)", &format!("group = '{group}'"));
        rig.expect_numbers(5);
        eventually(|| {
            let committed = monitor.committed_offsets(list.clone(), DEADLINE).unwrap();
            committed.elements()[0].offset() == Offset::Offset(5)
        });
        rig.db.run("DROP STREAM s");
    }
}

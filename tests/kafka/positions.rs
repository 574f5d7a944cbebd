//! Where a source starts, and that it goes on from exactly where it was.

use freshet_harness::eventually;
use rdkafka::producer::BaseRecord;

use super::{Rig, await_error, numbers};

/// Waits for the source to stop, and does what its error says.
fn follow_hint(rig: &mut Rig, cause: &str) {
    let error = await_error(&mut rig.db, "sources", "failed");
    assert!(error.contains(cause), "{error}");
    let (_, statement) = error.split_once(", run ").expect(&error);
    rig.db.run(&statement.trim_end_matches('.').replace(" name ", " s "));
}

#[test]
fn every_form_of_start() {
    let mut rig = Rig::new(2);
    for number in 0..6 {
        let record = BaseRecord::to(rig.topic.name()).partition(number / 3);
        let value = number.to_string();
        rig.topic.queue(record.timestamp(i64::from(number + 1) * 1000).payload(value.as_bytes()));
    }
    rig.topic.flush();
    let starts = [
        ("earliest", "0,1,2,3,4,5"),
        ("0:2, 1:1", "2,4,5"),
        ("0:latest", "3,4,5"),
        ("1970-01-01 01:00:02+01", "1,2,3,4,5"),
        ("1970-01-01 00:00:05.0001", "5"),
    ];
    for (index, (start, _)) in starts.iter().enumerate() {
        rig.create(&format!("STREAM s{index} (n INT)"), &format!("start = '{start}'"));
    }
    rig.expect("SELECT count(*) FROM freshet.sources WHERE lag = 0 AND rows_read > 0", &["5"]);
    for (index, (_, rows)) in starts.iter().enumerate() {
        rig.expect(&format!("SELECT string_agg(n::text, ',' ORDER BY n) FROM s{index}"), &[rows]);
    }
}

#[test]
fn a_start_outside_the_topic_is_an_error() {
    let mut rig = Rig::new(1);
    for (start, cause) in [("0:9", "goes from 0 to 0"), ("4:0", "names partition 4")] {
        rig.create("STREAM s (n INT)", &format!("start = '{start}'"));
        let error = await_error(&mut rig.db, "sources", "failed");
        assert!(error.contains(cause), "{error}");
        rig.db.run("DROP STREAM s");
    }
}

#[test]
fn latest_is_settled_when_create_returns() {
    let mut rig = Rig::new(1);
    rig.topic.send(0, ["99"]);
    rig.create("STREAM s (n INT)", "start = 'latest'");
    rig.server.kill();
    rig.topic.send(0, numbers(0..3));
    rig.crash();
    rig.expect_numbers(3);
}

#[test]
fn nothing_is_lost_or_doubled_by_crashes() {
    let mut rig = Rig::new(3);
    rig.create("STREAM s (n INT)", "max_rate = 10000");
    let mut sent = 0;
    for fault in [Some("source-before-commit:5"), None, Some("source-after-commit:5"), None] {
        rig.server.kill();
        for partition in 0..3 {
            rig.topic.send(partition, numbers(sent..sent + 1500));
            sent += 1500;
        }
        if let Some(fault) = fault {
            rig.server.restart_with_fault(fault);
            assert!(!rig.server.wait().success());
        } else {
            rig.crash();
            let before = rig.db.integer("SELECT count(*) FROM s");
            eventually(|| rig.db.integer("SELECT count(*) FROM s") > before);
        }
    }
    rig.crash();
    rig.expect_numbers(sent);
    rig.server.restart();
    rig.db = rig.server.connect();
    rig.expect("SELECT lag, rows_read FROM freshet.sources", &[&format!("0|{sent}")]);
}

#[test]
fn added_partitions_are_read_from_their_start() {
    let mut rig = Rig::new(1);
    rig.create("STREAM s (n INT)", "start = 'latest'");
    rig.topic.grow_to(2);
    rig.topic.send(1, numbers(0..3));
    rig.expect_numbers(3);
    rig.server.kill();
    rig.topic.grow_to(3);
    rig.topic.send(2, numbers(3..6));
    rig.crash();
    rig.expect_numbers(6);
}

#[test]
fn expired_offsets_stop_the_source_until_it_is_told_to_go_on() {
    let mut rig = Rig::new(2);
    rig.topic.send(0, numbers(0..2));
    rig.topic.send(1, numbers(2..4));
    rig.create("STREAM s (n INT)", "format = 'text'");
    rig.db.run("CREATE VIEW total AS SELECT count(*) FROM s");
    rig.expect_numbers(4);
    rig.server.kill();
    rig.topic.send(0, ["90", "91", "4"]);
    rig.topic.send(1, ["5"]);
    rig.topic.expire(0, 4);
    rig.crash();
    follow_hint(&mut rig, "offsets 2 to 3 of partition 0");
    rig.expect_numbers(6);
    // The new start is used once.
    rig.crash();
    rig.topic.send(0, ["6"]);
    rig.expect_numbers(7);
    rig.expect("SELECT * FROM total", &["7"]);
}

#[test]
fn a_recreated_topic_stops_the_source_even_if_it_is_longer() {
    let mut rig = Rig::new(2);
    rig.topic.send(0, numbers(0..3));
    rig.create("STREAM s (n INT)", "format = 'text'");
    rig.expect_numbers(3);

    rig.server.kill();
    rig.topic.delete();
    rig.topic.create(2, &[]);
    rig.topic.send(0, numbers(3..10));
    rig.crash();
    follow_hint(&mut rig, "another record at offset 2");
    rig.expect_numbers(10);

    // Now under the running source, and with fewer partitions.
    rig.topic.delete();
    rig.topic.create(1, &[]);
    rig.topic.send(0, numbers(10..12));
    follow_hint(&mut rig, "recreated or truncated");
    rig.expect_numbers(12);
}

#[test]
fn a_missing_topic_is_waited_for() {
    let mut rig = Rig::new(1);
    rig.topic.delete();
    rig.create("STREAM s (n INT)", "format = 'text'");
    let error = await_error(&mut rig.db, "sources", "retrying");
    assert!(error.contains("does not exist"), "{error}");
    rig.topic.create(1, &[]);
    rig.topic.send(0, numbers(0..2));
    rig.expect_numbers(2);
}

#[test]
fn a_topic_recreated_under_a_paused_source_is_noticed_though_every_offset_fits() {
    let mut rig = Rig::new(1);
    rig.topic.send(0, numbers(0..3));
    rig.create("STREAM s (n INT)", "format = 'text'");
    rig.expect_numbers(3);
    rig.db.run("ALTER STREAM s PAUSE");
    rig.topic.delete();
    rig.topic.create(1, &[]);
    rig.topic.send(0, numbers(3..10));
    rig.db.run("ALTER STREAM s RESUME");
    let error = await_error(&mut rig.db, "sources", "failed");
    assert!(error.contains("recreated or truncated"), "{error}");
}

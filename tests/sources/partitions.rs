//! The watermark of a stream whose source has several partitions. Times are seconds since 1970.

use freshet_engine::connector::Batch;

use crate::embedded::rig::{Rig, down, strings};

const WATERMARK: &str =
    "SELECT extract(epoch FROM watermark)::bigint FROM freshet.relations WHERE name = 's'";
const LATE: &str = "SELECT late_rows FROM freshet.relations WHERE name = 'v'";

fn stream(options: &str) -> Rig {
    let mut rig = Rig::new();
    rig.set_time(1000);
    rig.run(&format!(
        "CREATE STREAM s (ts TIMESTAMPTZ, WATERMARK FOR ts AS ts) WITH (connector = 'script'{options});
         CREATE VIEW v AS SELECT extract(epoch FROM window_start)::int AS start, count(*)
           FROM TUMBLE(s, ts, INTERVAL '10 seconds') GROUP BY window_start"
    ));
    rig
}

/// Rows in one partition of `count`, which has more waiting.
fn rows(partition: u32, count: u32, seconds: &[u32]) -> Batch {
    let time = |second: &u32| format!("1970-01-01 00:{:02}:{:02}", second / 60, second % 60);
    let times: Vec<_> = seconds.iter().map(time).collect();
    let mut batch = Batch::default();
    batch.rows.push(strings("ts", &Vec::from_iter(times.iter().map(String::as_str))));
    (batch.partition, batch.partitions) = (partition, Some(count));
    batch
}

fn caught_up(mut batch: Batch) -> Batch {
    batch.caught_up = true;
    batch
}

/// Returns once the commit loop has looked at the clock, which another stream's watermark shows.
fn pass_time(rig: &mut Rig, until: i64) {
    rig.run(
        "CREATE STREAM IF NOT EXISTS quiet (ts TIMESTAMPTZ, WATERMARK FOR ts AS ts)
           WITH (idle_timeout = '1 second')",
    );
    rig.set_time(until);
    rig.wait(&WATERMARK.replace("'s'", "'quiet'"), &[&until.to_string()]);
}

#[test]
fn a_backlog_read_one_partition_after_another_makes_no_row_late() {
    let mut rig = stream(", idle_timeout = '5 seconds'");
    rig.feed(rows(0, 2, &[1, 11, 21, 91]));
    pass_time(&mut rig, 2000);
    assert_eq!(rig.run(WATERMARK), ["NULL"]);
    rig.restart();
    rig.feed(rows(1, 2, &[2, 12, 95]));
    assert_eq!(rig.run(&format!("{WATERMARK}; {LATE}")), ["91", "0"]);
    assert_eq!(rig.run("SELECT * FROM v ORDER BY 1"), ["0|2", "10|2", "20|1", "90|2"]);
}

#[test]
fn lateness_is_decided_row_by_row_against_the_slowest_partition() {
    let mut rig = stream("");
    rig.feed(rows(0, 2, &[25]));
    // 5 is on time after 8, 6 is late after 12, and 26 is on time after 50 only for partition 0.
    rig.feed(rows(1, 2, &[8, 5, 12, 6, 50, 26, 19]));
    assert_eq!(rig.run(&format!("{WATERMARK}; {LATE}")), ["25", "2"]);
    let counts = rig.run("SELECT * FROM v ORDER BY 1");
    assert_eq!(counts, ["0|2", "10|1", "20|2", "50|1"]);

    rig.run("INSERT INTO s VALUES ('1970-01-01 00:10:00')");
    assert_eq!(rig.run(WATERMARK), ["25"]);
}

#[test]
fn a_partition_stops_holding_the_watermark_only_when_caught_up_and_silent() {
    let mut rig = stream(", idle_timeout = '50 seconds'");
    rig.feed(caught_up(rows(0, 3, &[])));
    rig.feed(caught_up(rows(1, 3, &[10])));
    rig.feed(rows(2, 3, &[70]));
    pass_time(&mut rig, 1049);
    assert_eq!(rig.run(WATERMARK), ["NULL"]);
    pass_time(&mut rig, 1100);
    assert_eq!(rig.run(WATERMARK), ["70"]);

    // One that wakes up holds the watermark again, but cannot take it back.
    rig.feed(caught_up(rows(1, 3, &[20])));
    rig.feed(caught_up(rows(2, 3, &[90])));
    assert_eq!(rig.run(&format!("{WATERMARK}; {LATE}")), ["70", "1"]);
    pass_time(&mut rig, 1200);
    assert_eq!(rig.run(WATERMARK), ["1200"]);
}

#[test]
fn neither_a_pause_nor_an_outage_counts_as_silence() {
    let mut rig = stream(", idle_timeout = '50 seconds'");
    rig.feed(caught_up(rows(0, 1, &[10])));
    rig.run("ALTER STREAM s PAUSE");
    pass_time(&mut rig, 1100);
    rig.run("ALTER STREAM s RESUME");
    pass_time(&mut rig, 1120);
    rig.send(Err(down("no route")));
    rig.wait("SELECT status FROM freshet.sources", &["retrying"]);
    pass_time(&mut rig, 1300);
    assert_eq!(rig.run(WATERMARK), ["10"]);
}

#[test]
fn a_partition_that_is_added_holds_the_watermark_where_it_is() {
    let mut rig = stream("");
    rig.feed(rows(0, 1, &[30]));
    rig.feed(rows(0, 2, &[80]));
    assert_eq!(rig.run(WATERMARK), ["30"]);
    rig.feed(rows(1, 2, &[31, 90]));
    assert_eq!(rig.run(&format!("{WATERMARK}; {LATE}")), ["80", "0"]);

    rig.send(Ok(rows(2, 2, &[1])));
    rig.wait(
        "SELECT status, last_error LIKE '%partition 2 of 2%' FROM freshet.sources",
        &["failed|t"],
    );
}

#[test]
fn the_end_of_the_input_can_close_every_window() {
    let mut rig = stream("");
    let windows = [
        ("HOP(s, ts, INTERVAL '10 seconds', INTERVAL '20 seconds')", "4"),
        ("CUMULATE(s, ts, INTERVAL '30 seconds', INTERVAL '60 seconds')", "2"),
        ("SESSION(s, ts, INTERVAL '10 seconds')", "2"),
        ("TUMBLE(s, ts, INTERVAL '1 month', timezone => 'Europe/Berlin')", "1"),
    ];
    for (number, (window, _)) in windows.iter().enumerate() {
        rig.run(&format!(
            "CREATE VIEW w{number} AS SELECT window_start, window_end, count(*) FROM {window}
             GROUP BY 1, 2 EMIT ON WINDOW CLOSE"
        ));
    }
    let mut last = rows(0, 2, &[1, 45]);
    (last.finished, last.closes_windows) = (true, true);
    rig.feed(last);
    rig.restart();
    for (number, (window, count)) in windows.into_iter().enumerate() {
        assert_eq!(rig.run(&format!("SELECT count(*) FROM w{number}")), [count], "{window}");
    }
    assert_eq!(rig.run("SELECT status FROM freshet.sources"), ["finished"]);
}

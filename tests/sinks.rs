//! The engine's side of sinks, against a target in this process: what is delivered, and when.

mod failures;

use freshet_engine::SqlState;
use freshet_harness::eventually;

use crate::embedded::rig::Rig;

const MEMORY: &str = "connector = 'memory'";
const STATUS: &str = "SELECT status, rows_written, lag FROM freshet.sinks";

fn keyed(rig: &Rig) -> Vec<String> {
    let mut rows: Vec<_> = rig.target().keyed.values().cloned().collect();
    rows.sort();
    rows
}

#[test]
fn a_sink_starts_with_the_rows_there_are_and_goes_on_after_a_restart() {
    let mut rig = Rig::new();
    rig.run(&format!(
        "CREATE STREAM s (n INT); INSERT INTO s VALUES (1), (2), (2);
         CREATE SINK o AS SELECT n * 10 AS m FROM s WITH ({MEMORY}); INSERT INTO s VALUES (3)"
    ));
    rig.wait(STATUS, &["running|4|0"]);
    rig.restart();
    rig.run(
        "ALTER SINK o RENAME TO p; ALTER STREAM s ADD COLUMN x INT; INSERT INTO s VALUES (4, 0)",
    );
    rig.wait(STATUS, &["running|5|0"]);
    assert_eq!(rig.target().appended, ["10", "20", "20", "30", "40"]);
    assert_eq!(rig.run("SELECT rows, bytes FROM freshet.relations WHERE name = 'p'"), ["0|0"]);
}

#[test]
fn a_delivery_has_the_last_change_of_each_key() {
    let mut rig = Rig::new();
    rig.run(&format!(
        "CREATE TABLE t (k INT PRIMARY KEY, v TEXT); INSERT INTO t VALUES (1, 'a'), (2, 'b'), (3, 'c');
         CREATE SINK o FROM t WITH ({MEMORY})"
    ));
    rig.drain();
    rig.run(
        "ALTER SINK o PAUSE; UPDATE t SET v = 'x' WHERE k < 3; UPDATE t SET v = 'y' WHERE k = 1;
         DELETE FROM t WHERE k = 2; UPDATE t SET v = v",
    );
    rig.restart();
    assert_eq!(rig.run(STATUS), ["paused|3|4"]);
    rig.run("ALTER SINK o RESUME");
    rig.drain();
    assert_eq!(rig.target().deliveries[1..], [(vec!["1|y".to_owned()], vec!["2|x".to_owned()])]);
}

#[test]
fn a_commit_too_large_for_one_delivery_is_cut_between_keys() {
    let mut rig = Rig::new();
    rig.run(&format!(
        "CREATE TABLE t (k INT PRIMARY KEY, v TEXT);
         INSERT INTO t SELECT k, 'a' FROM generate_series(1, 200) k;
         CREATE SINK o AS SELECT k, repeat(v, 100000) AS v FROM t WITH ({MEMORY}, paused = true);
         UPDATE t SET v = 'b'; UPDATE t SET v = 'c' WHERE k <= 100; ALTER SINK o RESUME"
    ));
    rig.drain();
    let target = rig.target();
    assert!(target.deliveries.len() >= 4);
    for (upserts, deletes) in &target.deliveries {
        assert!(deletes.is_empty() && upserts.concat().len() <= 16 << 20);
    }
    // The last commit fits in a delivery, so it is not spread over two.
    let newest = target.deliveries.last().unwrap().0.iter().filter(|row| row.ends_with('c'));
    assert_eq!(newest.count(), 100);
    assert_eq!(target.keyed.values().filter(|row| row.ends_with('b')).count(), 100);
}

#[test]
fn the_target_sees_the_result_of_filling_and_not_its_steps() {
    let mut rig = Rig::new();
    rig.run(&format!(
        "CREATE STREAM s (n INT); INSERT INTO s SELECT * FROM generate_series(1, 600000);
         CREATE SINK o AS SELECT count(*) FROM s WITH ({MEMORY})"
    ));
    rig.wait(STATUS, &["running|1|0"]);
    assert_eq!(keyed(&rig), ["600000"]);
}

#[test]
fn a_row_that_changes_needs_a_key_that_is_unique() {
    let mut rig = Rig::new();
    rig.run("CREATE STREAM s (a INT, b INT, ts TIMESTAMPTZ, WATERMARK FOR ts AS ts)");
    let windows =
        "SELECT window_start, window_end, a, count(*) FROM TUMBLE(s, ts, INTERVAL '1 day')
                   GROUP BY 1, 2, 3";
    let totals = "SELECT a, b, count(*) FROM s GROUP BY a, b";
    let cases = [
        ("SELECT count(*) FROM s GROUP BY a", "", Some(SqlState::FEATURE_NOT_SUPPORTED)),
        (totals, ", primary_key = 'a'", Some(SqlState::INVALID_OBJECT_DEFINITION)),
        (totals, ", primary_key = 'a, c'", Some(SqlState::UNDEFINED_COLUMN)),
        (totals, ", key = 'a, b'", Some(SqlState::INVALID_PARAMETER_VALUE)),
        (totals, ", lingre = '1 s'", Some(SqlState::INVALID_PARAMETER_VALUE)),
        (totals, ", primary_key = 'B, a'", None),
        (windows, ", primary_key = 'window_start, a'", None),
        (windows, ", primary_key = 'window_end, a'", None),
        ("SELECT * FROM s", ", primary_key = 'a'", None),
    ];
    for (query, options, refusal) in cases {
        let created = rig.try_run(&format!("CREATE SINK o AS {query} WITH ({MEMORY}{options})"));
        assert_eq!(created.err().map(|error| error.state()), refusal, "{query} {options}");
        assert_eq!(rig.run("SELECT name FROM freshet.sinks").is_empty(), refusal.is_some());
        rig.run("DROP SINK IF EXISTS o");
    }
}

#[test]
fn a_lingering_sink_waits_for_its_time_or_a_shutdown() {
    let mut rig = Rig::new();
    rig.run(&format!(
        "CREATE STREAM s (n INT); CREATE SINK o FROM s WITH ({MEMORY}, linger = '1 day');
         INSERT INTO s VALUES (1); INSERT INTO s VALUES (2); INSERT INTO s VALUES (3)"
    ));
    assert_eq!(rig.run(STATUS), ["running|0|3"]);
    rig.restart();
    assert_eq!(rig.run(STATUS), ["running|3|0"]);
    assert_eq!(rig.target().deliveries.len(), 1);

    rig.run("INSERT INTO s VALUES (4); ALTER SINK o SET (linger = '10 ms')");
    eventually(|| rig.target().appended.len() == 4);
}

#[test]
fn a_sink_made_again_starts_over_under_a_new_id() {
    let mut rig = Rig::new();
    let create = format!("CREATE SINK o FROM s WITH ({MEMORY})");
    rig.run(&format!("CREATE STREAM s (n INT); INSERT INTO s VALUES (1); {create}"));
    rig.drain();
    rig.run("ALTER SINK o PAUSE; INSERT INTO s VALUES (2); DROP SINK o");
    assert_eq!(rig.notices[0].message, "sink \"o\" was dropped with 1 change undelivered");
    rig.run(&create);
    rig.drain();
    assert_eq!(rig.target().appended, ["1", "1", "2"]);
    assert_eq!(rig.target().positions.len(), 2);
}

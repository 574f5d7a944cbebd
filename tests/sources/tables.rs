//! Tables that a source keeps equal to something outside.

use freshet_engine::SqlState;
use freshet_engine::connector::{Batch, Edit, Rejected};

use crate::embedded::rig::{Rig, down, strings};

const CREATE: &str =
    "CREATE TABLE t (k INT PRIMARY KEY, v TEXT NOT NULL) WITH (connector = 'script', loads = true)";
const ROWS: &str = "SELECT * FROM t ORDER BY 1, 2";
const TROUBLE: &str = "SELECT status, split_part(last_error, '.', 1) FROM freshet.sources";

fn edits(edits: Vec<Edit>) -> Batch {
    let mut batch = Batch::default();
    (batch.edits, batch.caught_up) = (edits, true);
    batch
}

fn upsert(rows: &[&str]) -> Edit {
    Edit::Upsert(strings("k|v", rows))
}

fn refresh(rows: &[&str]) -> Batch {
    edits(vec![Edit::Clear, upsert(rows)])
}

fn loaded(rows: &[&str]) -> Rig {
    let mut rig = Rig::new();
    rig.send(Ok(refresh(rows)));
    rig.run(CREATE);
    rig
}

#[test]
fn create_returns_with_the_first_load_or_leaves_nothing() {
    let mut rig = Rig::new();
    rig.send(Err(down("no route")));
    assert_eq!(rig.try_run(CREATE).unwrap_err().message(), "no route");
    rig.send(Ok(refresh(&["1|a", "1|b"])));
    assert_eq!(rig.try_run(CREATE).unwrap_err().state(), SqlState::UNIQUE_VIOLATION);
    assert_eq!(rig.run("SELECT count(*) FROM freshet.relations"), ["0"]);

    let mut part = refresh(&["1|a"]);
    part.caught_up = false;
    rig.send(Ok(part));
    rig.send(Ok(edits(vec![upsert(&["2|b"])])));
    assert_eq!(rig.run(&format!("{CREATE}; {ROWS}")), ["1|a", "2|b"]);
}

#[test]
fn a_refresh_is_one_commit_of_the_difference() {
    let mut rig = loaded(&["1|a", "2|b", "3|c"]);
    rig.run(
        "CREATE VIEW v AS SELECT count(*), max(v) FROM t;
         CREATE SINK o FROM t WITH (connector = 'memory')",
    );
    rig.drain();
    rig.restart();
    rig.feed(refresh(&["4|d", "2|x", "1|a"]));
    rig.feed(refresh(&["1|a", "2|x", "4|d"]));
    assert_eq!(rig.run(&format!("{ROWS}; SELECT * FROM v")), ["1|a", "2|x", "4|d", "3|x"]);
    rig.drain();
    let (upserts, deletes) = rig.target().deliveries[1..].first().cloned().unwrap();
    assert_eq!((upserts.join(" "), deletes.join(" ")), ("2|x 4|d".into(), "3|c".into()));
    assert_eq!(rig.run("SELECT rows_written FROM freshet.sinks"), ["6"]);

    rig.feed(edits(vec![Edit::Clear]));
    assert_eq!(rig.run("SELECT * FROM v"), ["0|NULL"]);
}

#[test]
fn a_table_without_a_key_keeps_copies() {
    let mut rig = Rig::new();
    rig.send(Ok(refresh(&["1|a", "1|a", "1|a", "2|b"])));
    rig.run(&CREATE.replace(" PRIMARY KEY", ""));
    rig.feed(refresh(&["1|a", "3|c", "3|c", "1|a"]));
    assert_eq!(rig.run(ROWS), ["1|a", "1|a", "3|c", "3|c"]);
}

#[test]
fn a_refresh_that_fails_keeps_the_last_good_rows() {
    let mut rig = loaded(&["1|a"]);
    let cases = [
        (Err(down("no route")), "no route"),
        (Ok(refresh(&["2|b", "2|c"])), "the source has duplicate key {\"k\": 2}"),
        (
            Ok(refresh(&["two|b"])),
            "none of the records could be read: invalid input syntax for type integer: \"two\"",
        ),
    ];
    for (read, error) in cases {
        rig.send(read);
        rig.wait(TROUBLE, &[&format!("retrying|{error}")]);
        assert_eq!(rig.run(ROWS), ["1|a"]);
    }
    rig.feed(refresh(&["3|c"]));
    assert_eq!(rig.run(&format!("{ROWS}; SELECT status FROM freshet.sources")), ["3|c", "running"]);
}

#[test]
fn a_bad_record_is_listed_once_however_often_it_is_read() {
    let mut rig = loaded(&["1|a"]);
    for round in 0..3 {
        let mut batch = refresh(&["1|a", "2|NULL"]);
        batch.rejected.push(Rejected::new("garbled", "?"));
        rig.feed(batch);
        if round == 1 {
            rig.restart();
        }
    }
    assert_eq!(
        rig.run(&format!("{ROWS}; SELECT count(*) FROM freshet.rejected_rows")),
        ["1|a", "2"]
    );
    let warnings = rig.with(async |database| database.catch_up().await);
    assert!(warnings.unwrap()[0].message.starts_with("table \"t\" set aside 2 rows: "));
}

#[test]
fn upserts_and_deletes_apply_in_order_and_the_position_lasts() {
    let mut rig = loaded(&[]);
    rig.run("CREATE VIEW v AS SELECT count(*), sum(k) FROM t; ALTER TABLE t PAUSE");
    let delete = |keys| Edit::Delete(strings("k", keys));
    // These wait together, so they meet each other inside a commit.
    rig.send(Ok(edits(vec![upsert(&["1|a", "2|b", "1|c"]), delete(&["2", "9"])])));
    rig.send(Ok(edits(vec![upsert(&["3|d", "1|e"])])));
    rig.send(Ok(edits(vec![delete(&["3"]), upsert(&["2|f"])])));
    rig.run("ALTER TABLE t RESUME");
    rig.feed(edits(vec![upsert(&["4|g"])]));
    assert_eq!(rig.run(&format!("{ROWS}; SELECT * FROM v")), ["1|e", "2|f", "4|g", "3|7"]);

    rig.restart();
    rig.run("ALTER TABLE t SET (url = 'elsewhere')");
    assert_eq!(rig.told(), ["open ", "committed 1", "open 1", "open 1"]);
}

#[test]
fn statements_cannot_change_such_a_table() {
    let mut rig = loaded(&["1|a"]);
    for sql in
        ["INSERT INTO t VALUES (2, 'b')", "UPDATE t SET v = 'b'", "DELETE FROM t", "TRUNCATE t"]
    {
        assert_eq!(rig.try_run(sql).unwrap_err().state(), SqlState::WRONG_OBJECT_TYPE, "{sql}");
    }
    assert_eq!(rig.run(ROWS), ["1|a"]);
}

#[test]
fn a_connector_refuses_what_it_cannot_fill() {
    let mut rig = Rig::new();
    for relation in ["TABLE t (name TEXT)", "STREAM s (name TEXT, k TEXT METADATA FROM 'key')"] {
        let create = format!("CREATE {relation} WITH (connector = 'generator', kind = 'clicks')");
        assert_eq!(rig.try_run(&create).unwrap_err().state(), SqlState::FEATURE_NOT_SUPPORTED);
    }
}

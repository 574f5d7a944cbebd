//! Many rows at once: `COPY` that is decoded on the workers, and large sets of changes to a table.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::fs;

use freshet_harness::{Connection, Server, describe};

use crate::{FRESHET, LEAST_MEMORY};

/// About 100 bytes for each of `ids`.
fn lines(ids: impl IntoIterator<Item = u32>) -> String {
    let mut lines = String::new();
    ids.into_iter().for_each(|id| writeln!(lines, "{id}\t{id:ä<48}").unwrap());
    lines
}

#[test]
fn a_long_copy_keeps_its_order_and_names_the_row_that_fails() {
    let server = Server::start(FRESHET);
    let mut db = server.connect();
    db.run("CREATE STREAM s (id INT, x TEXT); CREATE TABLE t (id INT PRIMARY KEY, x TEXT)");
    let shuffled = lines((0..100_000).map(|row| row * 7_919 % 100_000));
    assert_eq!(db.copy_from("COPY s FROM STDIN", &shuffled), 100_000);
    assert!(db.try_copy_to("COPY s TO STDOUT").unwrap() == shuffled);

    let mut failure = |data| describe(&db.try_copy_from("COPY t FROM STDIN", data).unwrap_err());
    let bad = failure(format!("{}one\tx\n{}", lines(0..50_000), lines(50_000..100_000)));
    assert!(bad.starts_with("22P02") && bad.contains("line 50001, column id"), "{bad}");
    let twice = failure(shuffled.clone() + &lines([5]));
    assert!(twice.starts_with("23505") && twice.contains("row 100001"), "{twice}");
    assert_eq!(db.copy_from("COPY t FROM STDIN", &shuffled), 100_000);
    assert!(db.try_copy_to("COPY t TO STDOUT").unwrap() == lines(0..100_000));
}

#[test]
fn stream_rows_spill_only_past_the_budget() {
    for (memory, spills) in [("2GB", false), (LEAST_MEMORY, true)] {
        let server = Server::start_with(FRESHET, &["--memory", memory]);
        let mut db = server.connect();
        db.run("CREATE STREAM s (id INT, x TEXT); BEGIN");
        let rows = "SELECT i, repeat('x', 1000) FROM generate_series(1, 40000) AS i";
        db.run(&format!("INSERT INTO s {rows}; SAVEPOINT a; INSERT INTO s {rows}"));
        db.run(&format!("INSERT INTO s {rows}"));
        let is_spool = |name: &str| name.starts_with("spool-");
        let folders = fs::read_dir(server.data_dir()).unwrap().flatten();
        let mut files = folders.flat_map(|folder| fs::read_dir(folder.path())).flatten().flatten();
        assert_eq!(files.any(|file| is_spool(&file.file_name().to_string_lossy())), spills);
        assert_eq!(db.integer("SELECT count(*) FROM s"), 120_000);
        db.run("ROLLBACK TO a; INSERT INTO s VALUES (1); COMMIT");
        assert_eq!(db.value("SELECT count(*), sum(id) FROM s"), "40001|800020001");
    }
}

#[test]
fn a_table_shows_random_changes_in_key_order_across_savepoints() {
    let server = Server::start(FRESHET);
    let mut db = server.connect();
    db.run("CREATE TABLE t (id INT PRIMARY KEY, n INT)");
    db.run("INSERT INTO t SELECT 3 * i, 0 FROM generate_series(0, 99) AS i");
    let mut model: BTreeMap<_, _> = (0..100).map(|i| (3 * i, 0)).collect();
    let (mut saved, mut random) = (model.clone(), fastrand::Rng::with_seed(1));
    db.run("BEGIN; SAVEPOINT a");
    for step in 1..300 {
        let (low, high) = (random.i32(0..300), random.i32(0..30));
        let high = low + high;
        match random.u8(..8) {
            0 => {
                db.run("RELEASE a; SAVEPOINT a");
                saved = model.clone();
            }
            1 | 2 => {
                db.run("ROLLBACK TO a");
                model = saved.clone();
            }
            3 | 4 => {
                db.run(&format!("DELETE FROM t WHERE id BETWEEN {low} AND {high}"));
                model.retain(|id, _| !(low..=high).contains(id));
            }
            _ => {
                db.run(&format!(
                    "INSERT INTO t VALUES ({high} + 1, {step}), ({low}, {step})
                     ON CONFLICT (id) DO UPDATE SET n = {step}"
                ));
                model.extend([(high + 1, step), (low, step)]);
            }
        }
        let from = random.i32(0..300);
        let expected = model.range(from..from + 200).map(|(id, n)| format!("{id}|{n}"));
        let found = db.lines(&format!("SELECT * FROM t WHERE id >= {from} AND id < {from} + 200"));
        assert_eq!(found, expected.collect::<Vec<_>>(), "step {step}");
    }
    db.run("COMMIT");
    let expected: Vec<_> = model.iter().map(|(id, n)| format!("{id}|{n}")).collect();
    assert_eq!(db.lines("TABLE t"), expected);
}

#[test]
fn rows_that_were_added_in_key_order_can_be_read_changed_and_taken_back() {
    let server = Server::start(FRESHET);
    let mut db = server.connect();
    db.run("CREATE TABLE t (id INT PRIMARY KEY, n INT); INSERT INTO t VALUES (3, 0)");
    let load =
        "BEGIN; INSERT INTO t VALUES (2, 1), (4, 1); SAVEPOINT a; INSERT INTO t VALUES (6, 1)";
    for (change, expected) in [
        ("SELECT 1", "2:1 3:0 4:1 6:1"),
        ("INSERT INTO t VALUES (5, 2)", "2:1 3:0 4:1 5:2 6:1"),
        ("UPDATE t SET n = 2 WHERE id = 6", "2:1 3:0 4:1 6:2"),
        ("DELETE FROM t WHERE id IN (2, 3)", "4:1 6:1"),
        ("ROLLBACK TO a; INSERT INTO t VALUES (7, 2)", "2:1 3:0 4:1 7:2"),
        ("TRUNCATE t; INSERT INTO t VALUES (4, 2)", "4:2"),
    ] {
        let rows = |db: &mut Connection| db.lines("SELECT id || ':' || n FROM t").join(" ");
        db.run(load);
        assert_eq!(rows(&mut db), "2:1 3:0 4:1 6:1");
        db.run(change);
        assert_eq!(rows(&mut db), expected, "{change}");
        db.run("COMMIT");
        assert_eq!(rows(&mut db), expected, "{change}");
        db.run("TRUNCATE t; INSERT INTO t VALUES (3, 0)");
    }
    for id in [2, 6] {
        db.run(load);
        assert_eq!(db.error(&format!("INSERT INTO t VALUES ({id}, 2)")).code().code(), "23505");
        db.run("ROLLBACK");
    }
}

#[test]
fn small_commits_overwrite_a_log_that_was_lengthened_ahead() {
    let mut server = Server::start(FRESHET);
    let mut db = server.connect();
    let lengths = |server: &Server| {
        let files = fs::read_dir(server.data_dir().join("db")).unwrap().flatten();
        let logs = files.filter(|file| file.file_name().to_string_lossy().ends_with(".log"));
        logs.map(|log| log.metadata().unwrap().len()).collect::<Vec<_>>()
    };
    db.run("CREATE TABLE t (id INT PRIMARY KEY)");
    let before = lengths(&server);
    (0..20).for_each(|id| db.run(&format!("INSERT INTO t VALUES ({id})")));
    assert_eq!(lengths(&server), before);
    server.crash_and_restart();
    assert_eq!(server.connect().integer("SELECT count(*) FROM t"), 20);
}

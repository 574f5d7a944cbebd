//! `DROP`, retention and delivery make the data directory smaller, with no further write to help.

use freshet_harness::{Server, eventually};

use super::{MB, load, size};
use crate::FRESHET;

const COLUMNS: &str = "(k INT, pad TEXT)";

#[track_caller]
fn assert_shrinks(server: &Server, megabytes: u64) {
    eventually(|| size(&server.data_dir()) < megabytes * MB);
}

#[track_caller]
fn assert_holds(server: &Server, megabytes: u64) {
    assert!(size(&server.data_dir()) > megabytes * MB);
}

#[test]
fn a_drop_frees_rows_state_and_a_sinks_log() {
    let server = Server::start(FRESHET);
    let mut db = server.connect();
    db.run(&format!(
        "CREATE STREAM s {COLUMNS}; CREATE TABLE t {COLUMNS}; CREATE INDEX i ON t (k);
         CREATE VIEW v AS SELECT count(DISTINCT pad) FROM s;
         CREATE SINK o FROM s WITH (connector = 'blackhole', paused = true)"
    ));
    load(&mut db, "s", 0, 4.0);
    load(&mut db, "t", 9000, 4.0);
    // A session that has read, and is idle, holds nothing back.
    let mut idle = server.connect();
    let count = idle.prepare("SELECT count(*) FROM s").unwrap();
    (0..3).for_each(|_| drop(idle.query(&count, &[]).unwrap()));
    assert_holds(&server, 19);
    for (left, what) in [(18, "SINK o"), (14, "VIEW v"), (10, "STREAM s"), (1, "TABLE t")] {
        db.run(&format!("DROP {what}"));
        assert_shrinks(&server, left);
    }
}

#[test]
fn a_drop_frees_chunks_that_share_their_files_with_others() {
    let server = Server::start(FRESHET);
    let mut db = server.connect();
    db.run(&format!("CREATE STREAM s {COLUMNS}; CREATE STREAM kept {COLUMNS}"));
    for round in 0..4 {
        load(&mut db, "s", round * 2000, 1.5);
        load(&mut db, "kept", 9000 + round * 2000, 0.25);
        db.run("CHECKPOINT");
    }
    assert_holds(&server, 6);
    db.run("DROP STREAM s");
    assert_shrinks(&server, 3);
    assert_eq!(db.value("SELECT count(*), min(length(pad)) FROM kept"), "1024|1024");
}

#[test]
fn a_reader_of_the_dropped_rows_only_delays_that() {
    let mut server = Server::start(FRESHET);
    for crashes in [false, true] {
        let (mut db, mut reader) = (server.connect(), server.connect());
        db.run(&format!("CREATE STREAM s {COLUMNS}; CREATE TABLE t {COLUMNS}"));
        load(&mut db, "s", 0, 3.0);
        load(&mut db, "t", 9000, 3.0);
        reader.run("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT count(*) FROM s");
        db.run("DROP STREAM s; DROP TABLE t");
        // The first attempt, which is in vain, moves the log into table files.
        let is_log = |path: &std::path::Path| path.extension().is_some_and(|it| it == "log");
        eventually(|| {
            let files = std::fs::read_dir(server.data_dir().join("db")).unwrap().flatten();
            let logs = files.filter(|file| is_log(&file.path()));
            logs.filter_map(|log| log.metadata().ok()).all(|log| log.len() < MB)
        });
        assert_holds(&server, 5);
        match crashes {
            true => server.crash_and_restart(),
            false => reader.run("COMMIT"),
        }
        assert_shrinks(&server, 1);
    }
}

#[test]
fn retention_frees_the_rows_of_streams_and_of_windows() {
    let server = Server::start_faulty(FRESHET, &[]);
    let mut db = server.connect();
    db.run(
        "CREATE STREAM s (k INT, pad TEXT, ts TIMESTAMPTZ AS PROCTIME()) WITH (retention = '1 hour');
         CREATE VIEW copies WITH (retention = '1 hour') AS SELECT * FROM s;
         CREATE VIEW windows WITH (retention = '1 hour') AS
           SELECT window_end, k, max(pad) FROM TUMBLE(s, ts, INTERVAL '1 minute') GROUP BY 1, 2",
    );
    load(&mut db, "s", 0, 3.0);
    load(&mut db, "s", 9000, 1.0);
    assert_holds(&server, 11);
    // A window's retention counts from when it was seen to be closed.
    eventually(|| {
        server.clock().step(600_000_000);
        db.integer("SELECT count(*) FROM windows") == 0
    });
    assert_shrinks(&server, 1);
}

#[test]
fn a_sink_that_has_caught_up_frees_its_log() {
    let server = Server::start(FRESHET);
    let mut db = server.connect();
    db.run(&format!(
        "CREATE STREAM s {COLUMNS} WITH (retention = 'none');
         CREATE SINK o FROM s WITH (connector = 'blackhole', paused = true)"
    ));
    load(&mut db, "s", 0, 9.0);
    assert_holds(&server, 8);
    db.run("ALTER SINK o RESUME");
    assert_shrinks(&server, 1);
}

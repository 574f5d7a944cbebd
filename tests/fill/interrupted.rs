//! A fill that does not get to its end leaves nothing behind.

use std::io::{BufRead, BufReader};
use std::process::Stdio;

use freshet_harness::{Connection, Fault, Op, Server, eventually};
use postgres::NoTls;

use super::{Gate, MB, Running, load, size};
use crate::FRESHET;

/// Its state and its rows are each as large as the stream.
const CREATE: &str = "CREATE VIEW v AS SELECT pad, count(*) AS n FROM s GROUP BY pad";
const MEGABYTES: u64 = 4;

/// A server whose stream is loaded, and the size of its data directory.
fn loaded() -> (Server, Gate, u64) {
    let (server, gate) = Gate::server();
    let mut db = server.connect();
    db.run("CREATE STREAM s (k INT, pad TEXT)");
    (0..MEGABYTES).for_each(|at| load(&mut db, "s", at * 1024, 1.0));
    db.run("CHECKPOINT");
    let bytes = size(&server.data_dir());
    (server, gate, bytes)
}

#[track_caller]
fn assert_gone(server: &Server, bytes: u64) {
    assert_eq!(server.connect().lines("SELECT name FROM freshet.relations"), ["s"]);
    eventually(|| size(&server.data_dir()) < bytes + MB);
}

/// It would count rows twice if it found any state of an earlier attempt.
#[track_caller]
fn assert_complete(db: &mut Connection) {
    assert_eq!(db.value("SELECT count(*), max(n) FROM v"), format!("{}|1", MEGABYTES * 1024));
}

#[test]
fn a_statement_that_is_cut_short_leaves_nothing() {
    let (mut server, gate, bytes) = loaded();
    gate.shut();
    let halfway = |server: &Server| {
        let fill = Running::start(server, CREATE);
        fill.halfway();
        assert!(size(&server.data_dir()) > bytes + MB, "nothing has been written");
        fill
    };
    let fill = halfway(&server);
    fill.canceller.cancel_query(NoTls).unwrap();
    assert_eq!(fill.fails().unwrap(), "57014");
    assert_gone(&server, bytes);

    let error = server.connect().error(&format!("SET statement_timeout = 500; {CREATE}"));
    assert!(error.message().contains("statement timeout"));
    assert_gone(&server, bytes);

    // psql shows a notice while it waits, and then its connection drops.
    let mut psql =
        server.psql_command().args(["-c", CREATE]).stderr(Stdio::piped()).spawn().unwrap();
    let notice = BufReader::new(psql.stderr.as_mut().unwrap()).lines().next().unwrap().unwrap();
    assert!(notice.starts_with("NOTICE:  filling view \"v\": "), "{notice}");
    assert!(notice.ends_with("% of 4096 rows read"), "{notice}");
    psql.kill().unwrap();
    psql.wait().unwrap();

    // This one waits for the name until the server has seen that.
    let fill = halfway(&server);
    server.restart();
    assert!(fill.fails().is_none_or(|state| state == "57P01"));
    assert_gone(&server, bytes);

    gate.open();
    let mut db = server.connect();
    db.run(CREATE);
    assert_complete(&mut db);
}

#[test]
fn a_crash_leaves_the_whole_view_or_nothing() {
    let (mut server, gate, bytes) = loaded();
    for fault in ["fill-after-flush:2", "fill-before-adopt"] {
        assert!(server.restart_with_fault(fault));
        assert_eq!(Running::start(&server, CREATE).fails(), None);
        assert!(!server.wait().success());
        assert!(size(&server.data_dir()) > bytes + MB, "nothing has been written");
        server.restart();
        assert_gone(&server, bytes);
    }

    // By then the catalog has handed out a greater id than the view's.
    assert!(server.restart_with_fault("fill-in-backlog"));
    gate.shut();
    let fill = Running::start(&server, CREATE);
    fill.halfway();
    let mut db = server.connect();
    db.run("CREATE TABLE t (n INT); DROP TABLE t; INSERT INTO s VALUES (0, NULL)");
    gate.open();
    assert_eq!(fill.fails(), None);
    assert!(!server.wait().success());
    server.restart();
    assert_gone(&server, bytes);

    assert!(server.restart_with_fault("fill-after-adopt"));
    assert_eq!(
        Running::start(&server, &CREATE.replace(" GROUP", " WHERE pad > '' GROUP")).fails(),
        None
    );
    assert!(!server.wait().success());
    server.restart();
    assert_complete(&mut server.connect());
}

#[test]
fn a_failure_of_the_disk_ends_a_fill_and_says_how_to_go_on() {
    let (mut server, holds) = (Server::start_faulty(FRESHET, &[]), tempfile::tempdir().unwrap());
    server.set_variable("FRESHET_HOLD", holds.path().to_str());
    server.restart();
    let (gate, mut db) = (Gate(holds), server.connect());
    db.run(
        "CREATE STREAM s (n INT); CREATE STREAM other (n INT);
         CREATE VIEW v AS SELECT count(*) AS n FROM s; CREATE INDEX ON v (n)",
    );
    // The new version is staged, and its index is being filled.
    let replace = "CREATE OR REPLACE VIEW v AS SELECT count(*) + 1 AS n FROM s";
    gate.shut();
    let fill = Running::start(&server, replace);
    fill.halfway();
    server.disk().inject(Fault::on(Op::Sync));
    db.error("INSERT INTO other VALUES (1)");
    let error = fill.outcome.join().unwrap().unwrap_err();
    let error = error.as_db_error().unwrap();
    assert_eq!(error.code().code(), "58030");
    assert!(error.message().starts_with("index \"v_n_idx\" could not be filled: "), "{error}");
    assert!(error.hint().unwrap().contains("run it again"), "{error}");

    server.disk().heal();
    gate.open();
    eventually(|| db.batch_execute("INSERT INTO other VALUES (2)").is_ok());
    db.run("INSERT INTO s VALUES (1)");
    assert_eq!(db.integer("TABLE v"), 1);
    db.run(replace);
    assert_eq!(db.integer("SELECT n FROM v WHERE n > 0"), 2);
}

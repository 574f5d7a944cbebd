//! Commits, the server's own row, failures, and who may read them.

use std::fs;
use std::path::Path;

use freshet_harness::{Connection, Server, eventually};

use super::{assert_says, expect, expect_empty};
use crate::FRESHET;

const COMMITS: &str = "SELECT sum(commits) FROM freshet.commit_durations";

#[test]
fn commits_are_counted_by_second_and_by_duration() {
    let server = Server::start_faulty(FRESHET, &[]);
    let (mut db, clock) = (server.connect(), server.clock());
    db.run("CREATE TABLE t (n INT PRIMARY KEY); CREATE VIEW v AS SELECT n FROM t");
    let second = |number: i64| clock.now().div_euclid(1_000_000) * 1_000_000 + number * 1_000_000;
    clock.stop_at(second(5));
    let before = db.integer(COMMITS);
    db.run("INSERT INTO t VALUES (1), (2), (3)");
    db.run("INSERT INTO t VALUES (4)");
    // These commit nothing.
    db.error("INSERT INTO t VALUES (4)");
    db.run("DELETE FROM t WHERE n = 5");
    assert_eq!(db.integer(COMMITS) - before, 2);
    assert_eq!(db.integer("SELECT sum(rows) FROM freshet.commits"), 0, "the second is not over");

    clock.stop_at(second(2));
    let latest = "SELECT extract(epoch FROM now() - at)::int, commits, rows,
                    mean_seconds > 0 AND max_seconds BETWEEN mean_seconds AND 2 * mean_seconds
                  FROM freshet.commits ORDER BY at DESC LIMIT 3";
    assert_eq!(db.lines(latest), ["1|0|0|NULL", "2|2|4|t", "3|0|0|NULL"]);
    let misfiled = "SELECT count(*) FROM (
          SELECT *, lag(up_to_seconds, 1, 0) OVER (ORDER BY up_to_seconds) AS above
          FROM freshet.commit_durations) c
        WHERE commits > 0 AND seconds / commits NOT BETWEEN above AND up_to_seconds";
    assert_eq!(db.integer(misfiled), 0);

    let all = "SELECT count(*), sum(commits) FROM freshet.commits";
    clock.stop_at(second(598));
    assert_eq!(db.lines(all), ["600|2"]);
    clock.stop_at(second(1));
    assert_eq!(db.lines(all), ["600|0"]);
}

#[test]
fn the_server_tells_of_its_memory_and_of_a_full_disk() {
    let server = Server::start_faulty(FRESHET, &["--memory", "300MB"]);
    let mut db = server.connect();
    db.run("CREATE STREAM s (n INT)");
    let row = "SELECT version, memory_budget_bytes >> 20, memory_bytes >> 20 BETWEEN 10 AND 2000,
                 disk_bytes > 0, disk_free_bytes > 0, started_at <= now(), error FROM freshet.server";
    assert_eq!(db.lines(row), [format!("{}|300|t|t|t|t|NULL", env!("CARGO_PKG_VERSION"))]);

    server.disk().fill(0);
    eventually(|| db.try_rows("INSERT INTO s VALUES (1)").is_err());
    let is_full = "SELECT error LIKE '%full%' FROM freshet.server";
    expect(&mut db, is_full, &["t"]);
    server.disk().heal();
    expect(&mut db, is_full, &["NULL"]);
}

#[test]
fn a_failed_view_is_the_reason_for_all_behind_it() {
    let mut server = Server::start(FRESHET);
    server.connect().run(
        "CREATE TABLE t (n INT); INSERT INTO t VALUES (1);
         CREATE VIEW broken AS SELECT n FROM t;
         CREATE VIEW behind AS SELECT count(*) FROM broken;
         CREATE SINK last FROM behind WITH (connector = 'blackhole')",
    );
    server.restart_with_fault("view-broken");
    let mut db = server.connect();
    db.run("INSERT INTO t VALUES (2)");
    for name in ["broken", "behind", "last"] {
        let detail = expect_empty(&mut db, name, "failed|broken");
        assert_says(&detail, "REFRESH MATERIALIZED VIEW broken");
    }
    db.run("REFRESH MATERIALIZED VIEW broken");
    assert_eq!(db.integer("SELECT count(*) FROM freshet.why_empty"), 0);
}

#[test]
fn the_rejected_rows_of_one_relation_are_read_without_the_others() {
    let server = Server::start(FRESHET);
    let mut db = server.connect();
    db.run(
        "CREATE STREAM s (n INT);
         CREATE VIEW few AS SELECT 1 / (n - 1) FROM s;
         CREATE VIEW many AS SELECT 1 / (n - n) FROM s;
         INSERT INTO s SELECT generate_series(1, 500)",
    );
    for (condition, rows, read) in [
        ("relation = 'few'", 1, 1),
        ("relation IN ('few', 's') AND reason = 'error'", 1, 1),
        ("relation = 'few' OR reason = 'error'", 501, 501),
        ("relation > 'few'", 500, 501),
        ("relation::varchar(1) = 'f'", 1, 501),
    ] {
        let query = format!("SELECT count(*) FROM freshet.rejected_rows WHERE {condition}");
        assert_eq!(db.integer(&query), rows, "{condition}");
        let plan = db.lines(&format!("EXPLAIN ANALYZE {query}")).join("\n");
        assert_says(&plan[plan.find("Scan:").unwrap()..], &format!("output_rows={read},"));
    }
}

#[test]
fn polling_asks_nothing_of_the_commit_loop() {
    let server = Server::start(FRESHET);
    let mut db = server.connect();
    db.run("CREATE TABLE t (n INT); CREATE VIEW v AS SELECT n, count(*) FROM t GROUP BY n");
    let threads = fs::read_dir(format!("/proc/{}/task", server.pid())).unwrap();
    let status = |path: &Path| fs::read_to_string(path).unwrap_or_default();
    let mut statuses = threads.map(|thread| thread.unwrap().path().join("status"));
    let commit_loop = statuses.find(|path| status(path).contains("freshet-commit")).unwrap();
    let sleeps = || {
        let status = status(&commit_loop);
        status.lines().find(|line| line.starts_with("voluntary_ctxt_switches")).unwrap().to_owned()
    };
    let tables = "SELECT table_name FROM information_schema.tables WHERE table_schema = 'freshet'";
    let tables = db.lines(tables);
    assert!(tables.contains(&"operators".to_owned()));
    for table in tables {
        // It also wakes by itself, until it is at rest.
        eventually(|| {
            let before = sleeps();
            db.run(&format!("SELECT * FROM freshet.{table}"));
            sleeps() == before
        });
    }
}

#[test]
fn only_a_superuser_reads_them() {
    let server = Server::start(FRESHET);
    server.connect().run("CREATE ROLE bi LOGIN");
    let mut bi = Connection::open_as(server.port(), "bi", None).unwrap();
    for table in ["inputs", "partitions", "why_empty", "commits", "commit_durations", "server"] {
        assert_eq!(bi.error(&format!("TABLE freshet.{table}")).code().code(), "42501", "{table}");
    }
}

//! What may happen while a view is being filled.

use freshet_harness::{Server, eventually};
use postgres::NoTls;

use super::{Gate, Running, Streams, assert_same_rows, late_rows, load, size};
use crate::{FRESHET, LEAST_MEMORY};

const NAMES: &str = "SELECT name FROM freshet.relations ORDER BY name";

#[test]
fn views_catch_up_with_all_that_is_committed_meanwhile() {
    let (mut server, gate) = Gate::server();
    let mut db = server.connect();
    let mut streams = Streams::create(&mut db, 1, "");
    db.run(
        "CREATE TABLE names (k INT PRIMARY KEY, name TEXT);
         INSERT INTO names VALUES (0, 'nil'), (1, 'one');
         CREATE STREAM passing (k INT, pad TEXT) WITH (retention = 'none');
         CREATE VIEW counts AS SELECT k, count(*) AS n FROM b GROUP BY k",
    );
    let queries = [
        "SELECT window_end, count(*)
         FROM TUMBLE((SELECT * FROM a UNION ALL SELECT * FROM b), ts, INTERVAL '5 s') w
         GROUP BY 1 EMIT ON WINDOW CLOSE",
        "SELECT ts, name FROM a LEFT JOIN names USING (k)",
        "SELECT name, n FROM counts FULL JOIN names USING (k)",
        "SELECT k % 5 AS k, count(*), max(pad)
         FROM (SELECT * FROM passing UNION ALL SELECT k, '' FROM a) u GROUP BY 1",
    ];
    for (at, query) in queries.iter().enumerate() {
        db.run(&format!("CREATE VIEW early{at} AS {query}"));
    }
    streams.write(&mut db, 20, 20);

    gate.shut();
    let start = |at| Running::start(&server, &format!("CREATE VIEW later{at} AS {}", queries[at]));
    let fills = [0, 1, 2, 3].map(start);
    fills.iter().for_each(Running::halfway);
    for round in 0..6 {
        streams.write(&mut db, 4, 10);
        db.run(&format!(
            "INSERT INTO names VALUES ({}, 'new') ON CONFLICT DO NOTHING;
             INSERT INTO a VALUES ('2024-01-01 00:03', 2);
             UPDATE names SET name = name || {round} WHERE k = 1; DELETE FROM names WHERE k = 0",
            round % 3
        ));
        load(&mut db, "passing", round * 1000, 0.1);
    }
    db.run("ALTER STREAM a ADVANCE WATERMARK TO '2024-01-01 00:05'");
    assert!(size(&server.data_dir().join("scratch")) > 0, "no backlog has spilled");

    // A commit that fails takes nothing from the fills, and gives them nothing.
    db.run("CREATE TABLE other (n INT); INSERT INTO other VALUES (1)");
    assert_eq!(db.error("ALTER TABLE other ADD COLUMN m INT NOT NULL").code().code(), "23502");
    streams.write(&mut db, 4, 10);
    assert!(db.lines(NAMES).iter().all(|name| !name.starts_with("later")));
    assert_eq!(db.error("SELECT * FROM later0").code().code(), "42P01");

    gate.open();
    fills.into_iter().for_each(Running::succeeds);
    assert_eq!(size(&server.data_dir().join("scratch")), 0);
    for restarts in [false, true] {
        if restarts {
            server.crash_and_restart();
            db = server.connect();
            streams.write(&mut db, 6, 20);
        }
        for at in 0..queries.len() {
            assert_same_rows(&mut db, &format!("early{at}"), &format!("later{at}"));
        }
        assert_eq!(late_rows(&mut db, "later0"), late_rows(&mut db, "early0"));
    }
}

#[test]
fn rows_of_a_commit_that_is_taken_back_count_once() {
    let (server, gate) = Gate::server();
    let mut db = server.connect();
    db.run(
        "CREATE STREAM s (n INT); INSERT INTO s VALUES (1), (2);
         CREATE VIEW picky AS SELECT 1 / n FROM s",
    );
    gate.shut();
    let fill = Running::start(&server, "CREATE VIEW v AS SELECT count(*) FROM s");
    fill.halfway();
    // Clients share a step on trial. When a row fails in it, the commit is taken back and redone.
    std::thread::scope(|scope| {
        for _ in 0..4 {
            let mut writer = server.connect();
            scope.spawn(move || (0..20).for_each(|_| writer.run("INSERT INTO s VALUES (0)")));
        }
    });
    assert!(server.log().contains("now go one by one"));
    gate.open();
    fill.succeeds();
    assert_eq!(db.integer("SELECT * FROM v"), 82);
}

#[test]
fn an_index_and_a_sink_catch_up_too() {
    let ((server, gate), files) = (Gate::server(), tempfile::tempdir().unwrap());
    let mut db = server.connect();
    db.run("CREATE TABLE t (k INT PRIMARY KEY, v INT); CREATE STREAM s (n INT)");
    db.run("INSERT INTO t SELECT k, k % 100 FROM generate_series(1, 5000) k");
    db.run("INSERT INTO s VALUES (1), (2)");
    gate.shut();
    let path = files.path().display();
    let fills = [
        "CREATE INDEX by_v ON t (v)".to_owned(),
        "CREATE SINK keyed FROM t WITH (connector = 'blackhole', paused = true)".to_owned(),
        format!("CREATE SINK o FROM s WITH (connector = 'file', path = '{path}', format = 'csv')"),
    ]
    .map(|sql| Running::start(&server, &sql));
    fills.iter().for_each(Running::halfway);
    db.run("UPDATE t SET v = 7 WHERE k IN (1, 5000); DELETE FROM t WHERE k = 107");
    db.run("INSERT INTO t VALUES (0, 7); INSERT INTO s VALUES (3)");
    gate.open();
    fills.into_iter().for_each(Running::succeeds);

    assert!(db.lines("EXPLAIN SELECT * FROM t WHERE v = 7").concat().contains("by_v"));
    let found = db.multiset("SELECT * FROM t WHERE v = 7");
    assert_eq!((found.len(), found), (52, db.multiset("SELECT * FROM t WHERE v + 0 = 7")));
    assert_eq!(db.integer("SELECT lag FROM freshet.sinks WHERE name = 'keyed'"), 5000 + 4);
    let logged = "SELECT rows_written + lag FROM freshet.sinks WHERE name = 'o'";
    assert_eq!(db.integer(logged), 3);
}

#[test]
fn only_ddl_that_would_change_the_view_waits_for_it() {
    let (mut server, gate) = Gate::server();
    let mut db = server.connect();
    db.run(
        "CREATE STREAM s (n INT); INSERT INTO s VALUES (1), (2);
         CREATE VIEW alias WITH (materialized = false) AS SELECT * FROM s;
         CREATE FUNCTION f(n INT) RETURNS INT LANGUAGE SQL RETURN n + 1;
         CREATE TABLE old (n INT)",
    );
    gate.shut();
    let fill = Running::start(&server, "CREATE VIEW v AS SELECT sum(f(n)) FROM alias");
    fill.halfway();
    db.run(
        "DROP TABLE old; CREATE TABLE new (n INT); CREATE VIEW w AS SELECT count(*) FROM new;
         CREATE FUNCTION g(n INT) RETURNS INT LANGUAGE SQL RETURN n; COMMENT ON TABLE new IS 'new';
         CREATE ROLE bi; GRANT SELECT ON s TO bi; INSERT INTO new VALUES (1)",
    );
    let [dropping, widening, rival, replacing] = [
        "DROP STREAM s CASCADE",
        "ALTER STREAM s ADD COLUMN m INT",
        "CREATE TABLE v (n INT)",
        "CREATE OR REPLACE FUNCTION f(n INT) RETURNS INT LANGUAGE SQL RETURN 0",
    ]
    .map(|sql| Running::start(&server, sql));
    for waiting in [&dropping, &widening, &rival, &replacing] {
        waiting.notice(|notice| notice == "waiting until view \"v\" is filled");
    }
    dropping.canceller.cancel_query(NoTls).unwrap();
    assert_eq!(dropping.fails().unwrap(), "57014");

    gate.open();
    fill.succeeds();
    widening.succeeds();
    assert_eq!([rival.fails().unwrap(), replacing.fails().unwrap()], ["42P07", "2BP01"]);
    db.run("CREATE TABLE last (n INT)");
    server.restart();
    let mut db = server.connect();
    db.run("INSERT INTO s VALUES (3, 0)");
    assert_eq!(db.value("SELECT * FROM v, w"), "9|1");
    assert_eq!(db.lines(NAMES), ["alias", "last", "new", "s", "v", "w"]);
}

#[test]
fn a_fill_ends_although_its_source_never_slows_down() {
    let server = Server::start_with(FRESHET, &["--memory", LEAST_MEMORY, "--workers", "1"]);
    let mut db = server.connect();
    db.run(
        "CREATE STREAM s (name TEXT, ad INT)
         WITH (connector = 'generator', kind = 'clicks', rows = 1000000000000)",
    );
    eventually(|| db.integer("SELECT rows_read FROM freshet.sources") > 0);
    db.run("CREATE VIEW v AS SELECT ad, count(*) AS n FROM s GROUP BY ad");
    let counts = db.rows("SELECT (SELECT count(*) FROM s), sum(n) FROM v").remove(0);
    assert_eq!(counts[0], counts[1]);
}

//! What holds of a sink into either SQL server.

use std::sync::Arc;

use arrow::array::{ArrayRef, Int32Array, RecordBatch};
use freshet_connectors::{Connectors, Delivery, Fault, Output};
use freshet_harness::mysql::Mysql;
use freshet_harness::{Postgres, Server};

use super::{SINK_FAULTS, Sql, assert_mention, drain, refusals, shows, sorted};
use crate::FRESHET;

#[test]
fn rows_in_mysql() {
    check_rows(&Mysql::start());
}

#[test]
fn rows_in_postgres() {
    check_rows(&Postgres::start());
}

#[test]
fn failures_of_mysql() {
    let mut mysql = Mysql::start();
    a_later_writer_shuts_out_an_earlier("mysql", &mysql.url(), ("table", "fenced"));
    assert_eq!(mysql.query("SELECT * FROM fenced"), ["1", "3"]);
    check_failures(&mut mysql);
}

#[test]
fn failures_of_postgres() {
    let mut postgres = Postgres::start();
    a_later_writer_shuts_out_an_earlier("postgres", &postgres.url(), ("table", "fenced"));
    assert_eq!(postgres.query("SELECT * FROM fenced"), ["1", "3"]);
    check_failures(&mut postgres);
}

fn check_rows(target: &impl Sql) {
    let server = Server::start(FRESHET);
    a_changing_view_is_kept_equal(&server, target);
    refused_rows_cost_only_themselves(&server, target);
    every_type_comes_back_as_it_went(&server, target);
    an_unfit_table_is_an_error_until_mended(&server, target);
}

fn a_changing_view_is_kept_equal(server: &Server, target: &impl Sql) {
    let (mut client, options) = (server.connect(), target.options());
    client.run(&format!(
        "CREATE TABLE items (id INT PRIMARY KEY, shop TEXT, shelf INT, price NUMERIC(8,2));
         INSERT INTO items SELECT n, 's' || n % 7, n % 500, n / 4.0 FROM generate_series(1, 5000) n;
         CREATE VIEW stock AS SELECT shop, shelf, count(*) AS n, sum(price)
           FROM items GROUP BY 1, 2;
         CREATE VIEW shops AS SELECT DISTINCT shop FROM items;
         CREATE VIEW total AS SELECT count(*) AS n, max(price) FROM items;
         CREATE SINK stock_out FROM stock WITH ({options}, table = 'stock');
         CREATE SINK shops_out FROM shops WITH ({options}, table = 'shops');
         CREATE SINK total_out FROM total WITH ({options}, table = 'total')"
    ));
    let changes = [
        "UPDATE items SET price = price + 1 WHERE id % 3 = 0",
        "DELETE FROM items WHERE id % 5 = 0 OR shop = 's2'",
        // Keys that a careless collation or quoting would confuse.
        r#"INSERT INTO items VALUES (-1, 'S1', 1, 1), (-2, 's1 ', 1, 1),
             (-3, 'it''s "?" :a; --', 1, 1)"#,
        "DELETE FROM items WHERE id IN (-1, -2)",
        "DELETE FROM items",
    ];
    for change in changes {
        client.run(change);
        drain(&mut client);
        for view in ["stock", "shops", "total"] {
            let query = format!("SELECT * FROM {view}");
            assert!(target.query(&query) == sorted(client.lines(&query)), "{view} after {change}");
        }
    }
    assert_eq!(client.integer("SELECT count(*) FROM freshet.rejected_rows"), 0);
}

fn refused_rows_cost_only_themselves(server: &Server, target: &impl Sql) {
    target.query(
        "CREATE TABLE narrow (id INT PRIMARY KEY, name VARCHAR(4), n SMALLINT CHECK (n <> 13),
                              cost NUMERIC(6,1), at TIME(0), extra INT DEFAULT 7);
         CREATE TABLE narrow_log (id INT, n SMALLINT)",
    );
    let (mut client, options) = (server.connect(), target.options());
    client.run(&format!(
        "CREATE STREAM wide (id INT, name TEXT, n INT, cost NUMERIC(10,2), at TIME);
         CREATE SINK narrow FROM wide WITH ({options}, table = 'narrow', primary_key = 'id');
         CREATE SINK log AS SELECT id, n FROM wide WITH ({options}, table = 'narrow_log');
         INSERT INTO wide SELECT nullif(id, 106), CASE id WHEN 101 THEN 'four ' ELSE 'föür' END,
                CASE id WHEN 102 THEN 13 WHEN 903 THEN 40000 ELSE 1 END,
                CASE id WHEN 104 THEN 0.25 ELSE 0.5 END,
                CASE id WHEN 105 THEN TIME '12:00:00.5' ELSE TIME '12:00:00' END
         FROM generate_series(1, 3000) id"
    ));
    drain(&mut client);
    let stored = "SELECT count(*), min(name), sum(n), sum(cost), min(extra) FROM narrow";
    assert_eq!(target.query(stored), ["2994|föür|2994|1497.0|7"]);
    let expected = [
        ["101", "would cut"],
        ["102", "onstraint"],
        ["104", "\"cost\""],
        ["105", "would round"],
        ["903", "ut of range"],
        ["null", "cannot be NULL"],
    ];
    let reported = refusals(&mut client, "narrow");
    let reported: Vec<_> = reported.iter().map(|it| it.replace("ONSTRAINT", "onstraint")).collect();
    assert_mention(&reported, &expected);
    assert_eq!(target.query("SELECT count(*) FROM narrow_log"), ["2999"]);
    assert_mention(&refusals(&mut client, "log"), &[["903", "ut of range"]]);
}

/// Through a table that the sink creates, with each type as a value and as part of the key.
fn every_type_comes_back_as_it_went(server: &Server, target: &impl Sql) {
    const COLUMNS: &str = r#"id INT, b BOOLEAN, s SMALLINT, l BIGINT, r REAL, d DOUBLE PRECISION,
        n NUMERIC(38,10), bare NUMERIC, "odd ""`?:name" TEXT, v VARCHAR(3), raw BYTEA, day DATE,
        t TIME, ts TIMESTAMP, tz TIMESTAMPTZ, span INTERVAL, u UUID, jb JSONB, list VARCHAR(3)[]"#;
    const KEY: &str = "id, b, s, l, r, d, n, bare, v, raw, day, t, ts, tz, u";
    const ROWS: &str = r#"
        (1, true, -32768, 9223372036854775807, 1.2345678, 0.1234567890123456789,
         -1234567890123456789012345678.0123456789, 0.000000000000000001, E'tab\t line\n \\ \\N 😀',
         'é', '\x00ff5c27', '0001-01-01', '24:00:00', '9999-12-31 23:59:59.999999',
         '1969-07-20 22:17:40.5+02', '-1 year 2 days 00:00:00.000001',
         'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11', '{"a": [1.10, null]}', '{"a,b",NULL,""}'),
        (2, false, 0, -9223372036854775807, -3e38, 1e-300, 0, 12345678901234567890, '', '', '',
         '2024-02-29', '00:00:00.000001', '1970-01-01', '2038-01-19 03:14:08+00', '0',
         '00000000-0000-0000-0000-000000000000', 'null', '{}')"#;
    let (mut client, options) = (server.connect(), target.options());
    client.run(&format!(
        "CREATE TABLE keyed ({COLUMNS}, PRIMARY KEY ({KEY})); CREATE STREAM plain ({COLUMNS});
         INSERT INTO keyed VALUES {ROWS}; INSERT INTO plain VALUES {ROWS};
         INSERT INTO plain (id) VALUES (3);
         CREATE SINK keyed_out FROM keyed WITH ({options}, table = 'keyed');
         CREATE SINK plain_out FROM plain WITH ({options}, table = '\"Pl.a\"\"`in\"')"
    ));
    for change in ["SELECT 1", "UPDATE keyed SET jb = '[]'", "DELETE FROM keyed"] {
        client.run(change);
        drain(&mut client);
        assert_eq!(
            [refusals(&mut client, "keyed_out"), refusals(&mut client, "plain_out")],
            [[""; 0]; 2]
        );
        for (ours, theirs) in [("keyed", "keyed"), ("plain", "\"Pl.a\"\"`in\"")] {
            client.run(&format!(
                "CREATE TABLE back ({COLUMNS}) WITH ({options}, table = '{theirs}')"
            ));
            let sent = client.lines(&format!("SELECT * FROM {ours} ORDER BY id"));
            assert_eq!(client.lines("SELECT * FROM back ORDER BY id"), sent);
            client.run("DROP TABLE back");
        }
    }
}

fn an_unfit_table_is_an_error_until_mended(server: &Server, target: &impl Sql) {
    let mut client = server.connect();
    target.query("CREATE TABLE unfit (id INT)");
    client.run(&format!(
        "CREATE TABLE fit (id INT PRIMARY KEY, ratio DOUBLE PRECISION);
         INSERT INTO fit VALUES (1, 0.5);
         CREATE SINK unfit FROM fit WITH ({}, table = 'unfit')",
        target.options()
    ));
    let steps = [
        ("has no column \"ratio\"", "ADD ratio INT"),
        ("cannot hold double precision", "ADD other INT NOT NULL, DROP ratio"),
        ("has no column \"ratio\"", "ADD ratio DOUBLE PRECISION, ADD UNIQUE (id, other)"),
        ("no value for column \"other\"", "ALTER other SET DEFAULT 0"),
        ("no unique key on exactly", "ADD PRIMARY KEY (id)"),
    ];
    for (words, mend) in steps {
        shows(&mut client, "unfit", "retrying", words);
        target.query(&format!("ALTER TABLE unfit {mend}"));
    }
    drain(&mut client);
    assert_eq!(target.query("SELECT id, ratio FROM unfit"), ["1|0.5"]);
}

/// The target has no key, so a row that came twice would show.
fn check_failures(target: &mut impl Sql) {
    let mut server = Server::start(FRESHET);
    server.connect().run(&format!(
        "CREATE STREAM events (id INT);
         CREATE SINK events_out FROM events WITH ({}, table = 'events')",
        target.options()
    ));
    let all_arrive = |server: &Server, target: &dyn Sql, count: usize| {
        drain(&mut server.connect());
        let ids = sorted((0..count).map(|id| id.to_string()).collect());
        assert_eq!(target.query("SELECT id FROM events"), ids);
    };
    for (id, fault) in SINK_FAULTS.into_iter().enumerate() {
        server.restart_with_fault(fault);
        // The server may be gone before it has answered, but not before it has the row.
        server.connect().batch_execute(&format!("INSERT INTO events VALUES ({id})")).ok();
        assert!(!server.wait().success());
        server.crash_and_restart();
        all_arrive(&server, target, id + 1);
    }

    let mut client = server.connect();
    target.stop();
    client.run("INSERT INTO events VALUES (4), (5)");
    shows(&mut client, "events_out", "retrying", "connection to");
    assert_eq!(client.integer("SELECT lag FROM freshet.sinks"), 2);
    target.resume();
    all_arrive(&server, target, 6);

    // As after a restore from a backup.
    client.run("ALTER SINK events_out PAUSE");
    target.query("UPDATE freshet_sinks SET delivered = 1");
    client.run("ALTER SINK events_out RESUME");
    shows(&mut client, "events_out", "failed", "has lost rows");
}

/// Leaves the rows 1 and 3 in the target, and not the earlier writer's 2.
pub fn a_later_writer_shuts_out_an_earlier(connector: &str, url: &str, place: (&str, &str)) {
    let rows = |id: i32| {
        RecordBatch::try_from_iter([("id", Arc::new(Int32Array::from(vec![id])) as ArrayRef)])
            .unwrap()
    };
    let delivery = |start, id| Delivery::new(start..start + 1, rows(id), rows(id).slice(0, 0));
    let options = [("connector", connector), ("url", url), place].into_iter().collect();
    let output = Output::new(rows(0).schema(), None, true);
    let sink = Connectors::default().sink(options, &output).unwrap();
    tokio::runtime::Runtime::new().unwrap().block_on(async {
        let (mut earlier, mut later) = (sink.open("one").unwrap(), sink.open("one").unwrap());
        earlier.connect(0).await.unwrap();
        earlier.stage(&delivery(0, 1)).await.unwrap();
        earlier.commit().await.unwrap();

        assert_eq!(later.connect(0).await.unwrap(), Some(1));
        let refused = earlier.stage(&delivery(1, 2)).await;
        assert!(
            matches!(refused, Err(Fault::Fatal(error)) if error.message().contains("taken over"))
        );
        drop(earlier);
        later.stage(&delivery(1, 3)).await.unwrap();
        later.commit().await.unwrap();
    });
}

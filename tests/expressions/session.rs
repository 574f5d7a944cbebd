//! What follows the session's `TimeZone`, what keeps a zone of its own, and `pg_sleep`.

use freshet_harness::{Postgres, Server};

use crate::FRESHET;

#[test]
fn the_setting_is_read_and_shown_as_in_postgresql() {
    let (postgres, freshet) = (Postgres::start(), Server::start(FRESHET));
    let mut connections = [postgres.connect(), freshet.connect()];
    let values = [
        "'europe/berlin'",
        "'utc'",
        "'GMT'",
        "'CET'",
        "'Asia/Kathmandu'",
        "'Etc/GMT+5'",
        "2",
        "-7",
        "'5.5'",
        "'+02:00'",
        "'gmt-03:30'",
        "'<+04>-04'",
        "INTERVAL '-08:00' HOUR TO MINUTE",
        "'PST'",
        "'Mars/Olympus'",
        "200",
    ];
    for value in values {
        let [expected, actual] = connections.each_mut().map(|connection| {
            let set = connection.batch_execute(&format!("SET TIME ZONE {value}"));
            let noon =
                "SELECT t, to_char(t, 'TZ') FROM (SELECT timestamptz '2026-07-01 12:00Z' t) s";
            let state = set.err().and_then(|error| error.code().cloned());
            (state, connection.value("SHOW TimeZone"), connection.value(noon))
        });
        assert_eq!(actual, expected, "SET TIME ZONE {value}");
    }
}

#[test]
fn writes_and_reads_are_in_the_zone_of_their_session() {
    let server = Server::start(FRESHET);
    let mut tokyo = server.connect();
    tokyo.run("CREATE TABLE t (n INT PRIMARY KEY, at TIMESTAMPTZ)");
    let day = tokyo.prepare("SELECT at::date::text FROM t WHERE n = 1").unwrap();
    tokyo.run("SET TimeZone = 'Asia/Tokyo'");
    tokyo.run("INSERT INTO t VALUES (1, '2026-01-02 01:00'), (2, timestamp '2026-01-02 02:00')");
    tokyo.run("INSERT INTO t SELECT 3, '2026-01-02 03:00'");
    tokyo.copy_from("COPY t FROM STDIN", "4\t2026-01-02 04:00:00\n5\t\\N\n");
    tokyo.run("UPDATE t SET at = '2026-01-02 05:00' WHERE n = 5");
    tokyo.copy_from("COPY t FROM STDIN (FORMAT csv)", "6,2026-01-02 06:00\n");

    let in_utc = server.connect().lines("SELECT at FROM t ORDER BY n");
    assert_eq!(
        in_utc,
        (16..22).map(|hour| format!("2026-01-01 {hour}:00:00+00")).collect::<Vec<_>>()
    );
    let copied = tokyo.try_copy_to("COPY (SELECT at FROM t WHERE n = 1) TO STDOUT").unwrap();
    assert_eq!(copied, "2026-01-02 01:00:00+09\n");
    assert_eq!(tokyo.query_one(&day, &[]).unwrap().get::<_, &str>(0), "2026-01-02");
    assert_eq!(tokyo.value("SELECT current_date = (now() AT TIME ZONE 'Asia/Tokyo')::date"), "t");
}

#[test]
fn definitions_keep_the_zone_of_their_create() {
    let mut server = Server::start(FRESHET);
    server.connect().run(
        "SET TimeZone = 'Asia/Tokyo';
         CREATE STREAM s (at TIMESTAMPTZ, since TIMESTAMPTZ DEFAULT '2026-01-01',
                          day DATE GENERATED ALWAYS AS (at::date));
         CREATE VIEW daily AS SELECT date_trunc('day', at) AS day, count(*) FROM s GROUP BY 1;
         CREATE VIEW hours WITH (materialized = false) AS SELECT extract(hour FROM at) FROM s",
    );
    server.connect().run("INSERT INTO s (at) VALUES ('2026-01-01 20:00')");
    server.restart();
    let mut utc = server.connect();
    utc.run("INSERT INTO s (at) VALUES ('2026-01-02 10:00')");
    assert_eq!(utc.value("SELECT DISTINCT since, day FROM s"), "2025-12-31 15:00:00+00|2026-01-02");
    assert_eq!(utc.value("SELECT * FROM daily"), "2026-01-01 15:00:00+00|2");
    assert_eq!(utc.lines("SELECT * FROM hours ORDER BY 1"), ["5", "19"]);
    assert!(utc.lines("CHECK VIEW daily").is_empty());
}

#[test]
fn what_counts_days_as_24_hours_is_refused_where_clocks_change() {
    let server = Server::start(FRESHET);
    let mut berlin = server.connect();
    berlin.run("SET TimeZone = 'Europe/Berlin'; CREATE STREAM s (at TIMESTAMPTZ)");
    let statements = [
        "CREATE VIEW recent AS SELECT * FROM s WHERE at > now() - INTERVAL '1 day'",
        "SELECT count(*) OVER (ORDER BY at RANGE INTERVAL '1 day' PRECEDING) FROM s",
    ];
    for statement in statements {
        assert_eq!(berlin.error(statement).code().code(), "0A000", "{statement}");
        berlin.run(&statement.replace("1 day", "24 hours"));
    }
}

#[test]
fn a_sleep_ends_with_its_query_and_has_no_place_in_a_view() {
    let server = Server::start(FRESHET);
    let mut connection = server.connect();
    connection.run("CREATE TABLE t (n INT); INSERT INTO t VALUES (0), (-1), (NULL)");
    assert_eq!(connection.lines("SELECT pg_sleep(n) IS NULL FROM t ORDER BY n"), ["f", "f", "t"]);
    let refusal = connection.error("CREATE VIEW v AS SELECT pg_sleep(n) FROM t");
    assert_eq!(refusal.code().code(), "0A000");
    connection.run("SET statement_timeout = 50");
    for query in ["SELECT pg_sleep(100000)", "SELECT 1 FROM pg_sleep('Infinity')"] {
        assert_eq!(connection.error(query).code().code(), "57014", "{query}");
    }
}

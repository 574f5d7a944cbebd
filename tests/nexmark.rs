//! The Nexmark queries in `sql/nexmark/`, as views over the three generators, equal what PostgreSQL
//! makes of the same rows. The server is killed while they come.

use freshet_harness::{Connection, Postgres, Server, eventually};

use crate::{FRESHET, repository_path};

const QUERIES: usize = 23;

/// Each stream, and its rows in 50 events.
const STREAMS: [(&str, usize); 3] = [("person", 1), ("auction", 3), ("bid", 46)];
/// How many times 50 events there are, and in how many seconds they are made at best.
const EPOCHS: usize = 120;
const SECONDS: usize = 4;

/// The windows that the queries use, and their rows in PostgreSQL's SQL.
const WINDOWS: [(&str, &str); 6] = [
    ("TUMBLE(person, date_time, INTERVAL '10 seconds')", "person, hop(date_time, 10)"),
    ("TUMBLE(auction, date_time, INTERVAL '10 seconds')", "auction, hop(date_time, 10)"),
    ("TUMBLE(bid, date_time, INTERVAL '10 seconds')", "bid, hop(date_time, 10)"),
    (
        "TUMBLE(bid, arrived, INTERVAL '10 seconds')",
        "(SELECT bidder, window_start::timestamptz, window_end::timestamptz
          FROM bid, hop(arrived::timestamp, 10)) arrivals",
    ),
    ("HOP(bid, date_time, INTERVAL '2 seconds', INTERVAL '10 seconds')", "bid, hop(date_time, 2)"),
    (
        "SESSION(bid, date_time, INTERVAL '10 seconds', bidder)",
        "(SELECT bidder, min(date_time) OVER w AS window_start,
                 max(date_time) OVER w + '10 s' AS window_end
          FROM (SELECT *, count(*) FILTER (WHERE pause >= '10 s')
                            OVER (PARTITION BY bidder ORDER BY date_time) AS session
                FROM (SELECT *, date_time - lag(date_time)
                                  OVER (PARTITION BY bidder ORDER BY date_time) AS pause
                      FROM bid) pauses) numbered
          WINDOW w AS (PARTITION BY bidder, session)) sessions",
    ),
];

/// The windows of ten seconds that hold `t`, one starting every `slide` seconds.
const HOP: &str = "
    CREATE FUNCTION hop(t timestamp, slide int)
    RETURNS TABLE (window_start timestamp, window_end timestamp) LANGUAGE sql AS $$
      SELECT s, s + '10 s' FROM generate_series(0, 9, slide) n,
        LATERAL (SELECT date_bin(slide * interval '1 s', t, 'epoch') - n * interval '1 s') x (s)
    $$";

#[test]
fn views_equal_postgresql_across_a_crash() {
    let queries: Vec<_> = (0..QUERIES).map(|number| read(&format!("q{number:02}"))).collect();
    let mut server = Server::start(FRESHET);
    let mut db = server.connect();
    let mut schema = read("schema");
    for (stream, share) in STREAMS {
        // At 100 events to a second, no two have the same time and few fill many windows.
        let (kind, rows) = (format!("kind = 'nexmark_{stream}'"), share * EPOCHS);
        let options = format!("rows = {rows}, rate = {}, event_rate = 100", rows / SECONDS);
        schema = schema.replace(&kind, &format!("{kind}, {options}, paused = true"));
    }
    db.run(&schema);
    queries.iter().for_each(|query| db.run(query));

    STREAMS.iter().for_each(|(stream, _)| db.run(&format!("ALTER STREAM {stream} RESUME")));
    let count = |db: &mut Connection, stream| db.integer(&format!("SELECT count(*) FROM {stream}"));
    eventually(|| count(&mut db, "bid") >= 46 * EPOCHS as i64 / 3);
    server.crash_and_restart();
    let mut db = server.connect();
    for (stream, share) in STREAMS {
        eventually(|| count(&mut db, stream) == (share * EPOCHS) as i64);
    }
    assert_eq!(count(&mut db, "freshet.rejected_rows"), 0);

    let postgres = Postgres::start();
    let mut reference = postgres.connect();
    copy_streams(&mut db, &mut reference);
    for (number, query) in queries.iter().enumerate() {
        let plain = |query: String, (window, rows): &(&str, &str)| query.replace(window, rows);
        reference.run(&WINDOWS.iter().fold(query.clone(), plain));
        let view = format!("SELECT * FROM q{number}");
        let expected = answer(&mut reference, &view);
        assert!(!expected.is_empty(), "q{number} finds nothing");
        assert!(answer(&mut db, &view) == expected, "q{number} differs");

        let (_, ad_hoc) = query.split_once(&format!("CREATE VIEW q{number} AS")).unwrap();
        assert!(answer(&mut db, ad_hoc) == expected, "q{number} differs ad hoc");
    }
}

fn read(name: &str) -> String {
    std::fs::read_to_string(repository_path(&format!("sql/nexmark/{name}.sql"))).unwrap()
}

/// Gives PostgreSQL a table for each stream, with the same rows.
fn copy_streams(db: &mut Connection, reference: &mut Connection) {
    reference.run(HOP);
    for definition in read("schema").split("CREATE STREAM").skip(1) {
        let (columns, _) = definition.split_once(",\n  WATERMARK").unwrap();
        reference.run(&format!("CREATE TABLE {})", columns.replace(" AS PROCTIME()", "")));
    }
    for (stream, _) in STREAMS {
        let rows = db.try_copy_to(&format!("COPY (SELECT * FROM {stream}) TO STDOUT")).unwrap();
        reference.copy_from(&format!("COPY {stream} FROM STDIN"), rows);
    }
    reference.run("ANALYZE");
}

/// The rows of a query, with fractions to three places: the servers give averages different scales.
fn answer(db: &mut Connection, query: &str) -> Vec<String> {
    let rounded = |value: &String| match value.parse::<f64>() {
        Ok(number) if number.is_finite() => format!("{number:.3}"),
        _ => value.clone(),
    };
    let line = |row: &Vec<String>| row.iter().map(rounded).collect::<Vec<_>>().join("|");
    let mut lines: Vec<_> = db.rows(query).iter().map(line).collect();
    lines.sort();
    lines
}

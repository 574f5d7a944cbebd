//! A clock that jumps either way.

use freshet_harness::{Connection, Server, eventually};

use crate::FRESHET;

const MINUTE: i64 = 60_000_000;
const HOUR: i64 = 60 * MINUTE;
const YEAR: i64 = 365 * 24 * HOUR;

/// A server with one row in each thing that follows the clock.
fn start() -> (Server, Connection) {
    let server = Server::start_faulty(FRESHET, &[]);
    let mut db = server.connect();
    db.run(
        "CREATE STREAM arrivals (n INT, ts TIMESTAMPTZ AS PROCTIME()) WITH (retention = '1 day');
         CREATE VIEW closed AS
           SELECT window_end, sum(n) AS n FROM TUMBLE(arrivals, ts, INTERVAL '100 milliseconds')
           GROUP BY window_end EMIT ON WINDOW CLOSE;
         CREATE STREAM events (ts TIMESTAMPTZ, WATERMARK FOR ts AS ts - INTERVAL '1 minute')
           WITH (idle_timeout = '10 minutes', max_future = '30 minutes');
         CREATE VIEW minutes AS
           SELECT window_end, count(*) FROM TUMBLE(events, ts, INTERVAL '1 minute') GROUP BY 1;
         CREATE VIEW recent AS SELECT * FROM events WHERE ts > now() - INTERVAL '1 hour';
         INSERT INTO arrivals (n) VALUES (1);
         INSERT INTO events VALUES (now())",
    );
    (server, db)
}

fn micros(db: &mut Connection, time: &str) -> i64 {
    db.integer(&format!("SELECT (extract(epoch FROM ({time})) * 1000000)::BIGINT"))
}

/// Adds arrival number `n`, and checks that it is the latest and that its window closes.
#[track_caller]
fn arrive(db: &mut Connection, n: i64) {
    db.run(&format!("INSERT INTO arrivals (n) VALUES ({n})"));
    assert_eq!(db.integer("SELECT n FROM arrivals ORDER BY ts DESC, n DESC LIMIT 1"), n);
    eventually(|| db.value("SELECT sum(n) FROM closed") == (n * (n + 1) / 2).to_string());
    assert_eq!(db.value("SELECT max(ts) <= now() FROM arrivals"), "t");
}

/// The rows of the view with a condition on `now()`, which must be those of its query.
#[track_caller]
fn recent(db: &mut Connection) -> i64 {
    let count = db.integer("SELECT count(*) FROM events WHERE ts > now() - INTERVAL '1 hour'");
    eventually(|| db.integer("SELECT count(*) FROM recent") == count);
    count
}

fn rejected(db: &mut Connection) -> i64 {
    db.integer("SELECT count(*) FROM freshet.rejected_rows")
}

#[test]
fn time_never_goes_back_and_never_stands_still() {
    let (mut server, mut db) = start();
    server.clock().step(2 * HOUR);
    arrive(&mut db, 2);
    assert_eq!(recent(&mut db), 0);
    let watermark = "SELECT watermark FROM freshet.relations WHERE name = 'events'";
    let is_idle = format!("SELECT ({watermark}) > now() - INTERVAL '2 minutes'");
    eventually(|| db.value(&is_idle) == "t");

    server.clock().step(-3 * HOUR);
    for n in [3, 4] {
        arrive(&mut db, n);
        db.run("INSERT INTO events VALUES (now())");
        assert_eq!((recent(&mut db), rejected(&mut db)), (n - 2, 0));
        server.crash_and_restart();
        db = server.connect();
    }
    assert!(server.log().contains("behind the last commit"));

    server.clock().step(2 * 3 * HOUR);
    let (before, now) = (server.clock().now(), micros(&mut db, "now()"));
    assert!((before..=server.clock().now()).contains(&now));
}

#[test]
fn a_leap_that_is_corrected_does_no_harm() {
    let (server, mut db) = start();
    for (n, leap) in [(2, 30 * YEAR), (3, -30 * YEAR)] {
        let true_time = server.clock().now();
        server.clock().step(leap);
        arrive(&mut db, n);
        // A sender with the same clock is too far ahead to move the watermark.
        let wrong = server.clock().now().max(true_time) / 1_000_000;
        db.run(&format!("INSERT INTO events VALUES (to_timestamp({wrong}))"));
        server.clock().step(-leap);
        assert!((true_time..true_time + 10 * MINUTE).contains(&micros(&mut db, "now()")));
    }
    arrive(&mut db, 4);
    db.run("INSERT INTO events VALUES (now())");
    assert_eq!(db.integer("SELECT count(*) FROM arrivals"), 4);
    assert_eq!((recent(&mut db), rejected(&mut db)), (4, 0));
    assert!(server.log().contains("clock has jumped"));
}

#[test]
fn a_leap_that_lasts_is_followed_and_so_is_a_long_sleep() {
    let (server, mut db) = start();
    let lag = |db: &mut Connection| server.clock().now() - micros(db, "now()");
    server.clock().sleep(YEAR);
    assert!(lag(&mut db) < MINUTE);
    eventually(|| db.integer("SELECT count(*) FROM arrivals") == 0);

    server.clock().step(YEAR);
    assert!(lag(&mut db) > YEAR - MINUTE);
    server.clock().sleep(15 * MINUTE);
    assert!(lag(&mut db) < MINUTE);
}

#[test]
fn after_a_start_in_the_far_future_all_goes_on_and_there_is_a_way_back() {
    let (mut server, _) = start();
    server.kill();
    server.clock().step(30 * YEAR);
    server.restart();
    arrive(&mut server.connect(), 2);
    server.kill();
    server.clock().step(-30 * YEAR);
    server.restart();
    let mut db = server.connect();
    arrive(&mut db, 3);

    db.run("DROP STREAM arrivals CASCADE; DROP VIEW recent");
    server.restart();
    let mut db = server.connect();
    db.run("CREATE STREAM anew (n INT, ts TIMESTAMPTZ AS PROCTIME()); INSERT INTO anew VALUES (1)");
    assert!(micros(&mut db, "SELECT ts FROM anew") <= server.clock().now());
}

#[test]
fn timeouts_take_no_notice_of_the_clock() {
    let (server, mut db) = start();
    db.run("SET idle_in_transaction_session_timeout = '1h'; BEGIN");
    server.clock().step(2 * HOUR);
    arrive(&mut server.connect(), 2);
    db.run("COMMIT; SET statement_timeout = '50ms'");
    server.clock().stop_at(server.clock().now() - 3 * HOUR);
    assert_eq!(db.error("SUBSCRIBE events").code().code(), "57014");
}

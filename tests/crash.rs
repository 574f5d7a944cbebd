//! Several writers and a reader, while the server is killed with SIGKILL again and again.
//!
//! Each writer sends numbered statements of [`ROWS`] rows, one after another. When its connection
//! breaks it looks at what the next server holds: every statement that was acknowledged or seen,
//! and perhaps the one in flight. The reader meanwhile compares streams, tables and views with one
//! another in a single query. SIGKILL leaves the operating system's cache intact, so this shows
//! that commits are atomic and acknowledged in order, and not that the disk honours `fsync`.

mod large;

use std::sync::atomic::{AtomicBool, AtomicI64, AtomicU16, Ordering::SeqCst};
use std::thread;

use freshet_harness::{Connection, Server, describe, eventually, eventually_some};

use crate::FRESHET;

const KILLS: usize = 10;

/// The rows of one statement. They are numbered from 1, so their parts sum to 15.
const ROWS: i64 = 5;

const SCHEMA: &str = "
    CREATE STREAM events (writer INT, statement INT, part INT, ts TIMESTAMPTZ AS PROCTIME());
    CREATE TABLE ledger (writer INT PRIMARY KEY, statements INT);
    INSERT INTO ledger VALUES (2, 0);
    CREATE VIEW statements AS
      SELECT writer, statement, count(*) AS n, sum(part) AS parts FROM events GROUP BY 1, 2;
    CREATE VIEW writers AS
      SELECT writer, count(*) AS statements, max(statement) AS latest, sum(n) AS n
      FROM statements GROUP BY writer;
    CREATE VIEW seconds AS
      SELECT window_end, count(*) AS n FROM TUMBLE(events, ts, INTERVAL '1 second') GROUP BY 1;
    CREATE VIEW booked AS SELECT sum(statements) AS statements FROM ledger";

/// Four counts of the rows, two of the third writer's statements, and the broken statements.
const ONE_INSTANT: &str = "
    SELECT (SELECT count(*) FROM events),
           (SELECT coalesce(sum(n), 0) FROM statements),
           (SELECT coalesce(sum(n), 0) FROM writers),
           (SELECT coalesce(sum(n), 0) FROM seconds),
           (SELECT statements FROM booked),
           (SELECT count(*) FROM statements WHERE writer = 2),
           (SELECT count(*) FROM statements WHERE n <> 5 OR parts <> 15)";

/// How a writer sends one statement.
#[derive(Clone, Copy)]
enum Writer {
    Insert,
    Copy,
    /// Two INSERTs and an UPDATE of `ledger`, between BEGIN and COMMIT.
    Transaction,
}

const WRITERS: [Writer; 3] = [Writer::Insert, Writer::Copy, Writer::Transaction];

/// What the threads share.
#[derive(Default)]
struct Run {
    port: AtomicU16,
    finished: AtomicBool,
    /// For each writer, the latest statement that is known to be committed.
    committed: [AtomicI64; WRITERS.len()],
    reads: AtomicI64,
}

#[test]
fn kills_lose_nothing_double_nothing_and_tear_nothing() {
    let mut server = Server::start(FRESHET);
    server.connect().run(SCHEMA);
    let run = &Run { port: server.port().into(), ..Run::default() };
    let mut rng = fastrand::Rng::with_seed(9);

    thread::scope(|scope| {
        let _finish = FinishOnDrop(run);
        let mut clients = vec![scope.spawn(|| read(run))];
        clients.extend(WRITERS.map(|writer| scope.spawn(move || write(run, writer))));
        // Every client gets something done in each life of the server, and is then cut off.
        let mut wait_for_everyone = || {
            let counters = run.committed.iter().chain([&run.reads]);
            let goals: Vec<_> = counters.map(|c| (c, c.load(SeqCst) + rng.i64(2..5))).collect();
            eventually(|| {
                assert!(!clients.iter().any(|client| client.is_finished()), "a client failed");
                goals.iter().all(|(counter, goal)| counter.load(SeqCst) >= *goal)
            });
        };
        for _ in 0..KILLS {
            wait_for_everyone();
            run.port.store(0, SeqCst);
            server.crash_and_restart();
            run.port.store(server.port(), SeqCst);
        }
        wait_for_everyone();
    });

    server.crash_and_restart();
    let mut db = server.connect();
    check_one_instant(&mut db).unwrap();
    for (writer, committed) in run.committed.iter().enumerate() {
        let committed = committed.load(SeqCst);
        let held = db.value(&format!(
            "SELECT count(*), count(DISTINCT statement * 10 + part), max(statement)
             FROM events WHERE writer = {writer}"
        ));
        assert_eq!(held, format!("{rows}|{rows}|{committed}", rows = committed * ROWS));
    }
}

/// Ends the clients also when the main thread panics.
struct FinishOnDrop<'a>(&'a Run);

impl Drop for FinishOnDrop<'_> {
    fn drop(&mut self) {
        self.0.finished.store(true, SeqCst);
    }
}

impl Run {
    fn is_finished(&self) -> bool {
        self.finished.load(SeqCst)
    }

    /// Runs `work` on a connection, and on a new one each time the server dies under it.
    fn keep_connected(&self, mut work: impl FnMut(&mut Connection) -> Result<(), postgres::Error>) {
        while !self.is_finished() {
            let connection = eventually_some(|| match self.port.load(SeqCst) {
                0 => self.is_finished().then_some(None),
                port => Some(Connection::open(port).ok()),
            });
            if let Some(Err(error)) = connection.map(|mut connection| work(&mut connection)) {
                assert!(error.as_db_error().is_none(), "{}", describe(&error));
            }
        }
    }
}

fn write(run: &Run, writer: Writer) {
    let id = writer as usize;
    let committed = &run.committed[id];
    run.keep_connected(|db| {
        let known = committed.load(SeqCst);
        let held =
            db.try_rows(&format!("SELECT statements, latest FROM writers WHERE writer = {id}"))?;
        let [count, latest] = [0, 1].map(|i| held.first().map_or(0, |row| row[i].parse().unwrap()));
        assert_eq!(count, latest, "writer {id} has a gap in its statements");
        assert!(latest == known || latest == known + 1, "writer {id} had {known}, now {latest}");
        committed.store(latest, SeqCst);
        while !run.is_finished() {
            send(db, writer, committed.load(SeqCst) + 1)?;
            committed.fetch_add(1, SeqCst);
        }
        Ok(())
    });
}

fn send(db: &mut Connection, writer: Writer, statement: i64) -> Result<(), postgres::Error> {
    let rows: Vec<_> =
        (1..=ROWS).map(|part| format!("{},{statement},{part}", writer as u8)).collect();
    let insert = |rows: &[String]| {
        format!("INSERT INTO events (writer, statement, part) VALUES ({})", rows.join("), ("))
    };
    match writer {
        Writer::Insert => db.batch_execute(&insert(&rows)),
        Writer::Copy => {
            let copy = "COPY events (writer, statement, part) FROM STDIN WITH (FORMAT csv)";
            db.try_copy_from(copy, rows.join("\n")).map(drop)
        }
        Writer::Transaction => {
            db.batch_execute("BEGIN")?;
            db.batch_execute(&insert(&rows[..2]))?;
            db.batch_execute("UPDATE ledger SET statements = statements + 1")?;
            db.batch_execute(&insert(&rows[2..]))?;
            db.batch_execute("COMMIT")
        }
    }
}

fn read(run: &Run) {
    let mut seen = 0;
    run.keep_connected(|db| {
        while !run.is_finished() {
            let acknowledged: i64 = run.committed.iter().map(|c| c.load(SeqCst) * ROWS).sum();
            let rows = check_one_instant(db)?;
            assert!(rows >= acknowledged, "{acknowledged} rows were acknowledged, {rows} show");
            assert!(rows >= seen, "{seen} rows were visible, and now only {rows}");
            seen = rows;
            run.reads.fetch_add(1, SeqCst);
        }
        Ok(())
    });
}

/// Checks that all relations tell the same story, and returns the number of rows in the stream.
fn check_one_instant(db: &mut Connection) -> Result<i64, postgres::Error> {
    let row: Vec<i64> = db.try_rows(ONE_INSTANT)?[0].iter().map(|v| v.parse().unwrap()).collect();
    let (rows, booked) = (row[0], row[4]);
    assert_eq!(row, [rows, rows, rows, rows, booked, booked, 0], "{ONE_INSTANT}");
    Ok(rows)
}

//! Views that compare a time with `now()`, on a clock that the test moves.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};

use freshet_engine::{Clock, Config, Database, Result, Timestamp};

use crate::embedded::run;

#[derive(Default)]
struct Dial(AtomicI64);

impl Clock for Dial {
    fn now(&self) -> Timestamp {
        Timestamp(self.0.load(Ordering::SeqCst))
    }
}

const CONDITIONS: [&str; 5] = [
    "ts > now() - INTERVAL '3 seconds'",
    "now() <= ts",
    "ts::timestamp < now() - INTERVAL '1.5 seconds'",
    "ts + INTERVAL '1 second' <= now() AND n % 2 = 0",
    "ts BETWEEN now() - INTERVAL '2 seconds' AND now() + INTERVAL '1 second'",
];

#[tokio::test]
async fn rows_enter_and_leave_as_the_clock_moves() -> Result<()> {
    let (directory, dial) = (tempfile::tempdir()?, Arc::new(Dial::default()));
    let open = || Database::open(Config::new(directory.path()).clock(dial.clone()));
    let mut database = open().await?;
    let mut setup = "CREATE TABLE t (n BIGINT PRIMARY KEY, ts TIMESTAMPTZ);
        INSERT INTO t VALUES (-1, NULL), (-2, 'epoch');"
        .to_owned();
    for (view, condition) in CONDITIONS.iter().enumerate() {
        setup += &format!("CREATE VIEW v{view} AS SELECT n FROM t WHERE {condition};");
    }
    run(&mut database.session(), &setup).await?;

    let (mut rng, mut seen) = (fastrand::Rng::with_seed(1), 0);
    for n in 0..30 {
        // Steps of half a second land exactly on the conditions' bounds.
        dial.0.fetch_add(rng.i64(0..3) * 500_000, Ordering::SeqCst);
        if n == 15 {
            database.shutdown().await;
            drop(database);
            database = open().await?;
        }
        let (mut session, ahead) = (database.session(), rng.i64(-8..8) * 500);
        let write = format!(
            "INSERT INTO t VALUES ({n}, now() + INTERVAL '{ahead} milliseconds');
             UPDATE t SET ts = ts + INTERVAL '2 seconds' WHERE n = {}",
            n - rng.i64(1..4)
        );
        run(&mut session, &write).await?;
        session.sync().await?;
        for (view, condition) in CONDITIONS.iter().enumerate() {
            let query = format!("SELECT n FROM t WHERE {condition} ORDER BY n");
            let expected = run(&mut session, &query).await?;
            assert_eq!(
                run(&mut session, &format!("SELECT n FROM v{view}")).await?,
                expected,
                "{query}"
            );
            seen += expected.len();
        }
    }
    assert!(seen > 300);

    dial.0.fetch_add(3_600_000_000, Ordering::SeqCst);
    let mut session = database.session();
    run(&mut session, "INSERT INTO t VALUES (99, NULL)").await?;
    let state = run(&mut session, "SELECT sum(state_bytes)::bigint FROM freshet.relations").await?;
    assert_eq!(state, [0]);
    Ok(())
}

#[tokio::test]
async fn a_later_view_looks_all_stored_rows_up_at_the_present_time() -> Result<()> {
    let (directory, dial) = (tempfile::tempdir()?, Arc::new(Dial::default()));
    let database = Database::open(Config::new(directory.path()).clock(dial.clone())).await?;
    let mut session = database.session();
    // More rows than a fill takes in one step.
    let setup = "CREATE STREAM s (id INT, ts TIMESTAMPTZ AS PROCTIME());
        CREATE TABLE bans (id INT, until TIMESTAMPTZ);
        INSERT INTO bans VALUES (0, now() + INTERVAL '1 minute'), (1, now() + INTERVAL '1 day');
        INSERT INTO s SELECT n % 2 FROM generate_series(1, 40000) n";
    run(&mut session, setup).await?;
    session.sync().await?;

    dial.0.fetch_add(3_600_000_000, Ordering::SeqCst);
    let view = "CREATE VIEW v AS SELECT count(*) AS n FROM s
        WHERE NOT EXISTS (SELECT FROM bans b WHERE b.id = s.id AND until > now())";
    run(&mut session, view).await?;
    assert_eq!(run(&mut session, "SELECT n FROM v").await?, [20000]);
    Ok(())
}

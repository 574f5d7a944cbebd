//! The engine as a library, with no server in between.

mod append;
pub mod rig;

use std::sync::Arc;

use freshet_engine::arrow::array::AsArray;
use freshet_engine::arrow::datatypes::Int64Type;
use freshet_engine::{
    Clock, Config, Database, Outcome, Result, Session, SqlState, Timestamp, TransactionStatus,
};
use futures::FutureExt;

/// Runs `script` without a sync, and returns the first column of its rows.
pub async fn run(session: &mut Session, script: &str) -> Result<Vec<i64>> {
    let mut values = Vec::new();
    for statement in session.parse(script)? {
        if let Outcome::Rows(mut rows) = session.run(statement).await? {
            while let Some(batch) = rows.next().await? {
                values.extend(batch.column(0).as_primitive::<Int64Type>().values());
            }
        }
    }
    Ok(values)
}

#[tokio::test]
async fn writes_last_from_their_sync_and_the_directory_can_be_opened_again() -> Result<()> {
    let directory = tempfile::tempdir()?;
    let database = Database::open(Config::new(directory.path())).await?;
    let mut session = database.session();
    run(&mut session, "CREATE STREAM s (x BIGINT); INSERT INTO s VALUES (1)").await?;
    session.sync().await?;
    run(&mut session, "INSERT INTO s VALUES (2)").await?;
    database.shutdown().await;
    assert_eq!(session.sync().await.unwrap_err().state(), SqlState::ADMIN_SHUTDOWN);
    drop((session, database));

    let database = Database::open(Config::new(directory.path())).await?;
    assert_eq!(run(&mut database.session(), "SELECT x FROM s").await?, [1]);
    Ok(())
}

#[tokio::test]
async fn a_statement_that_is_dropped_half_way_fails_its_transaction() -> Result<()> {
    let directory = tempfile::tempdir()?;
    let mut session = Database::open(Config::new(directory.path())).await?.session();
    run(&mut session, "CREATE TABLE t (x BIGINT); BEGIN").await?;
    let insert = "INSERT INTO t SELECT * FROM generate_series(1, 100000)";
    assert!(run(&mut session, insert).now_or_never().is_none());

    session.sync().await?;
    assert_eq!(session.status(), TransactionStatus::Failed);
    assert_eq!(run(&mut session, "COMMIT; SELECT count(*) FROM t").await?, [0]);
    Ok(())
}

#[tokio::test]
async fn now_comes_from_the_configured_clock() -> Result<()> {
    struct Stopped;
    impl Clock for Stopped {
        fn now(&self) -> Timestamp {
            Timestamp(42_000_000)
        }
    }
    let directory = tempfile::tempdir()?;
    let database = Database::open(Config::new(directory.path()).clock(Arc::new(Stopped))).await?;
    let now = run(&mut database.session(), "SELECT extract(epoch FROM now())::bigint").await?;
    assert_eq!(now, [42]);
    Ok(())
}

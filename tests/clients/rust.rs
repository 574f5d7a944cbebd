//! tokio-postgres, which sends the queries of concurrent futures without waiting for answers.

use std::pin::pin;

use chrono::{DateTime, Utc};
use futures::future::try_join_all;
use futures::{TryStreamExt, join};
use tokio_postgres::binary_copy::{BinaryCopyInWriter, BinaryCopyOutStream};
use tokio_postgres::error::SqlState;
use tokio_postgres::types::Type;
use tokio_postgres::{Client, NoTls};

use super::{PASSWORD, Scene};

fn with_client(test: impl AsyncFnOnce(Client)) {
    let scene = Scene::new();
    let address =
        format!("host=127.0.0.1 port={} user=freshet password={PASSWORD}", scene.server.port());
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    runtime.block_on(async {
        let (client, connection) = tokio_postgres::connect(&address, NoTls).await.unwrap();
        tokio::spawn(connection);
        test(client).await;
    });
}

#[test]
fn pipelined_statements_succeed_and_fail_on_their_own() {
    with_client(async |db| {
        let insert = db.prepare("INSERT INTO clicks (ts, ad) VALUES ($1, $2)").await.unwrap();
        let click = async |ad: Option<i32>| db.execute(&insert, &[&Utc::now(), &ad]).await;
        let (bad, good) = join!(click(None), try_join_all((0..20).map(|_| click(Some(7)))));
        assert_eq!(bad.unwrap_err().code(), Some(&SqlState::NOT_NULL_VIOLATION));
        assert_eq!(good.unwrap(), [1; 20]);
        let row = db.query_one("SELECT clicks FROM spend WHERE ad = $1", &[&7]).await.unwrap();
        assert_eq!(row.get::<_, i64>(0), 20);
    });
}

#[test]
fn binary_copy_goes_both_ways() {
    with_client(async |db| {
        let types = [Type::TIMESTAMPTZ, Type::INT4];
        let at: DateTime<Utc> = "1969-07-20T20:17:40.000001Z".parse().unwrap();
        let sink = db.copy_in("COPY clicks (ts, ad) FROM STDIN BINARY").await.unwrap();
        let mut writer = pin!(BinaryCopyInWriter::new(sink, &types));
        writer.as_mut().write(&[&at, &7]).await.unwrap();
        assert_eq!(writer.finish().await.unwrap(), 1);

        for (ad, expected) in [(7, vec![(at, 7)]), (8, vec![])] {
            let copy = format!("COPY (SELECT ts, ad FROM clicks WHERE ad = {ad}) TO STDOUT BINARY");
            let rows = BinaryCopyOutStream::new(db.copy_out(&copy).await.unwrap(), &types);
            let rows = rows.map_ok(|row| (row.get(0), row.get(1)));
            assert_eq!(rows.try_collect::<Vec<(DateTime<Utc>, i32)>>().await.unwrap(), expected);
        }
    });
}

#[test]
fn a_subscription_streams_until_it_is_cancelled() {
    with_client(async |db| {
        let mut changes = pin!(db.query_raw("SUBSCRIBE spend", [0; 0]).await.unwrap());
        let mut clicks = 0;
        while clicks < 3 {
            clicks += changes.try_next().await.unwrap().unwrap().get::<_, i64>("clicks");
        }
        db.cancel_token().cancel_query(NoTls).await.unwrap();
        assert_eq!(changes.try_next().await.unwrap_err().code(), Some(&SqlState::QUERY_CANCELED));
    });
}

#[test]
fn a_column_that_is_shown_unchanged_tells_where_it_is_from() {
    with_client(async |db| {
        let name = "SELECT attrelid::regclass || '.' || attname FROM pg_attribute \
                    WHERE attrelid = $1 AND attnum = $2";
        for (query, expected) in [
            ("SELECT name AS n, id + 1, name::text, 1 FROM accounts", "accounts.name - - -"),
            ("SELECT b FROM (SELECT * FROM spend LIMIT 1) s (a, b) ORDER BY a", "spend.clicks"),
            (
                "WITH c AS (SELECT ad, count(*) FROM clicks GROUP BY 1) SELECT * FROM c",
                "clicks.ad -",
            ),
            (
                "SELECT s.cost, c.cost FROM spend s JOIN clicks c USING (ad)",
                "spend.cost clicks.cost",
            ),
            ("SELECT ad FROM spend FULL JOIN clicks USING (ad)", "-"),
            ("SELECT id FROM unlike_row_0", "unlike_row_0.id"),
            ("SELECT id FROM accounts UNION ALL SELECT ad FROM spend", "-"),
        ] {
            let mut origins = Vec::new();
            for column in db.prepare(query).await.unwrap().columns() {
                let row = db.query_opt(name, &[&column.table_oid(), &column.column_id()]).await;
                origins.push(row.unwrap().map_or("-".to_owned(), |row| row.get(0)));
            }
            assert_eq!(origins.join(" "), expected, "{query}");
        }
    });
}

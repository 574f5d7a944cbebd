//! MySQL, PostgreSQL and Redis.
//!
//! A sink is timed from `RESUME`, with all its rows waiting, until the target has committed them.
//! Its peer is the target's bulk load of the same rows into a table of the same shape. A reference
//! table is timed through `CREATE TABLE`, which also stores the rows durably. Its peer is the bare
//! client reading them into a hash map, as an application's own cache would.

use std::collections::HashMap;
use std::io::Write;
use std::time::{Duration, Instant};

use freshet_harness::mysql::Mysql;
use freshet_harness::redis::Redis;
use freshet_harness::{Connection, Postgres, Server};
use mysql_async::prelude::Queryable;
use postgres::fallible_iterator::FallibleIterator;

use super::{Case, Setup, Times};
use crate::Result;

/// The cases.
pub const CASES: &[Case] = &[
    Case { name: "mysql-table", peer: "bare client", run: mysql_table },
    Case { name: "mysql-append", peer: "LOAD DATA", run: |setup| mysql_sink(setup, false) },
    Case { name: "mysql-upsert", peer: "LOAD DATA", run: |setup| mysql_sink(setup, true) },
    Case { name: "postgres-table", peer: "bare client", run: postgres_table },
    Case { name: "postgres-append", peer: "COPY", run: |setup| postgres_sink(setup, false) },
    Case { name: "postgres-upsert", peer: "COPY and upsert", run: |it| postgres_sink(it, true) },
    Case { name: "redis-table", peer: "bare client", run: redis_table },
    Case { name: "redis-sink", peer: "pipelined HSET", run: redis_sink },
];

/// The same in all three dialects.
const COLUMNS: &str = "name VARCHAR(20) NOT NULL, ad INT, clicks BIGINT, cost NUMERIC(10,2)";
const KEYED: &str = ", PRIMARY KEY (name)";

/// The rows in one `HSET` of the peer.
const REDIS_COMMAND_ROWS: usize = 4096;

type Row = (String, i32, i64, String);

fn name(row: usize) -> String {
    format!("user{row:09}")
}

/// The rows, as both `COPY` and `LOAD DATA` read them.
fn lines(setup: &Setup) -> String {
    let line = |row| format!("{}\t{}\t{row}\t{}.25\n", name(row), row % 1000, row % 100);
    (0..setup.rows).map(line).collect()
}

fn timed<T>(work: impl FnOnce() -> Result<T>) -> Result<(Duration, T)> {
    let started = Instant::now();
    let outcome = work()?;
    Ok((started.elapsed(), outcome))
}

/// The time that Freshet takes to load a reference table.
fn load(setup: &Setup, columns: &str, options: &str) -> Result<Duration> {
    let server = Server::start(setup.binary);
    let mut client = server.connect();
    let create = format!("CREATE TABLE t ({columns}{KEYED}) WITH ({options}, timeout = '10 min')");
    let (time, ()) = timed(|| Ok(client.batch_execute(&create)?))?;
    setup.check(client.integer("SELECT count(*) FROM t") as usize)?;
    Ok(time)
}

/// The time that a sink of `columns` takes to write all rows.
fn deliver(setup: &Setup, columns: &str, keyed: bool, options: &str) -> Result<Duration> {
    let server = Server::start(setup.binary);
    let mut client = server.connect();
    let relation =
        if keyed { format!("TABLE t ({COLUMNS}{KEYED})") } else { format!("STREAM t ({COLUMNS})") };
    client.run(&format!("CREATE {relation}"));
    client.copy_from("COPY t FROM STDIN", lines(setup));
    client
        .run(&format!("CREATE SINK s AS SELECT {columns} FROM t WITH ({options}, paused = true)"));
    setup.time_sink(&mut client, "s")
}

/// A server with the empty table `ours`, and `theirs` as the bulk load filled it, in this time.
fn mysql_loaded(setup: &Setup, keyed: bool) -> Result<(Mysql, Duration)> {
    let mysql = Mysql::start_with(&["--innodb-buffer-pool-size=1G"]);
    let key = if keyed { KEYED } else { "" };
    mysql.run(&format!("CREATE TABLE ours ({COLUMNS}{key}); CREATE TABLE theirs LIKE ours"));
    let mut file = tempfile::NamedTempFile::new()?;
    file.write_all(lines(setup).as_bytes())?;
    let load = format!("LOAD DATA LOCAL INFILE '{}' INTO TABLE theirs", file.path().display());
    let (time, _) = timed(|| Ok(mysql.lines(&load)))?;
    Ok((mysql, time))
}

fn mysql_table(setup: &Setup) -> Result<Times> {
    let (mysql, _) = mysql_loaded(setup, true)?;
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let (peer, cache) = timed(|| {
        runtime.block_on(async {
            let url = format!("{}?prefer_socket=false", mysql.url());
            let mut client = mysql_async::Conn::from_url(url).await?;
            let add = |mut cache: HashMap<_, _>, (name, ad, clicks, cost): Row| {
                cache.insert(name, (ad, clicks, cost));
                cache
            };
            Ok(client.exec_fold("SELECT * FROM theirs", (), HashMap::new(), add).await?)
        })
    })?;
    setup.check(cache.len())?;
    let options = format!("connector = 'mysql', url = '{}', table = 'theirs'", mysql.url());
    Ok(Times { freshet: load(setup, COLUMNS, &options)?, peer })
}

fn mysql_sink(setup: &Setup, keyed: bool) -> Result<Times> {
    let (mysql, peer) = mysql_loaded(setup, keyed)?;
    let options = format!("connector = 'mysql', url = '{}', table = 'ours'", mysql.url());
    let freshet = deliver(setup, "*", keyed, &options)?;
    setup.check(mysql.lines("SELECT count(*) FROM ours")[0].parse()?)?;
    Ok(Times { freshet, peer })
}

/// Likewise. `COPY` cannot upsert, so with a key it goes through a temporary table.
fn postgres_loaded(setup: &Setup, keyed: bool) -> Result<(Postgres, Connection, Duration)> {
    let programs = Postgres::programs().ok_or("PostgreSQL's server is not installed")?;
    let postgres = Postgres::start_with(&programs, &["shared_buffers=1GB", "max_wal_size=4GB"]);
    let mut client = postgres.connect();
    let key = if keyed { KEYED } else { "" };
    client.run(&format!(
        "CREATE TABLE ours ({COLUMNS}{key}); CREATE TABLE theirs ({COLUMNS}{key});
         CREATE TEMPORARY TABLE staged ({COLUMNS})"
    ));
    let lines = lines(setup);
    let (time, ()) = timed(|| {
        let table = if keyed { "staged" } else { "theirs" };
        client.try_copy_from(&format!("COPY {table} FROM STDIN"), &lines)?;
        if keyed {
            client.batch_execute(
                "INSERT INTO theirs SELECT * FROM staged ON CONFLICT (name)
                 DO UPDATE SET ad = excluded.ad, clicks = excluded.clicks, cost = excluded.cost",
            )?;
        }
        Ok(())
    })?;
    Ok((postgres, client, time))
}

fn postgres_table(setup: &Setup) -> Result<Times> {
    let (postgres, mut client, _) = postgres_loaded(setup, true)?;
    client.run("VACUUM theirs");
    let (peer, cache) = timed(|| {
        let query = "SELECT name, ad, clicks, cost::text FROM theirs";
        let rows = client.query_raw(query, std::iter::empty::<i32>())?.map(|row| {
            let (name, ad, clicks, cost): Row = (row.get(0), row.get(1), row.get(2), row.get(3));
            Ok((name, (ad, clicks, cost)))
        });
        Ok(rows.collect::<HashMap<_, _>>()?)
    })?;
    setup.check(cache.len())?;
    let options = format!("connector = 'postgres', url = '{}', table = 'theirs'", postgres.url());
    Ok(Times { freshet: load(setup, COLUMNS, &options)?, peer })
}

fn postgres_sink(setup: &Setup, keyed: bool) -> Result<Times> {
    let (postgres, mut client, peer) = postgres_loaded(setup, keyed)?;
    let options = format!("connector = 'postgres', url = '{}', table = 'ours'", postgres.url());
    let freshet = deliver(setup, "*", keyed, &options)?;
    setup.check(client.integer("SELECT count(*) FROM ours") as usize)?;
    Ok(Times { freshet, peer })
}

/// A server with the hash `theirs`, which the bare client filled in this time.
fn redis_loaded(setup: &Setup) -> Result<(Redis, redis::Connection, Duration)> {
    let server = Redis::start();
    let mut client = redis::Client::open(server.url())?.get_connection()?;
    let fields: Vec<_> = (0..setup.rows).map(|row| (name(row), row)).collect();
    let (time, ()) = timed(|| {
        let mut commands = redis::pipe();
        for fields in fields.chunks(REDIS_COMMAND_ROWS) {
            commands.cmd("HSET").arg("theirs").arg(fields);
        }
        Ok(commands.exec(&mut client)?)
    })?;
    Ok((server, client, time))
}

fn redis_table(setup: &Setup) -> Result<Times> {
    let (server, mut client, _) = redis_loaded(setup)?;
    let (peer, cache): (_, HashMap<String, i64>) =
        timed(|| Ok(redis::cmd("HGETALL").arg("theirs").query(&mut client)?))?;
    setup.check(cache.len())?;
    let options = format!("connector = 'redis', url = '{}', key = 'theirs'", server.url());
    Ok(Times { freshet: load(setup, "name TEXT, clicks BIGINT", &options)?, peer })
}

fn redis_sink(setup: &Setup) -> Result<Times> {
    let (server, mut client, peer) = redis_loaded(setup)?;
    let options = format!("connector = 'redis', url = '{}', key = 'ours'", server.url());
    let freshet = deliver(setup, "name, clicks", true, &options)?;
    setup.check(redis::cmd("HLEN").arg("ours").query(&mut client)?)?;
    Ok(Times { freshet, peer })
}

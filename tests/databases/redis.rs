//! Sets and hashes in Redis, read and written.

use freshet_harness::Server;
use freshet_harness::redis::Redis;

use super::sinks::a_later_writer_shuts_out_an_earlier;
use super::{SINK_FAULTS, assert_mention, becomes, drain, refusals, shows, sorted};
use crate::FRESHET;

fn options(redis: &Redis, key: &str) -> String {
    format!("connector = 'redis', url = '{}', key = '{key}'", redis.url())
}

#[test]
fn a_set_and_a_hash_are_tables() {
    let (mut redis, server) = (Redis::start(), Server::start(FRESHET));
    let mut client = server.connect();
    redis.run("SADD names ada bob");
    redis.run("HSET limits 1 0.5 2 7");
    client.run(&format!(
        "CREATE TABLE names (name TEXT PRIMARY KEY, blocked BOOLEAN DEFAULT true)
         WITH ({}, refresh = '50 milliseconds', allow_empty = false);
         CREATE TABLE limits (id INT PRIMARY KEY, most NUMERIC(4,1))
         WITH ({}, refresh = '50 milliseconds', max_bytes = 60)",
        options(&redis, "names"),
        options(&redis, "limits"),
    ));
    let mut watcher = server.connect();
    let mut rows = |table: &str| sorted(watcher.lines(&format!("SELECT * FROM {table}")));
    assert_eq!(rows("names"), ["ada|t", "bob|t"]);
    assert_eq!(rows("limits"), ["1|0.5", "2|7.0"]);
    redis.run("SREM names ada");
    becomes(|| rows("names"), ["bob|t"]);

    let faults = [
        ("HSET limits 1 none", "invalid input syntax"),
        ("HSET limits 1 1 3 3 4 4", "more than 60 bytes"),
        ("SET limits 1", "holds a string"),
    ];
    for (command, words) in faults {
        redis.run(command);
        shows(&mut client, "limits", "retrying", words);
        assert_eq!(rows("limits"), ["1|0.5", "2|7.0"]);
    }
    redis.restart();
    becomes(|| rows("limits"), [""; 0]);
    shows(&mut client, "names", "retrying", "no rows");
    assert_eq!(rows("names"), ["bob|t"]);

    redis.run("SADD names eve");
    let create = format!("CREATE TABLE t (a TEXT, b TEXT) WITH ({})", options(&redis, "names"));
    assert!(client.error(&create).message().contains("nothing for column \"b\""));
}

#[test]
fn sets_and_hashes_are_kept_equal_to_their_views() {
    let (redis, server) = (Redis::start(), Server::start(FRESHET));
    let mut client = server.connect();
    redis.run("SADD names stale");
    redis.run("SADD nobody stale");
    redis.run("SET taken 1");
    client.run(
        r"CREATE TABLE users (name TEXT PRIMARY KEY, level INT, raw BYTEA DEFAULT '\x00ff5c');
          INSERT INTO users (name, level) SELECT 'u' || n, n FROM generate_series(1, 5000) n",
    );
    let sinks = [
        ("names", "SELECT name FROM users"),
        ("levels", "SELECT level, name FROM users"),
        ("distinct_levels", "SELECT DISTINCT level FROM users"),
        ("objects", "SELECT name, level, level > 1 AS high FROM users"),
        ("raws", "SELECT name, raw FROM users"),
        ("total", "SELECT count(*) FROM users"),
        ("nobody", "SELECT name FROM users WHERE level < 0"),
        ("taken", "SELECT name FROM users"),
    ];
    for (key, query) in sinks {
        client.run(&format!("CREATE SINK {key} AS {query} WITH ({})", options(&redis, key)));
    }
    shows(&mut client, "taken", "retrying", "holds a string, not a set");
    client.run("DROP SINK taken");
    drain(&mut client);
    assert_eq!(redis.fields("levels"), sorted(client.lines("SELECT name, level FROM users")));

    client.run("DELETE FROM users WHERE level > 2; UPDATE users SET level = NULL WHERE level = 1");
    drain(&mut client);
    assert_eq!(redis.members("names"), ["u1", "u2"]);
    assert_eq!(redis.members("total"), ["2"]);
    assert_eq!(redis.fields("levels"), ["u2|2"]);
    assert_eq!(redis.members("distinct_levels"), ["2"]);
    assert_mention(&refusals(&mut client, "distinct_levels"), &[["null", "is NULL"]]);
    let object = redis.run("HGET objects u2").concat();
    let object: serde_json::Value = serde_json::from_str(&object).unwrap();
    assert_eq!(object, serde_json::json!({"level": 2, "high": true}));
    assert_eq!(redis.run("HSTRLEN raws u1"), ["3"]);
    client.run(&format!("CREATE TABLE back (k TEXT, v BYTEA) WITH ({})", options(&redis, "raws")));
    assert_eq!(client.value("SELECT DISTINCT v FROM back"), r"\x00ff5c");
    becomes(|| redis.members("nobody"), [""; 0]);

    client.run(&format!(
        "CREATE TABLE zeros (x FLOAT8 PRIMARY KEY); INSERT INTO zeros VALUES (0);
         CREATE SINK zeros_out FROM zeros WITH ({})",
        options(&redis, "zeros")
    ));
    drain(&mut client);
    client.run("UPDATE zeros SET x = '-0'");
    drain(&mut client);
    assert_eq!(redis.members("zeros"), ["0"]);
    client.run("CREATE TABLE spans (span INTERVAL PRIMARY KEY)");
    let error = client.error(&format!("CREATE SINK s FROM spans WITH ({})", options(&redis, "s")));
    assert_eq!(error.message(), "the interval \"span\" cannot be part of a key in Redis");

    let two_keys = "SELECT DISTINCT name, level FROM users";
    let create = format!("CREATE SINK s AS {two_keys} WITH ({})", options(&redis, "s"));
    assert_eq!(client.error(&create).code().code(), "0A000");
}

#[test]
fn what_redis_forgets_is_written_again() {
    let (mut redis, mut server) = (Redis::start(), Server::start(FRESHET));
    server.connect().run(&format!(
        "CREATE TABLE t (k INT PRIMARY KEY, v INT); CREATE SINK s FROM t WITH ({})",
        options(&redis, "k")
    ));
    for (id, fault) in SINK_FAULTS.into_iter().enumerate() {
        server.restart_with_fault(fault);
        server.connect().batch_execute(&format!("INSERT INTO t VALUES ({id}, 0)")).ok();
        assert!(!server.wait().success());
        server.crash_and_restart();
        drain(&mut server.connect());
        assert_eq!(redis.fields("k").len(), id + 1);
    }
    const NOW: [&str; 2] = ["1|5", "2|5"];
    let mut client = server.connect();
    redis.run("SAVE");
    client.run("DELETE FROM t WHERE k = 0; UPDATE t SET v = CASE WHEN k < 3 THEN 5 END");
    drain(&mut client);
    assert_eq!(redis.fields("k"), NOW);

    // It comes back with an old dump, then loses the key alone, then all while Freshet is down.
    redis.restart();
    becomes(|| redis.fields("k"), NOW);
    redis.run("DEL k");
    becomes(|| redis.fields("k"), NOW);
    server.kill();
    redis.run("FLUSHALL");
    server.crash_and_restart();
    becomes(|| redis.fields("k"), NOW);

    a_later_writer_shuts_out_an_earlier("redis", &redis.url(), ("key", "fenced"));
    assert_eq!(redis.members("fenced"), ["1", "3"]);
}

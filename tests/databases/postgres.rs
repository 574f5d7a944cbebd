//! What is particular to PostgreSQL: its settings, domains, constraints and kinds of table.

use freshet_harness::{Postgres, Server};

use super::{Sql, assert_mention, becomes, drain, refusals, shows};
use crate::FRESHET;

#[test]
fn its_own_types_and_settings_alter_nothing() {
    let (postgres, server) = (Postgres::start(), Server::start(FRESHET));
    let (mut client, options) = (server.connect(), postgres.options());
    postgres.query(
        "CREATE SCHEMA shop; CREATE TYPE mood AS ENUM ('sad', 'glad');
         CREATE DOMAIN code AS VARCHAR(2) CHECK (VALUE <> 'no');
         CREATE TABLE shop.parents (id INT PRIMARY KEY); INSERT INTO shop.parents VALUES (1);
         CREATE TABLE shop.\"Orders\" (id BIGINT, mood mood, code code, at TIMESTAMPTZ, d FLOAT8,
           span INTERVAL, parent INT REFERENCES shop.parents DEFERRABLE INITIALLY DEFERRED,
           UNIQUE (id) INCLUDE (mood)) PARTITION BY RANGE (id);
         CREATE TABLE shop.early PARTITION OF shop.\"Orders\" FOR VALUES FROM (0) TO (9);
         ALTER DATABASE postgres SET timezone = 'Asia/Kolkata';
         ALTER DATABASE postgres SET datestyle = 'SQL, DMY';
         ALTER DATABASE postgres SET intervalstyle = 'sql_standard';
         ALTER DATABASE postgres SET extra_float_digits = -5",
    );
    const COLUMNS: &str = "id INT PRIMARY KEY, mood TEXT, code TEXT, at TIMESTAMP, d FLOAT8, \
                           span INTERVAL, parent INT";
    client.run(&format!(
        "CREATE TABLE orders ({COLUMNS});
         CREATE SINK out FROM orders WITH ({options}, table = 'shop.Orders');
         INSERT INTO orders
           VALUES (1, 'glad', 'ok', '2024-03-04 05:06', 0.1234567890123, '-1 day +02:00', 1);
         INSERT INTO orders (id, mood, code, parent) VALUES (2, 'mad', 'ok', 1),
           (3, 'sad', 'no', 1), (4, 'sad', 'long', 1), (5, 'sad', 'ok', 2), (9, 'sad', 'ok', 1)"
    ));
    drain(&mut client);
    let expected = [
        ["2", "enum"],
        ["3", "domain"],
        ["4", "would cut"],
        ["5", "foreign key"],
        ["9", "partition"],
    ];
    assert_mention(&refusals(&mut client, "out"), &expected);
    assert_eq!(postgres.query("SELECT at = '2024-03-04 05:06+00' FROM shop.early"), ["t"]);
    client.run(&format!("CREATE TABLE back ({COLUMNS}) WITH ({options}, table = 'shop.Orders')"));
    assert_eq!(
        client.lines("SELECT * FROM back"),
        client.lines("SELECT * FROM orders WHERE id = 1")
    );

    postgres.query(
        "CREATE DOMAIN tag AS CHAR(4); CREATE TABLE names (fixed CHAR(8), tag tag, free TEXT);
         INSERT INTO names VALUES (' bot1', 'a', 'b '), (NULL, '', '')",
    );
    client.run(&format!(
        "CREATE TABLE names (free TEXT, fixed TEXT, tag TEXT) WITH ({options}, table = 'names')"
    ));
    let names = "SELECT concat(fixed, ',', tag, ',', free, '.') FROM names ORDER BY free";
    assert_eq!(client.lines(names), [",,.", " bot1,a,b ."]);
}

#[test]
fn a_table_that_could_lose_or_merge_rows_is_refused() {
    let (postgres, server) = (Postgres::start(), Server::start(FRESHET));
    postgres.query(
        "CREATE UNLOGGED TABLE fleeting (k TEXT PRIMARY KEY);
         CREATE VIEW seen AS SELECT * FROM fleeting;
         CREATE TABLE partial (k TEXT); CREATE UNIQUE INDEX ON partial (k) WHERE k <> '';
         CREATE TABLE parsed (k UUID PRIMARY KEY);
         CREATE COLLATION folding
           (provider = icu, locale = 'und-u-ks-level2', deterministic = false);
         CREATE TABLE folded (k TEXT COLLATE folding PRIMARY KEY)",
    );
    let mut client = server.connect();
    client.run("CREATE TABLE t (k TEXT PRIMARY KEY)");
    let tables = [
        ("fleeting", "unlogged"),
        ("seen", "not an ordinary"),
        ("partial", "no unique key"),
        ("parsed", "different strings for one"),
        ("folded", "no unique key"),
    ];
    for (table, words) in tables {
        let options = postgres.options();
        client.run(&format!("CREATE SINK {table} FROM t WITH ({options}, table = '{table}')"));
        shows(&mut client, table, "retrying", words);
    }

    postgres.query("CREATE TABLE merging (k JSONB PRIMARY KEY)");
    client.run(&format!(
        "CREATE TABLE j (k JSONB PRIMARY KEY); INSERT INTO j VALUES ('1.0'), ('1.00');
         CREATE SINK merging FROM j WITH ({0}, table = 'merging');
         CREATE SINK made FROM j WITH ({0}, table = 'made')",
        postgres.options()
    ));
    shows(&mut client, "merging", "retrying", "different strings for one");
    becomes(|| client.integer("SELECT rows_written FROM freshet.sinks WHERE name = 'made'"), 2);
    assert_eq!(postgres.query("SELECT k FROM made"), ["1.0", "1.00"]);

    postgres.query("CREATE TABLE whole (n INT)");
    let target = format!("WITH ({}, table = 'whole')", postgres.options());
    client.run(&format!(
        "CREATE STREAM s (n NUMERIC(6,2), free NUMERIC); INSERT INTO s VALUES (3, 3);
         CREATE SINK cents AS SELECT n FROM s {target};
         CREATE SINK bare AS SELECT free AS n FROM s {target}"
    ));
    shows(&mut client, "cents", "retrying", "cannot hold numeric(6,2)");
    becomes(|| postgres.query("SELECT n FROM whole"), ["3"]);
}

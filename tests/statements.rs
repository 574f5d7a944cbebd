//! What scripts cannot show of single statements: parameters, replanning, and large inputs.

mod loading;
mod reuse;
mod shapes;

use freshet_harness::Server;
use postgres::error::SqlState;

use crate::{FRESHET, LEAST_MEMORY};

#[test]
fn a_row_that_is_read_again_and_again_is_that_of_each_reader_s_instant() {
    let server = Server::start(FRESHET);
    let (mut db, mut earlier) = (server.connect(), server.connect());
    db.run(
        "CREATE TABLE t (id INT PRIMARY KEY, n INT);
         CREATE VIEW v AS SELECT id, sum(n) AS n FROM t GROUP BY id;
         INSERT INTO t SELECT id, 0 FROM generate_series(1, 1000) id",
    );
    let read = db.prepare("SELECT n FROM v WHERE id = $1").unwrap();
    earlier.run("BEGIN ISOLATION LEVEL REPEATABLE READ");
    for (change, wanted) in [
        ("UPDATE t SET n = 1 WHERE id = 8", Some(0)),
        ("UPDATE t SET n = 1 WHERE id = 7", Some(1)),
        ("UPDATE t SET n = n + 1", Some(2)),
        ("DELETE FROM t WHERE id = 7", None),
        ("INSERT INTO t VALUES (7, 3)", Some(3)),
        ("TRUNCATE t", None),
    ] {
        assert_eq!(earlier.lines("SELECT n FROM v WHERE id = 7"), ["0"]);
        db.run(change);
        for _ in 0..2 {
            let row = db.query_opt(&read, &[&7]).unwrap();
            assert_eq!(row.map(|row| row.get::<_, i64>(0)), wanted, "{change}");
        }
    }
}

#[test]
fn parameters_take_the_types_and_limits_of_their_columns() {
    let server = Server::start(FRESHET);
    let mut db = server.connect();
    db.run("CREATE TABLE t (id INT PRIMARY KEY, name VARCHAR(3))");
    let insert = db.prepare("INSERT INTO t VALUES ($1, $2), ($3, $4)").unwrap();
    assert_eq!(db.execute(&insert, &[&1_i32, &"ada", &2_i32, &None::<&str>]).unwrap(), 2);

    let error = db.execute(&insert, &[&3_i32, &"bob", &4_i32, &"carol"]).unwrap_err();
    assert_eq!(error.code(), Some(&SqlState::STRING_DATA_RIGHT_TRUNCATION));
    assert_eq!(error.as_db_error().unwrap().where_(), Some("VALUES row 2, column name"));
    assert_eq!(db.lines("SELECT * FROM t"), ["1|ada", "2|NULL"]);
}

#[test]
fn the_clauses_of_a_write_share_its_parameters() {
    let server = Server::start(FRESHET);
    let mut db = server.connect();
    db.run("CREATE TABLE t (id INT PRIMARY KEY, n BIGINT); INSERT INTO t VALUES (1, 10)");
    let upsert = "INSERT INTO t VALUES ($3, 0) ON CONFLICT (id) DO UPDATE SET n = t.n + $2
                  WHERE t.id = $3 RETURNING n, $1 || 'b'";
    let row = db.query_one(upsert, &[&"a", &5_i64, &1_i32]).unwrap();
    assert_eq!((row.get(0), row.get(1)), (15_i64, "ab"));

    let update = "UPDATE t SET n = $1 WHERE id IN (SELECT id FROM t WHERE n > $2 LIMIT $3)";
    assert_eq!(db.execute(update, &[&0_i64, &14_i64, &1_i64]).unwrap(), 1);
    let plan = db.query("EXPLAIN SELECT n FROM t WHERE id = $1", &[&1_i32]).unwrap();
    assert!(plan.iter().any(|line| line.get::<_, &str>(0).contains("access=point")));
}

#[test]
fn a_prepared_statement_follows_the_catalog_but_keeps_its_columns() {
    let server = Server::start(FRESHET);
    let (mut db, mut other) = (server.connect(), server.connect());
    db.run("CREATE TABLE t (id INT PRIMARY KEY, n BIGINT)");
    let query = db.prepare("SELECT n FROM t WHERE id = $1").unwrap();
    other.run("DROP TABLE t; CREATE TABLE t (n BIGINT, id INT); INSERT INTO t VALUES (9, 1)");
    assert_eq!(db.query_one(&query, &[&1_i32]).unwrap().get::<_, i64>(0), 9);
    other.run("DROP TABLE t; CREATE TABLE t (id INT, n TEXT)");
    let error = db.query(&query, &[&1_i32]).unwrap_err();
    assert_eq!(error.code(), Some(&SqlState::FEATURE_NOT_SUPPORTED));
}

#[test]
fn a_block_reads_its_changes_merged_into_many_pages() {
    let server = Server::start(FRESHET);
    let mut db = server.connect();
    db.run("CREATE TABLE t (id INT PRIMARY KEY, n INT); INSERT INTO t VALUES (1, 0)");
    db.run("INSERT INTO t SELECT id * 2, 1 FROM generate_series(1, 20000) AS g (id)");
    db.run(
        "BEGIN; INSERT INTO t SELECT id * 2 + 1, 2 FROM generate_series(10000, 30000) AS g (id)",
    );
    db.run("DELETE FROM t WHERE id % 3 = 0; UPDATE t SET n = 3 WHERE id % 5 = 0");
    let queries = ["SELECT * FROM t", "SELECT * FROM t WHERE id BETWEEN 19999 AND 40003"];
    let pending = queries.map(|query| db.lines(query));
    db.run("COMMIT");
    assert!(pending == queries.map(|query| db.lines(query)));
    assert_eq!(pending[0].len(), 26_669);
}

#[test]
fn table_writes_of_one_transaction_are_limited_and_stream_writes_are_not() {
    let server = Server::start_with(FRESHET, &["--memory", LEAST_MEMORY]);
    let mut db = server.connect();
    db.run("CREATE TABLE t (x TEXT); CREATE STREAM s (x TEXT)");
    let rows = "SELECT repeat('x', 1000) FROM generate_series(1, 50000)";
    let error = db.error(&format!("INSERT INTO t {rows}"));
    assert_eq!(error.code(), &SqlState::PROGRAM_LIMIT_EXCEEDED);
    db.run(&format!("INSERT INTO s {rows}"));
    assert_eq!(db.value("SELECT (SELECT count(*) FROM t), count(*) FROM s"), "0|50000");
}

#[test]
fn a_prepared_statement_outlives_an_added_column_unless_it_would_show_it() {
    let server = Server::start(FRESHET);
    let (mut db, mut other) = (server.connect(), server.connect());
    db.run("CREATE TABLE t (id INT PRIMARY KEY)");
    let [insert, some, all] = ["INSERT INTO t VALUES ($1)", "SELECT id FROM t", "SELECT * FROM t"]
        .map(|sql| db.prepare(sql).unwrap());
    db.execute(&insert, &[&1_i32]).unwrap();
    other.run("ALTER TABLE t ADD COLUMN n INT DEFAULT 7");
    db.execute(&insert, &[&2_i32]).unwrap();
    assert_eq!(db.query(&some, &[]).unwrap().len(), 2);
    assert_eq!(db.query(&all, &[]).unwrap_err().code(), Some(&SqlState::FEATURE_NOT_SUPPORTED));
    assert_eq!(db.lines("SELECT * FROM t"), ["1|7", "2|7"]);
}

#[test]
fn a_column_added_under_a_transaction_widens_its_stream_rows_and_fails_its_table_rows() {
    let server = Server::start(FRESHET);
    let (mut db, mut other) = (server.connect(), server.connect());
    db.run("CREATE TABLE t (id INT PRIMARY KEY); CREATE STREAM s (id INT)");

    db.run("BEGIN; INSERT INTO s VALUES (1)");
    other.run("ALTER STREAM s ADD COLUMN n INT DEFAULT 7");
    db.run("INSERT INTO s VALUES (2, 8)");
    assert_eq!(db.lines("SELECT * FROM s"), ["1|7", "2|8"]);
    db.run("COMMIT");
    assert_eq!(other.lines("SELECT * FROM s"), ["1|7", "2|8"]);

    for (column, next) in [("a", "COMMIT"), ("b", "TABLE t"), ("c", "INSERT INTO t VALUES (2)")] {
        db.run("BEGIN; INSERT INTO t VALUES (1)");
        other.run(&format!("ALTER TABLE t ADD COLUMN {column} INT"));
        assert_eq!(db.error(next).code(), &SqlState::T_R_SERIALIZATION_FAILURE, "{next}");
        db.run("ROLLBACK");
    }
    let own = db.error("BEGIN; INSERT INTO t VALUES (1); ALTER TABLE t ADD COLUMN d INT");
    assert_eq!(own.code(), &SqlState::OBJECT_IN_USE);
    db.run("ROLLBACK");
    db.run("BEGIN; ALTER TABLE t ADD COLUMN d INT; INSERT INTO t (id, d) VALUES (1, 4); COMMIT");
    assert_eq!(db.lines("SELECT * FROM t"), ["1|NULL|NULL|NULL|4"]);
}

#[test]
fn a_subscription_keeps_the_columns_that_it_began_with() {
    let server = Server::start(FRESHET);
    let mut db = server.connect();
    db.run("CREATE STREAM s (id INT); DECLARE c CURSOR FOR SUBSCRIBE s");
    db.run("ALTER STREAM s ADD COLUMN n INT; INSERT INTO s VALUES (1, 2)");
    assert_eq!(db.rows("FETCH c")[0][1..], ["1", "1"]);
}

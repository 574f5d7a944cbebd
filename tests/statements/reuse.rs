//! Queries that run directly, or from a plan optimized once, against the same planned anew.

use freshet_harness::{Connection, Server, describe};
use postgres::SimpleQueryMessage;
use postgres::error::SqlState;

use super::shapes::*;
use crate::FRESHET;

fn session(server: &Server, mode: &str) -> Connection {
    let mut db = server.connect();
    db.run(&format!("SET plan_cache_mode = {mode}"));
    db
}

/// All that a client sees of `sql`: the names, rows and count, or the error.
fn answer(db: &mut Connection, sql: &str) -> Vec<String> {
    let show = |message: &SimpleQueryMessage| match message {
        SimpleQueryMessage::Row(row) => {
            format!("{:?}", (0..row.len()).map(|at| row.get(at)).collect::<Vec<_>>())
        }
        other => format!("{other:?}"),
    };
    match db.simple_query(sql) {
        Ok(messages) => messages.iter().map(show).collect(),
        Err(error) => vec![describe(&error)],
    }
}

/// Each combination of values for parameters of these `types`.
fn arguments(types: &str) -> Vec<Vec<String>> {
    types.split(", ").fold(vec![Vec::new()], |lists, ty| {
        let values = match ty {
            "text" => TEXTS,
            "numeric" => NUMBERS,
            "float8" => FLOATS,
            "timestamptz" => TIMES,
            "bigint[]" => ARRAYS,
            _ => INTEGERS,
        };
        let longer = |list: &Vec<String>| {
            let longer = |value| [list.clone(), vec![format!("({value})::{ty}")]].concat();
            values.iter().map(longer).collect::<Vec<_>>()
        };
        lists.iter().flat_map(longer).collect()
    })
}

fn inlined(sql: &str, arguments: &[String]) -> String {
    (1..).zip(arguments).fold(sql.into(), |sql, (at, value)| sql.replace(&format!("${at}"), value))
}

fn is_direct(db: &mut Connection, sql: &str) -> bool {
    db.lines(&format!("EXPLAIN ANALYZE {sql}"))[0].starts_with("Direct")
}

#[test]
fn a_direct_query_answers_as_a_planned_one_does() {
    let server = Server::start(FRESHET);
    let (mut fast, mut slow) = (server.connect(), session(&server, "force_custom_plan"));
    fast.run(SCHEMA);
    for (types, sql) in DIRECT {
        let first = inlined(sql, &arguments(types)[0]);
        assert!(is_direct(&mut fast, &first) && !is_direct(&mut slow, &first), "{first}");
        for db in [&mut fast, &mut slow] {
            db.run(&format!("DEALLOCATE ALL; PREPARE p ({types}) AS {sql}"));
        }
        for arguments in arguments(types) {
            for call in [format!("EXECUTE p ({})", arguments.join(", ")), inlined(sql, &arguments)]
            {
                assert_eq!(answer(&mut fast, &call), answer(&mut slow, &call), "{sql}\n{call}");
            }
        }
    }
}

#[test]
fn a_plan_optimized_once_answers_as_a_new_one_does() {
    let server = Server::start(FRESHET);
    let mut sessions = ["force_generic_plan", "force_custom_plan"].map(|it| session(&server, it));
    sessions[0].run(SCHEMA);
    for (types, sql) in PLANNED {
        assert!(!is_direct(&mut sessions[0], &inlined(sql, &arguments(types)[0])), "{sql}");
        for db in &mut sessions {
            db.run(&format!("DEALLOCATE ALL; PREPARE p ({types}) AS {sql}"));
        }
        for arguments in arguments(types) {
            let call = format!("EXECUTE p ({})", arguments.join(", "));
            let mut answers = sessions.each_mut().map(|db| answer(db, &call));
            answers.iter_mut().for_each(|answer| answer.sort());
            assert_eq!(answers[0], answers[1], "{sql}\n{call}");
        }
    }
}

#[test]
fn parameters_choose_what_is_read_at_every_execution() {
    let server = Server::start(FRESHET);
    let mut db = server.connect();
    db.run(SCHEMA);
    let mut explain = |sql: &str, values: [i64; 3]| {
        let statement = db.prepare(&format!("EXPLAIN ANALYZE {sql}")).unwrap();
        values.map(|value| {
            let lines = db.query(&statement, &[&value]).unwrap();
            lines.iter().map(|line| line.get::<_, &str>(0)).collect::<String>()
        })
    };
    let [few, many, again] = explain("SELECT * FROM t WHERE id <= $1::bigint", [124, 125, -3]);
    assert_eq!([few, again], ["Direct: output_rows=128", "Direct: output_rows=1"]);
    assert!(many.contains("access=range"), "{many}");
    let joined = "SELECT * FROM t JOIN counts ON id = k WHERE id = $1::bigint - 1";
    for plan in explain(joined, [1, 2, 3]) {
        assert_eq!(plan.matches("access=point, keys=1").count(), 2, "{plan}");
    }
}

#[test]
fn a_kept_plan_reads_the_instant_and_the_writes_of_its_transaction() {
    let server = Server::start(FRESHET);
    let (mut db, mut other) = (server.connect(), server.connect());
    db.run("CREATE TABLE t (id INT PRIMARY KEY, n INT); CREATE INDEX ON t (n)");
    db.run("INSERT INTO t VALUES (1, 5), (2, 5)");
    db.run(
        "PREPARE point AS SELECT id FROM t WHERE id IN ($1, 2, 3) AND n = 5;
         PREPARE span AS SELECT id FROM t WHERE id >= $1 AND n = 5;
         PREPARE indexed AS SELECT id FROM t WHERE n = $1 + 4;
         PREPARE planned AS SELECT DISTINCT id FROM t WHERE n = $1 + 4 ORDER BY 1;
         PREPARE clock AS SELECT now(); PREPARE clocks AS SELECT max(now()) FROM t",
    );
    let check = |db: &mut Connection, ids: &[&str]| {
        for name in ["point", "span", "indexed", "planned"] {
            assert_eq!(db.lines(&format!("EXECUTE {name} (1)")), ids, "{name}");
        }
        let times = db.lines("EXECUTE clock; EXECUTE clocks; SELECT now()");
        assert!(times.iter().all(|time| *time == times[2]), "{times:?}");
    };
    check(&mut db, &["1", "2"]);
    db.run("BEGIN ISOLATION LEVEL REPEATABLE READ");
    check(&mut db, &["1", "2"]);
    other.run("DELETE FROM t WHERE id = 2");
    check(&mut db, &["1", "2"]);
    db.run("INSERT INTO t VALUES (3, 5); UPDATE t SET n = 6 WHERE id = 1");
    check(&mut db, &["2", "3"]);
    db.run("ROLLBACK");
    check(&mut db, &["1"]);
}

#[test]
fn a_kept_plan_follows_definitions_settings_and_privileges() {
    let server = Server::start(FRESHET);
    let (mut db, mut admin) = (server.connect(), server.connect());
    admin.run(
        "CREATE SCHEMA other; CREATE ROLE bi;
         CREATE TABLE t (id INT PRIMARY KEY, ts TIMESTAMPTZ);
         CREATE TABLE other.t (ts TIMESTAMPTZ, id INT PRIMARY KEY);
         INSERT INTO t VALUES (1, '2020-01-01 23:00'); INSERT INTO other.t VALUES ('1999-09-09', 1)",
    );
    let statements = ["ts::date::text", "max(ts::date::text)"]
        .map(|day| db.prepare(&format!("SELECT {day} FROM t WHERE id = $1")).unwrap());
    let check = |db: &mut Connection, expected: Result<&str, SqlState>| {
        for statement in statements.iter().cycle().take(6) {
            let day = db.query_one(statement, &[&1_i32]).map(|row| row.get::<_, String>(0));
            assert_eq!(day.as_deref().map_err(|error| error.code().unwrap().clone()), expected);
        }
    };
    check(&mut db, Ok("2020-01-01"));
    db.run("SET TIME ZONE 'Asia/Tokyo'");
    check(&mut db, Ok("2020-01-02"));
    db.run("SET search_path = other");
    check(&mut db, Ok("1999-09-09"));
    db.run("SET ROLE bi");
    check(&mut db, Err(SqlState::INSUFFICIENT_PRIVILEGE));
    admin.run("GRANT SELECT ON other.t TO bi");
    check(&mut db, Ok("1999-09-09"));
    admin.run("REVOKE SELECT ON other.t FROM bi");
    check(&mut db, Err(SqlState::INSUFFICIENT_PRIVILEGE));
    db.run("RESET ROLE");
    admin.run("DROP TABLE other.t");
    check(&mut db, Err(SqlState::UNDEFINED_TABLE));
    admin.run("CREATE VIEW other.t AS SELECT id, ts + INTERVAL '1 day' AS ts FROM t");
    check(&mut db, Ok("2020-01-03"));
}

#[test]
fn a_direct_write_does_what_a_planned_one_does() {
    const WRITES: &[(&str, &str)] = &[
        ("bigint, text", "INSERT INTO w (id, n, s) VALUES ($1, 7, $2)"),
        ("int, numeric", "INSERT INTO w (id, x) VALUES ($1 + 10, $2), (20 / $1, -$2) RETURNING *"),
        ("int", "INSERT INTO w (id, n) SELECT id + 100, $1 FROM w WHERE id = $1 RETURNING twice"),
        ("int, int", "UPDATE w SET n = n / $2 + $1, id = id + $2 WHERE id = $1 RETURNING n, $2"),
        ("int", "INSERT INTO w (id) VALUES ($1 % 3) ON CONFLICT (id) DO UPDATE SET n = w.n + $1"),
        ("bigint", "DELETE FROM w WHERE id = $1 RETURNING 1 / id"),
    ];
    let servers = [Server::start(FRESHET), Server::start(FRESHET)];
    let mut sessions = [servers[0].connect(), session(&servers[1], "force_custom_plan")];
    let mut both = |sql: &str| {
        let [fast, slow] = sessions.each_mut().map(|db| answer(db, sql));
        assert_eq!(fast, slow, "{sql}");
        fast
    };
    both(
        "CREATE TABLE w (id INT PRIMARY KEY, n INT DEFAULT 1, s VARCHAR(8), x NUMERIC(4,2),
           recent BOOLEAN DEFAULT now() > '2020-01-01', twice INT GENERATED ALWAYS AS (2 * n))",
    );
    for (types, sql) in WRITES {
        both(&format!("DEALLOCATE ALL; PREPARE p ({types}) AS {sql}"));
        for arguments in arguments(types) {
            both(&format!("EXECUTE p ({})", arguments.join(", ")));
        }
        assert!(both("SELECT * FROM w WHERE recent").len() > 5, "{sql}");
    }
}

#[test]
fn a_repeated_read_by_key_keeps_to_its_transaction() {
    let server = Server::start(FRESHET);
    let (mut db, mut other) = (server.connect(), server.connect());
    db.run(
        "CREATE TABLE t (id INT PRIMARY KEY, n INT); INSERT INTO t VALUES (1, 10);
         CREATE VIEW v AS SELECT id, max(n) AS n FROM t GROUP BY id",
    );
    let [table, view] = ["t", "v"]
        .map(|name| db.prepare(&format!("SELECT 100 / n FROM {name} WHERE id = $1")).unwrap());
    let check = |db: &mut Connection, read, expected: Result<Option<i32>, SqlState>| {
        let found = db.query_opt(read, &[&1_i32]).map(|row| row.map(|row| row.get(0)));
        assert_eq!(found.map_err(|error| error.code().unwrap().clone()), expected);
    };
    for read in [&table, &view, &table, &view] {
        check(&mut db, read, Ok(Some(10)));
    }
    db.run("BEGIN ISOLATION LEVEL REPEATABLE READ");
    check(&mut db, &view, Ok(Some(10)));
    other.run("UPDATE t SET n = 20");
    check(&mut db, &table, Ok(Some(10)));
    db.run("COMMIT; BEGIN");
    check(&mut db, &view, Ok(Some(5)));
    db.run("DELETE FROM t");
    check(&mut db, &table, Ok(None));
    check(&mut db, &view, Err(SqlState::ACTIVE_SQL_TRANSACTION));
    check(&mut db, &table, Err(SqlState::IN_FAILED_SQL_TRANSACTION));
    db.run("ROLLBACK; UPDATE t SET n = 0");
    check(&mut db, &table, Err(SqlState::DIVISION_BY_ZERO));
    other.run("UPDATE t SET n = 50");
    other.run("ALTER TABLE t ADD COLUMN more TEXT DEFAULT 'x'");
    for read in [&table, &view, &table, &view] {
        check(&mut db, read, Ok(Some(2)));
    }
}

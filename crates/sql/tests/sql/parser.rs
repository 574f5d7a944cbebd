//! What the parser accepts, what it makes of it, and how it refuses the rest.

use std::time::Duration;

use freshet_sql::parse::Alteration;
use freshet_sql::{CopySource, Ddl, Fill, Listing, ObjectKind, StatementKind, parse};
use freshet_types::Error;
use sqlparser::ast::{self, Expr};

fn one(sql: &str) -> StatementKind {
    let mut statements = parse(sql).unwrap_or_else(|error| panic!("{sql}: {error}"));
    assert_eq!(statements.len(), 1, "{sql}");
    statements.remove(0).kind
}

fn error(sql: &str) -> Error {
    parse(sql).expect_err(sql)
}

/// `sql` as sqlparser prints it back.
fn printed(sql: &str) -> String {
    match one(sql) {
        StatementKind::Sql(statement) => statement.to_string(),
        other => panic!("{sql}: {other:?}"),
    }
}

/// The outermost operation of the expression `sql`.
fn expression(sql: &str) -> Expr {
    match one(&format!("ALTER STREAM s ADVANCE WATERMARK TO {sql}")) {
        StatementKind::AdvanceWatermark { to, .. } => *to,
        other => panic!("{other:?}"),
    }
}

#[test]
fn a_script_splits_at_semicolons_outside_strings_and_comments() {
    let script = ";; SELECT 'é;' ; -- a; b\n /* c; /* d; */ */ SELECT\n  $$;$$ -- e\n;FLUSH";
    let texts: Vec<_> = parse(script).unwrap().into_iter().map(|it| it.text).collect();
    assert_eq!(texts, ["SELECT 'é;'", "SELECT\n  $$;$$", "FLUSH"]);
    assert!(parse(" -- nothing\n;").unwrap().is_empty());
}

#[test]
fn create_stream_keeps_every_clause() {
    let StatementKind::Ddl(Ddl::CreateStream(create)) = one("create stream if not exists app.s (
           ts timestamp with time zone not null, n int default -1 not null, watermark text,
           twice int generated always as (n * 2) stored, at as proctime(),
           watermark for ts as ts - interval '5 seconds'
         ) with (Connector = 'socket', \"kafka.Acks\" = -1, a.b = on, paused)")
    else {
        panic!()
    };
    assert!(create.head.if_not_exists);
    let columns: Vec<_> = (create.columns.iter())
        .map(|column| {
            let fill = match &column.fill {
                Fill::None => String::new(),
                Fill::Default(expr) => format!("default {expr}"),
                Fill::Generated(expr) => format!("as {expr}"),
                Fill::ProcTime => "proctime".to_owned(),
            };
            format!("{}|{}|{fill}", column.name, column.not_null)
        })
        .collect();
    let expected = [
        "ts|true|",
        "n|true|default -1",
        "watermark|false|",
        "twice|false|as n * 2",
        "at|false|proctime",
    ];
    assert_eq!(columns, expected);
    assert_eq!(create.watermark.unwrap().1.to_string(), "ts - INTERVAL '5 seconds'");
    let options: Vec<_> = create.options.iter().map(|(k, v)| format!("{k}={v}")).collect();
    assert_eq!(options, ["connector=socket", "kafka.Acks=-1", "a.b=on", "paused=true"]);
}

#[test]
fn emit_is_a_clause_after_a_query_and_a_name_elsewhere() {
    for (query, emits) in [
        ("SELECT a FROM t EMIT ON WINDOW CLOSE", true),
        ("SELECT a FROM t GROUP BY a emit on window close", true),
        ("SELECT 1 EMIT ON WINDOW CLOSE", true),
        ("SELECT emit emit FROM t JOIN u emit ON true", false),
    ] {
        let StatementKind::Ddl(Ddl::CreateView(view)) = one(&format!("CREATE VIEW v AS {query}"))
        else {
            panic!()
        };
        assert_eq!(view.emit_on_close, emits, "{query}");
        assert!(!view.query.to_string().contains("EMIT"), "{query}");
    }
}

#[test]
fn short_statements() {
    assert!(matches!(one("SHOW MATERIALIZED VIEWS"), StatementKind::Show(Listing::Views)));
    assert!(matches!(
        one("SHOW CREATE STREAM s"),
        StatementKind::ShowCreate { kind: ObjectKind::Stream, .. }
    ));
    assert!(matches!(one("EXPLAIN VIEW a.v"), StatementKind::ExplainView(_)));
    assert!(matches!(
        one("EXPLAIN CREATE VIEW v AS SELECT 1"),
        StatementKind::ExplainCreateView(_)
    ));
    assert!(matches!(
        one("ALTER STREAM IF EXISTS s PAUSE"),
        StatementKind::Ddl(Ddl::Alter { if_exists: true, change: Alteration::SetPaused(true), .. })
    ));
    assert!(matches!(
        one("DROP MATERIALIZED VIEW a, b.c CASCADE"),
        StatementKind::Ddl(Ddl::Drop { kind: ObjectKind::View, names, cascade: true, .. })
            if names.len() == 2
    ));
    assert_eq!(printed("SHOW TIME ZONE"), "SHOW timezone");
    assert_eq!(printed("ABORT"), "ROLLBACK");
    assert_eq!(printed("TABLE a UNION TABLE b"), "SELECT * FROM a UNION SELECT * FROM b");
    assert_eq!(printed("SELECT 'a'\n'b'"), "SELECT 'ab'");
    assert_eq!(
        printed("SELECT t.end, interval, line FROM t"),
        "SELECT t.end, interval, line FROM t"
    );
}

#[test]
fn spellings_that_sqlparser_misreads() {
    for (written, meant) in [
        ("a ISNULL", "a IS NULL"),
        ("a>=-1, a<>-+1, a<=-1, a<-1, j->-1", "a >= -1, a <> -+1, a <= -1, a < -1, j -> -1"),
        ("trim(LEADING FROM a), trim(FROM a)", "TRIM(LEADING ' ' FROM a), TRIM(' ' FROM a)"),
        ("pg_catalog.int4 '1'", "pg_catalog.int4 '1'"),
        ("top, a view FROM ONLY t sample", "top, a AS view FROM t sample"),
    ] {
        assert_eq!(printed(&format!("SELECT {written}")), format!("SELECT {meant}"));
    }
    for foreign in ["1x", "1 == 1", "TOP 1 a", "a FROM t SORT BY a", "a FROM t SETTINGS b = 1"] {
        assert_eq!(error(&format!("SELECT {foreign}")).state().code(), "42601", "{foreign}");
    }
}

#[test]
fn subscribe_in_three_forms_and_fetch() {
    assert!(matches!(one("SUBSCRIBE v"), StatementKind::Subscribe(it) if it.snapshot));
    assert!(matches!(
        one("COPY (SUBSCRIBE v WITH (snapshot = false)) TO STDOUT (FORMAT csv)"),
        StatementKind::CopySubscribe { subscribe, options }
            if !subscribe.snapshot && options.get("format") == Some("csv")
    ));
    assert!(matches!(
        one("DECLARE C NO SCROLL CURSOR WITH HOLD FOR SUBSCRIBE v"),
        StatementKind::DeclareSubscribe { cursor, hold: true, .. } if cursor == "c"
    ));
    assert!(matches!(
        one("DECLARE c CURSOR FOR SELECT 1"),
        StatementKind::Sql(it) if matches!(*it, ast::Statement::Declare { .. })
    ));
    for (sql, expected) in [
        ("FETCH c", (Some(1), None)),
        ("FETCH NEXT FROM c", (Some(1), None)),
        ("FETCH FORWARD 20 IN c", (Some(20), None)),
        ("FETCH ALL c WITH (timeout = '1.5 s')", (None, Some(Duration::from_millis(1500)))),
    ] {
        let StatementKind::Fetch { cursor, count, timeout, .. } = one(sql) else { panic!("{sql}") };
        assert_eq!((cursor.as_str(), (count, timeout)), ("c", expected));
    }
    assert_eq!(error("FETCH -1 FROM c").state().code(), "55000");
    assert_eq!(
        error("SUBSCRIBE v WITH (snapshto)").hint(),
        Some("Perhaps you meant \"snapshot\".")
    );
}

#[test]
fn both_syntaxes_of_copy_give_the_same_options() {
    let options = |sql: &str| match one(sql) {
        StatementKind::CopyFrom { options, columns, .. }
        | StatementKind::CopyTo { options, source: CopySource::Relation { columns, .. } } => {
            assert_eq!(columns.len(), 2);
            options
        }
        other => panic!("{other:?}"),
    };
    assert_eq!(
        options(
            "COPY  t ( a, b ) FROM STDIN with csv header delimiter as E'\\t' null '' \
             force not null a, B"
        ),
        options(
            "COPY t (a, b) FROM STDIN (FORMAT CSV, HEADER, DELIMITER '\t', NULL '', \
             FORCE_NOT_NULL (a, b))"
        ),
    );
    assert_eq!(
        options("COPY BINARY t (a, b) TO STDOUT"),
        options("COPY t (a, b) TO STDOUT (FORMAT 'binary')")
    );
    assert_eq!(parse("COPY t FROM STDIN; SELECT 1").unwrap().len(), 2);
}

#[test]
fn operators_bind_as_in_postgresql() {
    let top = |sql| match expression(sql) {
        Expr::BinaryOp { op, .. } => op.to_string(),
        other => panic!("{sql}: {other:?}"),
    };
    assert_eq!(top("a IS DISTINCT FROM b AND c"), "AND");
    assert_eq!(top("a IS NOT DISTINCT FROM b + 1 OR c"), "OR");
    assert_eq!(top("-2 ^ 2"), "^");
    assert_eq!(top("true = a ~ 'b'"), "=");
    assert!(matches!(expression("-a::int"), Expr::UnaryOp { .. }));
}

#[test]
fn syntax_errors_point_at_the_token() {
    // The caret marks the position, and is not part of the statement.
    for (marked, near) in [
        ("^SELEC 1", "SELEC"),
        ("SELECT 'é', 1 +\n ^FROM t", "FROM"),
        ("SELECT a, ^FROM t", "FROM"),
        ("SELECT 1; SELECT 1 + ^;", ";"),
        ("SELECT * FROM t WHERE ^GROUP BY a", "GROUP"),
        ("SELECT * FROM (SELECT 1, (2 + ^) FROM t) x", ")"),
        ("SELECT 1 a ^b", "b"),
        ("SELECT 'a' ^'b'", "'b'"),
        ("EXPLAIN SELECT 1 + ^, 2", ","),
        ("CREATE TABLE t (a int,^)", ")"),
        ("CREATE TABLE t (^order int)", "order"),
        ("CREATE TABLE t (a int ^AUTO_INCREMENT)", "AUTO_INCREMENT"),
        ("CREATE VIEW v AS SELECT 1 EMIT ON WINDOW ^OPEN", "OPEN"),
        ("DROP TABLE t RESTRICT ^CASCADE", "CASCADE"),
    ] {
        let error = error(&marked.replace('^', ""));
        assert_eq!(error.message(), format!("syntax error at or near \"{near}\""), "{marked}");
        assert_eq!(
            error.position(),
            marked.chars().position(|c| c == '^').map(|it| it + 1),
            "{marked}"
        );
        assert_eq!(error.state().code(), "42601");
    }
    let end = error("SELECT (1 + ");
    assert_eq!((end.message(), end.position()), ("syntax error at end of input", Some(13)));
    let open = error("SELECT 1, 'abc");
    assert_eq!(open.message(), "unterminated quoted string at or near \"'abc\"");
    assert_eq!(open.position(), Some(11));
}

#[test]
fn what_would_be_ignored_is_refused_by_name() {
    for (sql, named) in [
        ("CREATE OR REPLACE TABLE t (a int)", "CREATE OR REPLACE"),
        ("REFRESH MATERIALIZED VIEW v WITH NO DATA", "WITH NO DATA"),
        ("CREATE INDEX ON t (lower(a))", "an index on an expression"),
        ("CREATE UNIQUE INDEX ON t (a)", "CREATE UNIQUE INDEX"),
        ("DROP SEQUENCE s", "DROP SEQUENCE"),
        ("CREATE TEMP TABLE t (a int)", "CREATE TEMP"),
        ("CREATE TABLE t AS SELECT 1", "CREATE TABLE … AS"),
        ("CREATE TABLE t (a int UNIQUE)", "UNIQUE"),
        ("CREATE TABLE t (a int REFERENCES u)", "REFERENCES"),
        ("CREATE TABLE t (a int, CONSTRAINT c CHECK (a > 0))", "CHECK"),
        ("CREATE TABLE t (a int, PRIMARY KEY (a) DEFERRABLE)", "DEFERRABLE"),
        ("CREATE TABLE t (a int GENERATED ALWAYS AS IDENTITY)", "IDENTITY"),
        ("CREATE TABLE t (a int) PARTITION BY RANGE (a)", "PARTITION BY"),
        ("CREATE VIEW v AS SELECT 1 WITH NO DATA", "WITH NO DATA"),
        ("ALTER TABLE t DROP COLUMN b", "ALTER TABLE … DROP"),
        ("COPY t FROM 'rows.csv'", "file on the server"),
        ("COPY t TO PROGRAM 'cat'", "PROGRAM"),
        ("COPY t FROM STDIN WHERE a > 0", "WHERE"),
        ("SELECT * FROM t TABLESAMPLE SYSTEM (1)", "TABLESAMPLE"),
        ("SELECT * FROM s JOIN v FOR SYSTEM_TIME AS OF now() ON true", "FOR SYSTEM_TIME"),
        ("SELECT (SELECT a FROM t FOR UPDATE)", "FOR UPDATE"),
        ("SELECT 1 INTO t", "SELECT INTO"),
        ("SELECT * FROM t WITH (NOLOCK)", "WITH (…)"),
        ("DELETE FROM t LIMIT 1", "LIMIT"),
    ] {
        let error = error(sql);
        assert_eq!(error.state().code(), "0A000", "{sql}: {error}");
        assert!(error.message().contains(named), "{sql}: {error}");
    }
}

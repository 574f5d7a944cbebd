//! `freshet run`: reading scripts and printing results.

use freshet_harness::Server;

use super::shell::Shell;

#[test]
fn results_look_as_in_psql() {
    let script = r"
        CREATE TABLE t (n INT, name TEXT, cost NUMERIC(6,2));
        INSERT INTO t VALUES (1, 'ada', 0.25), (200, NULL, NULL), (3, '世界', 10),
            (4, E'two\nlines', 1), (5, E'a\tb\001', 2);
        SELECT * FROM t ORDER BY n;
        SELECT name FROM t WHERE n = 1;
        SELECT name, n FROM t WHERE false;
        COPY (SELECT n, name FROM t WHERE n = 1) TO STDOUT (FORMAT csv);";
    let shell = Shell::new();
    let psql = String::from_utf8(Server::start(crate::FRESHET).psql(&[], script).stdout).unwrap();
    let expected: String = psql.lines().map(|line| format!("{}\n", line.trim_end())).collect();
    assert!(expected.contains("(5 rows)"), "{expected}");
    assert_eq!(shell.script(script).succeeded(), expected);
    assert_eq!(shell.count("tmp"), 0, "the temporary database is removed");
}

#[test]
fn a_long_result_has_one_heading_and_every_row() {
    let ended = Shell::new().script("SELECT * FROM generate_series(1, 120000) AS numbers (n)");
    let lines: Vec<_> = ended.succeeded().lines().map(str::trim).collect();
    assert_eq!((lines[0], lines[120_001], lines[120_002]), ("n", "120000", "(120000 rows)"));
}

#[test]
fn only_a_real_semicolon_ends_a_statement() {
    let ended = Shell::new().script(
        r#"-- it's a comment; still
        /* a /* nested; */ comment's end; */ ;;
        COPY (SELECT 'a;''b', E'c\';', '\', $$d;'$$, $x$ $$; $x$ AS ";", 1 AS a$b$) TO STDOUT CSV;
        COPY (SELECT 'last') TO STDOUT -- with no semicolon"#,
    );
    assert_eq!(ended.succeeded(), "a;'b,c';,\\,d;', $$; ,1\nlast\n");
}

#[test]
fn a_script_means_the_same_however_it_was_saved() {
    let script = "-- é\nCREATE TABLE t (s TEXT);\nCOPY t FROM STDIN;\né\n\\.\n\
                  COPY (SELECT s, 'a\nb' FROM t) TO STDOUT;\n";
    let marked = format!("\u{feff}{}", script.replace('\n', "\r\n"));
    let shell = Shell::new();
    for bytes in [
        script.into(),
        script.replace('\n', "\r").into_bytes(),
        marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        marked.into_bytes(),
    ] {
        assert_eq!(shell.script(bytes).succeeded(), "CREATE TABLE\nCOPY 1\né\ta\\nb\n");
    }
    shell.script(b"SELECT 1;\nSELECT '\xe9';").refused("s.sql:2: byte 0xe9 is not UTF-8");
}

#[test]
fn copy_reads_inline_rows_or_else_standard_input() {
    let shell = Shell::new();
    let create = "CREATE TABLE t (s TEXT);\n";
    let inline = "COPY t FROM stdin; COPY t FROM stdin; -- both\nit's; data\n\\.\n/* too\n\\.\n";
    shell.write("s.sql", format!("{create}{inline}COPY t FROM STDIN;\nCOPY t TO STDOUT;"));
    assert_eq!(
        shell.start_with_input("run s.sql", "piped\n").wait().succeeded(),
        "CREATE TABLE\nCOPY 1\nCOPY 1\nCOPY 1\nit's; data\n/* too\npiped\n"
    );

    let unterminated = format!("{create}COPY t FROM STDIN;\none\ntwo\n");
    let piped = shell.start_with_input("run -", &unterminated).wait();
    assert_eq!(piped.succeeded(), "CREATE TABLE\nCOPY 2\n");
    shell.script(unterminated).failed("s.sql:3:").failed("a line holding only \\.");
}

#[test]
fn an_error_points_at_its_line_and_ends_the_script() {
    let shell = Shell::new();
    let ended =
        shell.script("CREATE TABLE t (n INT);\nSELECT 'é',\n  n FROM missing;\nDROP TABLE t;");
    assert_eq!(ended.failed("freshet: s.sql:3:10: ERROR 42P01: ").stdout, "CREATE TABLE\n");
    ended.failed("\nLINE 3:   n FROM missing;\n                 ^\n");

    let ended = shell.script("CREATE TABLE t (n INT);\n\n\\timing\n");
    assert_eq!(ended.failed("s.sql:3:").failed("psql").stdout, "", "nothing runs");
    shell.script("SELECT 1;\n/* never closed").failed("s.sql:2:").failed("ERROR 42601");
    shell.script("SELECT '世界', nothing").failed("s.sql:1:14: ").failed(&format!("\n{:>24}", "^"));
    shell.script("SELECT 1;\n-- why\nSELECT 1 / 0;").failed("s.sql:3: ERROR 22012");
    shell.script("SELECT 1;\nBEGIN;\nSELECT 2;").refused("s.sql:2: this transaction has no COMMIT");
    shell.run("run missing.sql").refused("cannot read missing.sql");
}

#[test]
fn a_data_directory_keeps_what_ran_before_an_error() {
    let shell = Shell::new();
    let run = |script| shell.start_with_input("run - --data d", script).wait();
    run("CREATE TABLE t (n INT); INSERT INTO t VALUES (1); INSERT INTO t VALUES ('x')")
        .failed("22P02");
    assert_eq!(run("COPY t TO STDOUT").succeeded(), "1\n");
}

#[test]
fn subscribe_prints_until_ctrl_c() {
    let shell = Shell::new();
    for subscribe in ["SUBSCRIBE t", "COPY (SUBSCRIBE t) TO STDOUT"] {
        let script =
            format!("CREATE TABLE t (s TEXT); INSERT INTO t VALUES ('hello'); {subscribe}");
        let mut running = shell.start_with_input("run -", &script);
        running.wait_for("hello");
        running.stop("INT").succeeded();
        assert_eq!(shell.count("tmp"), 0);
    }
}

#[test]
fn a_query_waits_for_the_sources_and_the_end_for_the_sinks() {
    let shell = Shell::new();
    shell.write("in.csv", (1..=5000).map(|n| format!("{n}\n")).collect::<String>());
    let ended = shell.script(
        "CREATE STREAM s (n INT) WITH (connector = 'file', path = 'in.csv', format = 'csv');
         COPY (SELECT count(*) FROM s) TO STDOUT;
         CREATE SINK big AS SELECT n FROM s WHERE n > 4998
           WITH (connector = 'file', path = 'out', format = 'csv');",
    );
    assert_eq!(ended.succeeded(), "CREATE STREAM\n5000\nCREATE SINK\n");
    let files = std::fs::read_dir(shell.path("out")).unwrap();
    let written: String =
        files.filter_map(|file| std::fs::read_to_string(file.unwrap().path()).ok()).collect();
    assert_eq!(written, "4999\n5000\n");
}

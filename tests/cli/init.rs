//! `--init` runs once, and half a run is neither skipped nor repeated.

use super::shell::Shell;

const SERVE: &str = "serve --init init.sql";
const GOOD: &str = "CREATE TABLE t (n INT);\nINSERT INTO t VALUES (1);\n";

/// Says when it has come to a statement that takes for ever.
const STUCK: &str = "DROP TABLE IF EXISTS halfway;\n\
                     SELECT max(n) FROM generate_series(1, 1000000000000) AS numbers (n);";

fn rows_after_start(shell: &Shell, line: &str) -> i64 {
    shell.start(line).connect().integer("SELECT count(*) FROM t")
}

#[test]
fn the_same_command_line_restarts_the_server() {
    let shell = Shell::new();
    shell.write("init.sql", GOOD);
    assert_eq!(rows_after_start(&shell, SERVE), 1);
    assert_eq!(rows_after_start(&shell, SERVE), 1);
}

#[test]
fn a_failed_script_leaves_a_new_directory_empty() {
    let shell = Shell::new();
    for mistake in
        ["SELEC;", "SELECT * FROM missing;", "SUBSCRIBE t;", "BEGIN;", "COPY t FROM STDIN;"]
    {
        shell.write("init.sql", format!("{GOOD}{mistake}"));
        shell.run(SERVE).failed("init.sql:3:").failed("Nothing was kept");
        assert_eq!(shell.count("freshet-data"), 0);
    }
    shell.write("init.sql", GOOD);
    assert_eq!(rows_after_start(&shell, SERVE), 1);
}

#[test]
fn a_failed_script_never_costs_an_older_directory_its_data() {
    let shell = Shell::new();
    shell.write("s.sql", GOOD);
    shell.run("run s.sql --data freshet-data").succeeded();
    shell.write("init.sql", "INSERT INTO t VALUES (2); SELEC");
    shell.run(SERVE).failed("42601");
    shell.write("init.sql", "INSERT INTO t VALUES (2); SELECT * FROM missing");
    shell.run(SERVE).failed("42P01");
    shell.run(SERVE).refused("stopped half-way");
    assert_eq!(rows_after_start(&shell, "serve"), 2);
}

#[test]
fn a_script_that_was_killed_is_reported_at_the_next_start() {
    let shell = Shell::new();
    shell.write("init.sql", format!("{GOOD}{STUCK}"));
    let mut server = shell.start(SERVE);
    server.wait_for("halfway");
    server.stop("KILL");
    shell.run(SERVE).refused("stopped half-way");
    let mut server = shell.start("serve");
    server.wait_for("did not finish");
    assert_eq!(server.connect().integer("SELECT count(*) FROM t"), 1);
}

#[test]
fn a_script_that_was_interrupted_starts_afresh() {
    let shell = Shell::new();
    shell.write("init.sql", format!("{GOOD}{STUCK}"));
    let mut server = shell.start(SERVE);
    server.wait_for("halfway");
    assert_eq!(server.stop("TERM").status, Some(130));
    shell.write("init.sql", GOOD);
    assert_eq!(rows_after_start(&shell, SERVE), 1);
}

//! psql's backslash commands and its tab completion.

use std::io::Write;
use std::process::{Command, Stdio};

use freshet_harness::Server;

use super::{reference, server};

/// What psql prints for `command`, which must succeed.
fn describe(mut psql: Command, command: &str) -> String {
    let output = psql.args(["-A", "-c", command]).output().expect("psql is installed");
    let complaint = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success() && complaint.is_empty(), "{command}: {complaint}");
    String::from_utf8(output.stdout).unwrap()
}

#[track_caller]
fn assert_shows(server: &Server, command: &str, lines: &[&str]) {
    let shown = describe(server.psql_command(), command);
    for line in lines {
        assert!(shown.lines().any(|shown| shown == *line), "{command} lacks {line}\n{shown}");
    }
}

#[test]
fn commands_print_what_they_print_for_postgres() {
    let (server, (_postgres, url)) = (server(), reference());
    let commands = r#"\l freshet, \dn+ sales, \d, \dt, \dt sales.*, \dv+, \di, \df, \da, \du analysts, \du+ bi,
        \dp, \d+ accounts, \d+ every_type, \d sales.orders, \d "Odd name", \d rich, \d+ accounts_pkey,
        \d accounts_by_name, \dT, \dD, \ddp"#;
    for command in commands.split(',').map(str::trim) {
        let mut theirs = Command::new("psql");
        theirs.args(["-X", &url]);
        assert_eq!(
            describe(server.psql_command(), command),
            describe(theirs, command),
            "{command}"
        );
    }
}

#[test]
fn streams_are_tables_and_stored_views_are_views() {
    let server = server();
    server.connect().run(
        "CREATE STREAM clicks (name TEXT NOT NULL, ts TIMESTAMPTZ AS PROCTIME());
         CREATE STREAM names AS SELECT name FROM clicks;
         CREATE MATERIALIZED VIEW counts AS SELECT name, count(*) FROM clicks GROUP BY name;
         CREATE SINK nowhere FROM counts WITH (connector = 'blackhole');
         ALTER STREAM clicks RENAME TO events",
    );
    let kinds = ["public|events|table|freshet", "public|names|table|freshet", "(7 rows)"];
    assert_shows(&server, r"\d", &[&kinds[..], &["public|counts|view|freshet"]].concat());
    let time = "ts|timestamp with time zone||not null|generated always as (proctime()) stored";
    assert_shows(&server, r"\d events", &["name|text||not null|", time]);
    let query = " SELECT name, count(*) FROM events AS clicks GROUP BY name;";
    assert_shows(&server, r"\d+ counts", &["count|bigint||||plain|", query]);
    assert_shows(&server, r"\dn", &["freshet|freshet", "public|freshet", "sales|freshet"]);
    assert_shows(&server, r"\dv freshet.*", &["freshet|rejected_rows|view|freshet"]);
    assert_shows(&server, r"\du", &["freshet|Superuser, Create role|{}", "bi||{analysts}"]);
    assert_shows(&server, r"\dt+ events", &["public|events|table|freshet|permanent|heap|0 bytes|"]);
    assert_shows(&server, r"\sf plus", &[" STRICT", "RETURN $1 + $2"]);
}

/// psql completes only on a terminal, which `script` gives it. Its log shows what each line became.
#[test]
fn tab_completes_names() {
    let typed = [
        ("SELECT 1 FROM every_\t;", "SELECT 1 FROM every_type ;"),
        ("SELECT 2 FROM sal\tord\t;", "SELECT 2 FROM sales.orders ;"),
        ("SELECT 3 FROM \"Od\t;", "SELECT 3 FROM \"Odd name\" ;"),
        ("UPDATE accounts SET bal\t= 1;", "UPDATE accounts SET balance = 1;"),
        ("SHOW statement_t\t;", "SHOW statement_timeout ;"),
        ("GRANT SELECT ON rich TO anal\t;", "GRANT SELECT ON rich TO analysts ;"),
        ("ALTER TABLE every_type ADD COLUMN z jsonb\t;", "ADD COLUMN z jsonb ;"),
        ("DROP INDEX accounts_b\t;", "DROP INDEX accounts_by_name ;"),
        ("DROP FUNCTION add_\t;", "DROP FUNCTION add_tax ;"),
        ("DROP VIEW ri\t;", "DROP VIEW rich ;"),
        ("DROP SCHEMA sal\tCASCADE;", "DROP SCHEMA sales CASCADE;"),
    ];
    let (server, log) = (server(), tempfile::NamedTempFile::new().unwrap());
    let port = server.port();
    let psql = format!("psql -X -h 127.0.0.1 -p {port} -U freshet -P pager=off -L \"$LOG\"");
    let mut terminal = Command::new("script")
        .args(["-qec", &psql, "/dev/null"])
        .envs([("TERM", "dumb"), ("INPUTRC", "/dev/null"), ("PSQL_HISTORY", "/dev/null")])
        .env("LOG", log.path())
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .expect("script is installed");
    // It stays open until psql has quit, since `script` would pass the end of input on at once.
    let mut keyboard = terminal.stdin.take().unwrap();
    for keys in typed.iter().map(|(keys, _)| *keys).chain([r"\q"]) {
        writeln!(keyboard, "{keys}").unwrap();
    }
    let screen = String::from_utf8(terminal.wait_with_output().unwrap().stdout).unwrap();
    let sent = std::fs::read_to_string(log.path()).unwrap();
    for (_, completed) in typed {
        assert!(sent.contains(completed), "psql did not send {completed}\n{screen}");
    }
}

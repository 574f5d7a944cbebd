//! What holds of a reference table on either SQL server.

use freshet_harness::mysql::Mysql;
use freshet_harness::{Postgres, Server};

use super::{Sql, becomes, shows, sorted};
use crate::FRESHET;

#[test]
fn in_mysql() {
    check(&mut Mysql::start());
}

#[test]
fn in_postgres() {
    check(&mut Postgres::start());
}

fn check(source: &mut impl Sql) {
    let mut server = Server::start(FRESHET);
    follows_its_source_and_outlives_it(&mut server, source);
    a_partial_refresh_changes_nothing(&server, source);
    a_failed_first_load_leaves_no_table(&server, source);
}

fn follows_its_source_and_outlives_it(server: &mut Server, source: &mut impl Sql) {
    const ROWS: &str = "SELECT * FROM blacklist";
    source.query(
        "CREATE TABLE blocked (note TEXT, level INT, NAME VARCHAR(20) PRIMARY KEY);
         INSERT INTO blocked VALUES ('x', 1, 'ada'), ('y', NULL, 'bob'), ('z', 3, 'eve')",
    );
    let mut client = server.connect();
    client.run(&format!(
        "CREATE TABLE blacklist (name TEXT PRIMARY KEY, level INT, blocked BOOLEAN DEFAULT true)
         WITH ({}, table = 'blocked', refresh = '50 milliseconds')",
        source.options()
    ));
    assert_eq!(sorted(client.lines(ROWS)), ["ada|1|t", "bob|NULL|t", "eve|3|t"]);

    client.run("BEGIN; DECLARE changes CURSOR FOR SUBSCRIBE blacklist WITH (snapshot = false)");
    assert!(client.lines("FETCH 1 FROM changes WITH (timeout = '1 millisecond')").is_empty());
    source.query(
        "BEGIN; DELETE FROM blocked WHERE name = 'ada';
         UPDATE blocked SET level = 2 WHERE name = 'bob';
         INSERT INTO blocked VALUES ('', 4, 'zed'); COMMIT",
    );
    let mut changes = Vec::new();
    while changes.len() < 4 {
        changes.extend(client.rows("FETCH 10 FROM changes"));
    }
    assert!(changes.iter().all(|change| change[0] == changes[0][0]), "{changes:?}");
    let changes = sorted(changes.iter().map(|change| change[1..4].join("|")).collect());
    assert_eq!(changes, ["-1|ada|1", "-1|bob|NULL", "1|bob|2", "1|zed|4"]);

    source.stop();
    server.crash_and_restart();
    let mut client = server.connect();
    shows(&mut client, "blacklist", "retrying", "connection to");
    assert_eq!(sorted(client.lines(ROWS)), ["bob|2|t", "eve|3|t", "zed|4|t"]);
    source.resume();
    source.query("DELETE FROM blocked");
    becomes(|| client.lines(ROWS), [""; 0]);
    shows(&mut client, "blacklist", "running", "");
    client.run("DROP TABLE blacklist");
}

fn a_partial_refresh_changes_nothing(server: &Server, source: &impl Sql) {
    const ROWS: &str = "SELECT * FROM limits";
    const GOOD: [&str; 2] = ["1|10|NULL", "2|20|NULL"];
    source.query(
        "CREATE TABLE given (id INT, amount TEXT); INSERT INTO given VALUES (1, '10'), (2, '20');
         CREATE TABLE notes (id INT, note TEXT); INSERT INTO notes VALUES (9, 'a'), (9, 'b')",
    );
    let mut client = server.connect();
    client.run(&format!(
        "CREATE TABLE limits (id INT PRIMARY KEY, amount INT NOT NULL, note TEXT)
         WITH ({}, refresh = '50 milliseconds', max_bytes = 1000, allow_empty = false,
               query = 'SELECT *, (SELECT note FROM notes n WHERE n.id = g.id) AS note
                        FROM given g;')",
        source.options()
    ));
    let faults = [
        ("(3, 'many')", "row 3, column \"amount\": invalid input syntax"),
        ("(3, NULL)", "not-null"),
        ("(2, '21')", "duplicate key {\"id\": 2}"),
        ("(9, '90')", "ubquery"),
        ("(3, concat(repeat('0', 1000), '1'))", "more than 1000 bytes"),
    ];
    for (row, words) in faults {
        source.query(&format!(
            "BEGIN; DELETE FROM given; INSERT INTO given VALUES (1, '11'), (2, '20'), {row}; COMMIT"
        ));
        shows(&mut client, "limits", "retrying", words);
        assert_eq!(sorted(client.lines(ROWS)), GOOD);
    }
    source.query("DELETE FROM given");
    shows(&mut client, "limits", "retrying", "no rows");
    assert_eq!(sorted(client.lines(ROWS)), GOOD);
    source.query("INSERT INTO given VALUES (5, '50')");
    becomes(|| client.lines(ROWS), ["5|50|NULL"]);
}

fn a_failed_first_load_leaves_no_table(server: &Server, source: &impl Sql) {
    let mut client = server.connect();
    let mut state = |definition: &str, options: &str| {
        let create = format!("CREATE {definition} WITH ({}, {options})", source.options());
        client.error(&create).code().code().to_owned()
    };
    assert_eq!(state("TABLE t (id INT)", "table = 'missing'"), "42P01");
    assert_eq!(state("TABLE t (id INT, other INT)", "table = 'given'"), "42703");
    assert_eq!(state("TABLE t (id INT)", "table = 'given', query = 'SELECT 1'"), "22023");
    assert_eq!(state("TABLE t (id INT)", "table = 'a.b.c'"), "22023");
    assert_eq!(state("TABLE t (id INT)", "query = 'SELECT 1 AS id, 2 AS id'"), "42702");
    assert_eq!(state("STREAM t (id INT)", "table = 'given'"), "0A000");
    state("TABLE t (id INT)", "query = 'DELETE FROM given RETURNING id'");
    state("TABLE t (id INT)", "query = 'SELECT 1 AS id; DELETE FROM given'");
    assert_eq!(source.query("SELECT id FROM given"), ["5"]);
    assert_eq!(client.error("SELECT * FROM t").code().code(), "42P01");
}

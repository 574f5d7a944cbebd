//! The memory budget: what outgrows its share spills, waits or fails, and nothing else suffers.
//!
//! Rows are wide, which fills memory at little cost. The limits are those of the least budget.

mod machine;
mod stalls;
mod views;

use std::fs;

use freshet_harness::{Server, eventually};
use postgres::error::SqlState;

use crate::{FRESHET, LEAST_MEMORY};

const MB: u64 = 1 << 20;

fn small_server() -> Server {
    Server::start_with(FRESHET, &["--workers", "2", "--memory", LEAST_MEMORY])
}

/// A query for so many megabytes of rows `(n, x)`, 100 to each, no two of them alike.
fn megabytes(first: u64, count: u64) -> String {
    let (first, last) = (first * 100 + 1, (first + count) * 100);
    format!("SELECT n, n || repeat('x', 10480) AS x FROM generate_series({first}, {last}) AS g (n)")
}

/// The size in a line of a file such as `/proc/meminfo`.
fn size_in(path: &str, field: &str) -> u64 {
    let text = fs::read_to_string(path).unwrap();
    let size = text.lines().find_map(|line| line.strip_prefix(field)).unwrap();
    size.trim_matches(|it: char| !it.is_ascii_digit()).parse::<u64>().unwrap() * 1024
}

/// The resident memory of the server, less the pages of its program.
fn resident(server: &Server) -> u64 {
    size_in(&format!("/proc/{}/status", server.pid()), "RssAnon")
}

#[test]
fn the_default_is_at_most_half_of_the_machine_and_too_little_gets_a_warning() {
    let log = Server::start(FRESHET).log();
    let (_, budget) = log.split_once("the memory budget is ").unwrap();
    let budget: u64 = budget.split(' ').next().unwrap().parse().unwrap();
    assert!(0 < budget && budget * MB <= size_in("/proc/meminfo", "MemTotal") / 2, "{log}");
    assert!(small_server().log().contains("may use more than --memory 16MB: it needs 256MB"));
}

#[test]
fn a_big_sort_spills_and_a_big_join_fails_alone() {
    let server = small_server();
    let (mut db, mut other) = (server.connect(), server.connect());
    db.run("CREATE STREAM s (n INT, x TEXT)");
    db.run(
        "INSERT INTO s SELECT n, n || repeat('x', 200) FROM generate_series(1, 250000) AS g (n)",
    );
    db.run("BEGIN; DECLARE c CURSOR FOR SELECT n, x FROM s ORDER BY n DESC");
    assert_eq!(db.rows("FETCH 1 FROM c")[0][0], "250000");
    let mut folders = fs::read_dir(server.data_dir().join("scratch")).unwrap().flatten();
    assert!(folders.any(|it| fs::read_dir(it.path()).is_ok_and(|files| files.count() > 0)));

    let error = other.error("SELECT count(*) FROM s JOIN s AS t USING (x)");
    assert_eq!(error.code(), &SqlState::OUT_OF_MEMORY);
    assert!(error.detail().unwrap().contains("--memory"), "{error:?}");
    assert_eq!(other.lines("SELECT n FROM s WHERE n < 3 ORDER BY x DESC"), ["2", "1"]);
    db.run("MOVE 249998 FROM c");
    assert_eq!(db.rows("FETCH ALL FROM c")[0][0], "1");
}

#[test]
fn an_idle_server_gives_its_caches_back() {
    let server = Server::start_with(FRESHET, &["--workers", "2", "--memory", "2GB"]);
    let mut db = server.connect();
    db.run(
        "CREATE STREAM s (n INT, x TEXT) WITH (retention = 'none');
         CREATE VIEW v AS SELECT count(DISTINCT x) FROM s",
    );
    let empty = resident(&server);
    db.run(&format!("INSERT INTO s {}", megabytes(0, 64)));
    assert!(resident(&server) > empty + 64 * MB);
    eventually(|| resident(&server) < empty + 32 * MB);
    db.run(&format!("INSERT INTO s {}", megabytes(63, 2)));
    assert_eq!(db.integer("TABLE v"), 6500);
}

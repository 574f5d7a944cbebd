//! Those who stop reading, or leave a transaction open, hold up no writer and only so much memory.

use std::fs;
use std::net::TcpListener;

use freshet_harness::{Connection, Server, eventually};
use postgres::error::SqlState;

use super::{MB, megabytes, resident, small_server};
use crate::wire::raw::{self, Raw};

const STREAM: &str = "CREATE STREAM s (n INT, x TEXT)";

/// Writes far more to `s` than the server may then hold.
fn flood(server: &Server, db: &mut Connection) {
    let before = resident(server);
    (0..50).for_each(|part| db.run(&format!("INSERT INTO s {}", megabytes(4 * part, 4))));
    eventually(|| resident(server) < before + 100 * MB);
}

#[test]
fn a_client_that_does_not_read_its_result_holds_a_part_of_it() {
    let server = small_server();
    let (mut db, mut client) = (server.connect(), Raw::connect(&server));
    db.run(STREAM);
    let before = resident(&server);
    let endless = "SELECT n, repeat('x', 500) FROM generate_series(1, 1000000000) AS g (n)";
    client.send(&[raw::query(endless)]);
    assert_eq!(client.frame().unwrap().0, b'T');
    flood(&server, &mut db);
    assert!(resident(&server) < before + 100 * MB);
    assert!(client.next().starts_with("Row 1"));
}

#[test]
fn a_subscriber_that_does_not_read_is_ended_and_one_that_does_misses_nothing() {
    let server = small_server();
    let (mut db, mut reader, mut client) =
        (server.connect(), server.connect(), Raw::connect(&server));
    db.run(&format!("{STREAM}; CREATE VIEW total AS SELECT count(*) FROM s"));
    reader.run("DECLARE c CURSOR FOR SUBSCRIBE total WITH (snapshot = false)");
    client.send(&[raw::query("SUBSCRIBE s")]);
    assert_eq!(client.frame().unwrap().0, b'T');
    flood(&server, &mut db);

    assert_eq!(reader.rows("FETCH ALL FROM c").len(), 2 * 50);
    let mut frames = std::iter::from_fn(|| client.frame());
    let (tag, error) = frames.find(|(tag, _)| *tag != b'D').unwrap();
    assert!(tag == b'E' && String::from_utf8_lossy(&error).contains("too far behind"));
}

#[test]
fn subscribers_share_one_limit_and_the_furthest_behind_goes_first() {
    let server = small_server();
    let (mut db, mut reader) = (server.connect(), server.connect());
    db.run(&format!("{STREAM}; CREATE STREAM t (n INT, x TEXT)"));
    for (cursor, stream) in [("a", "s"), ("b", "t"), ("twin", "t")] {
        reader.run(&format!("DECLARE {cursor} CURSOR FOR SUBSCRIBE {stream}"));
    }
    db.run(&format!("INSERT INTO s {}", megabytes(0, 10)));
    db.run(&format!("INSERT INTO t {}", megabytes(0, 9)));
    assert_eq!(reader.rows("FETCH ALL FROM b").len(), 900);
    assert_eq!(reader.rows("FETCH ALL FROM twin").len(), 900);
    assert_eq!(reader.error("FETCH ALL FROM a").code(), &SqlState::PROGRAM_LIMIT_EXCEEDED);
}

#[test]
fn a_sink_whose_target_never_answers_keeps_its_changes_on_disk() {
    let (server, target) = (small_server(), TcpListener::bind("127.0.0.1:0").unwrap());
    let (mut db, address) = (server.connect(), target.local_addr().unwrap());
    db.run(&format!(
        "{STREAM} WITH (retention = 'none');
         CREATE SINK o FROM s WITH (connector = 'postgres', url = 'postgres://u@{address}/d',
                                    table = 't')"
    ));
    let _silent = target.accept().unwrap();
    flood(&server, &mut db);
    assert_eq!(db.value("SELECT rows_written, lag FROM freshet.sinks"), "0|20000");
}

#[test]
fn open_transactions_share_one_limit_and_leave_room_for_small_ones() {
    let server = small_server();
    let (mut idle, mut db) = (server.connect(), server.connect());
    db.run(&format!("{STREAM}; CREATE TABLE t (n INT PRIMARY KEY, x TEXT)"));
    let insert = |first, count| format!("INSERT INTO t {}", megabytes(first, count));
    idle.run("BEGIN");
    (0..27).for_each(|first| idle.run(&insert(first, 1)));

    assert_eq!(db.error(&insert(100, 4)).code(), &SqlState::OUT_OF_MEMORY);
    db.run(&format!("{} LIMIT 50", insert(100, 1)));
    db.run(&format!("BEGIN; INSERT INTO s {}", megabytes(0, 4)));
    assert!(
        fs::read_dir(server.data_dir().join("scratch"))
            .unwrap()
            .flatten()
            .any(|file| { file.file_name().to_string_lossy().starts_with("spool-") })
    );
    db.run("COMMIT");

    idle.run("ROLLBACK");
    db.run(&insert(200, 4));
    assert_eq!(db.value("SELECT (SELECT count(*) FROM s), count(*) FROM t"), "400|450");
}

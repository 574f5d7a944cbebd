//! Streams and tables that a connector feeds: sockets in both directions and the generator here,
//! and in the submodules the engine's side, with a source that the test speaks for.

mod alter;
mod partitions;
mod secrets;
mod tables;

use std::io::Write;
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::time::Instant;

use freshet_harness::{Connection, DEADLINE, Server, eventually, eventually_some};

use crate::FRESHET;

const PEOPLE: &str = "id INT NOT NULL, name TEXT";
const CLICKS: &str = "ts TIMESTAMPTZ NOT NULL, name TEXT, ad INT, cost NUMERIC(10,2)";

/// A port that this test holds, as `nc -lk` would.
fn peer() -> (TcpListener, SocketAddr) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    listener.set_nonblocking(true).unwrap();
    let address = listener.local_addr().unwrap();
    (listener, address)
}

fn accept(listener: &TcpListener) -> TcpStream {
    let (socket, _) = eventually_some(|| listener.accept().ok());
    socket.set_nonblocking(false).unwrap();
    socket
}

/// Creates the stream `s`, listening on a free port.
fn listen(db: &mut Connection, columns: &str, options: &str) -> SocketAddr {
    // Another test may take the port in the moment that it is free.
    eventually_some(|| {
        let (_, address) = peer();
        let with = format!("connector = 'socket', listen = '{address}', {options}");
        match db.batch_execute(&format!("CREATE STREAM s ({columns}) WITH ({with})")) {
            Err(error) if error.code().is_some_and(|state| state.code() == "55006") => None,
            result => Some(result.map(|()| address).unwrap()),
        }
    })
}

fn send(address: SocketAddr, data: impl AsRef<[u8]>) -> TcpStream {
    let mut socket = TcpStream::connect(address).unwrap();
    socket.write_all(data.as_ref()).unwrap();
    socket
}

/// Waits until a query gives exactly these rows.
#[track_caller]
fn await_lines(db: &mut Connection, sql: &str, expected: &[&str]) {
    let started = Instant::now();
    let lines = eventually_some(|| {
        Some(db.lines(sql)).filter(|lines| lines == expected || started.elapsed() > DEADLINE / 2)
    });
    assert_eq!(lines, expected, "{sql}");
}

#[track_caller]
fn await_source(db: &mut Connection, columns: &str, expected: &str) {
    await_lines(
        db,
        &format!("SELECT {columns} FROM freshet.sources WHERE name = 's'"),
        &[expected],
    );
}

#[test]
fn connect_reads_lines_cut_anywhere_and_connects_again() {
    let server = Server::start(FRESHET);
    let db = &mut server.connect();
    let (listener, address) = peer();
    db.run(&format!(
        "CREATE STREAM s (line TEXT, ts TIMESTAMPTZ AS PROCTIME())
           WITH (connector = 'socket', connect = '{address}', format = 'text')"
    ));

    // The first line showing proves that the packet, half a character included, was read alone.
    let mut socket = accept(&listener);
    socket.write_all(b"a\r\nb \xE4\xBD").unwrap();
    await_lines(db, "SELECT line FROM s", &["a"]);
    socket.write_all(b"\xA0\r\nc\r").unwrap();
    await_lines(db, "SELECT line FROM s ORDER BY 1", &["a", "b 你"]);
    socket.write_all(b"\nd").unwrap();
    drop(socket);

    let mut socket = accept(&listener);
    socket.write_all(b"e\n").unwrap();
    await_source(db, "connector, status, rows_read", "socket|running|5");
    assert_eq!(db.lines("SELECT line FROM s ORDER BY ts, line"), ["a", "b 你", "c", "d", "e"]);
}

#[test]
fn connect_retries_until_the_peer_is_there() {
    let server = Server::start(FRESHET);
    let db = &mut server.connect();
    let (_, address) = peer();
    db.run(&format!(
        "CREATE STREAM s (line TEXT) WITH (connector = 'socket', connect = '{address}')"
    ));
    await_source(db, "status, last_error LIKE 'could not connect to 127.0.0.1:%'", "retrying|t");

    let listener = eventually_some(|| TcpListener::bind(address).ok());
    listener.set_nonblocking(true).unwrap();
    let mut socket = accept(&listener);
    socket.write_all(b"at last\n").unwrap();
    await_source(db, "status, rows_read", "running|1");
}

#[test]
fn bad_lines_are_listed_and_the_rest_goes_on() {
    let mut server = Server::start(FRESHET);
    let db = &mut server.connect();
    let address = listen(db, PEOPLE, "format = 'csv', header = true, max_line_bytes = 20");
    let long = format!("5,{}", "x".repeat(1 << 20));
    let lines: [&[u8]; 9] = [
        b"\xEF\xBB\xBFid,name",
        b"1,\"a,\nb\"",
        b"two,c",
        b",d",
        b"3",
        b"4,\xE9",
        long.as_bytes(),
        b"6,\"open",
        b"7,e\n",
    ];
    let _socket = send(address, lines.join(&b"\r\n"[..]));
    await_source(db, "status, rows_read", "running|8");

    server.crash_and_restart();
    let db = &mut server.connect();
    assert_eq!(db.lines("SELECT * FROM s ORDER BY id"), ["1|a,\nb", "7|e"]);
    let expected = [
        (",d", "not-null"),
        ("3", "this record has 1"),
        ("4,\\xe9", "invalid byte sequence"),
        (&long[..20], "longer than the limit of 20 bytes"),
        ("6,\"open", "unterminated"),
        ("two,c", "column id: invalid input syntax for type integer"),
    ];
    let rejected = db.rows(
        "SELECT payload, detail FROM freshet.rejected_rows
         WHERE relation = 's' AND reason = 'decode' ORDER BY payload",
    );
    assert_eq!(rejected.len(), expected.len(), "{rejected:?}");
    for (row, (payload, detail)) in rejected.iter().zip(expected) {
        assert!(row[0] == payload && row[1].contains(detail), "{row:?}");
    }
}

#[test]
fn json_rows_get_defaults_and_generated_columns() {
    let server = Server::start(FRESHET);
    let db = &mut server.connect();
    let columns = "n INT DEFAULT 4, tags TEXT[], share INT GENERATED ALWAYS AS (100 / n)";
    let address = listen(db, columns, "format = 'json'");
    send(
        address,
        "{\"N\":1,\"tags\":[\"a\"],\"x\":0}\n{\"n\":0}\n{\"n\":2}\n{}\n{\"n\":null}\n{oops\n",
    );
    await_source(db, "rows_read", "6");
    assert_eq!(
        db.lines("SELECT * FROM s ORDER BY n"),
        ["1|{a}|100", "2|NULL|50", "4|NULL|25", "NULL|NULL|NULL"]
    );
    let failed =
        db.value("SELECT reason, payload FROM freshet.rejected_rows WHERE detail LIKE '%zero%'");
    assert!(failed.replace(' ', "").starts_with("decode|{\"n\":0"), "{failed}");
}

#[test]
fn space_separated_lines_are_filtered_by_a_blacklist() {
    let server = Server::start(FRESHET);
    let db = &mut server.connect();
    let address = listen(db, "day DATE, name TEXT", "format = 'csv', delimiter = ' '");
    db.run(
        "CREATE TABLE blacklist (name TEXT PRIMARY KEY);
         INSERT INTO blacklist VALUES ('hadoop'), ('mahout');
         CREATE VIEW allowed AS
           SELECT s.* FROM s LEFT JOIN blacklist b ON s.name = b.name WHERE b.name IS NULL",
    );
    send(address, "2016-05-01 mahout\n2016-05-01 scala\n");
    await_source(db, "rows_read", "2");
    assert_eq!(db.lines("SELECT * FROM allowed"), ["2016-05-01|scala"]);
}

#[test]
fn many_senders_lose_nothing() {
    let server = Server::start(FRESHET);
    let db = &mut server.connect();
    let address = listen(db, PEOPLE, "format = 'csv', max_connections = 3");
    std::thread::scope(|scope| {
        for sender in 0..8 {
            let lines: String = (1..=20_000).map(|id| format!("{id},sender {sender}\n")).collect();
            scope.spawn(move || drop(send(address, lines)));
        }
    });
    await_source(db, "rows_read", "160000");
    assert_eq!(db.lines("SELECT count(*), sum(id) FROM s GROUP BY name"), ["20000|200010000"; 8]);
}

#[test]
fn a_port_is_held_from_create_to_drop() {
    let server = Server::start(FRESHET);
    let db = &mut server.connect();
    let address = listen(db, "line TEXT", "format = 'text'");
    let second =
        format!("CREATE STREAM t (line TEXT) WITH (connector = 'socket', listen = '{address}')");
    let error = db.error(&second);
    assert_eq!(
        error.message(),
        format!("could not listen at {address}: the port is already in use")
    );

    let _sender = send(address, "old\n");
    await_source(db, "rows_read", "1");
    db.run(&format!("DROP STREAM s; {second}; ALTER STREAM t RENAME TO s"));
    send(address, "new\n");
    await_lines(db, "SELECT * FROM s", &["new"]);
    assert_eq!(db.lines("SELECT name FROM freshet.sources"), ["s"]);
}

#[test]
fn a_port_taken_during_a_restart_is_waited_for() {
    let mut server = Server::start(FRESHET);
    let address = listen(&mut server.connect(), "line TEXT", "format = 'text'");
    server.kill();
    let holder = eventually_some(|| TcpListener::bind(address).ok());
    server.restart();
    let db = &mut server.connect();
    await_source(db, "status, last_error LIKE '%already in use%'", "retrying|t");
    drop(holder);
    await_source(db, "status", "running");
    send(address, "back\n");
    await_lines(db, "SELECT * FROM s", &["back"]);
}

#[test]
fn a_paused_socket_keeps_its_input_waiting() {
    let server = Server::start(FRESHET);
    let db = &mut server.connect();
    let address = listen(db, "line TEXT", "paused = true");
    let mut socket = send(address, "a\n");
    for (read, next) in [(0, "b\n"), (1, "")] {
        // A whole commit later, the waiting line is still unread.
        db.run("INSERT INTO s VALUES (NULL)");
        assert_eq!(
            db.value("SELECT status, rows_read FROM freshet.sources"),
            format!("paused|{read}")
        );
        db.run("ALTER STREAM s RESUME");
        await_source(db, "status, rows_read", &format!("running|{}", read + 1));
        db.run("ALTER STREAM s PAUSE");
        socket.write_all(next.as_bytes()).unwrap();
    }
    assert_eq!(db.lines("SELECT line FROM s WHERE line IS NOT NULL ORDER BY 1"), ["a", "b"]);
}

#[test]
fn a_clean_stop_commits_what_has_arrived() {
    let mut server = Server::start(FRESHET);
    let address = listen(&mut server.connect(), "id INT", "format = 'csv'");
    let lines: String = (1..=5000).map(|id| format!("{id}\n")).collect();
    let _socket = send(address, lines + "50");
    server.restart();
    let db = &mut server.connect();
    assert_eq!(db.value("SELECT count(*), sum(id) FROM s"), "5000|12502500");
    assert_eq!(db.value("SELECT payload FROM freshet.rejected_rows"), "50");
}

#[test]
fn bad_options_create_nothing() {
    let server = Server::start(FRESHET);
    let db = &mut server.connect();
    let mut refusal = |options| db.error(&format!("CREATE STREAM s (line TEXT) WITH ({options})"));
    assert_eq!(refusal("connector = 'blackhole'").code().code(), "0A000");
    assert!(
        refusal("connector = 'socket', listen = '0.0.0.0:9999'").message().contains("loopback")
    );
    let misspelt = refusal("connector = 'socket', listen = '9999', fromat = 'csv'");
    assert_eq!(misspelt.hint(), Some("Perhaps you meant \"format\"."));
    assert_eq!(db.integer("SELECT count(*) FROM freshet.relations WHERE name = 's'"), 0);
}

#[test]
fn the_generator_makes_each_row_once_through_crashes() {
    let mut server = Server::start(FRESHET);
    let with = "connector = 'generator', kind = 'clicks', rows = 30000, rate = 10000, seed = 7,
                start = '2024-01-01'";
    server.connect().run(&format!("CREATE STREAM s ({CLICKS}) WITH ({with})"));
    for rows in [1, 5000, 10_000] {
        let db = &mut server.connect();
        eventually(|| db.integer("SELECT count(*) FROM s") >= rows);
        server.crash_and_restart();
    }
    let db = &mut server.connect();
    db.run(&format!("CREATE STREAM undisturbed ({CLICKS}) WITH ({with})"));
    let sources = "SELECT status, rows_read, position FROM freshet.sources";
    await_lines(db, sources, &["finished|30000|30000"; 2]);
    let expected = db.lines("SELECT * FROM undisturbed ORDER BY ts");
    assert!(db.lines("SELECT * FROM s ORDER BY ts") == expected);

    server.restart();
    assert_eq!(server.connect().lines(sources), ["finished|30000|30000"; 2]);
}

#[test]
fn a_paused_generator_stays_paused_and_goes_on_where_it_was() {
    let mut server = Server::start(FRESHET);
    let db = &mut server.connect();
    db.run(&format!("CREATE STREAM s ({CLICKS}) WITH (connector = 'generator', kind = 'clicks')"));
    eventually(|| db.integer("SELECT count(*) FROM s WHERE ts > now() - INTERVAL '1 hour'") > 0);
    db.run("ALTER STREAM s PAUSE");
    let rows = db.integer("SELECT count(*) FROM s");

    server.restart();
    let db = &mut server.connect();
    assert_eq!(db.value("SELECT status, position FROM freshet.sources"), format!("paused|{rows}"));
    db.run("ALTER STREAM s RESUME");
    eventually(|| db.integer("SELECT count(*) FROM s") > rows);
}

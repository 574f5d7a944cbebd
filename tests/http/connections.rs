//! The server's health, and what clients that are slow, many or confused can do to it.

use std::io::{Read, Write};
use std::net::TcpStream;

use freshet_harness::{DEADLINE, Fault, Op, Server, Streaming, eventually};
use serde_json::json;

use super::{STREAM, added, ask, refusal, start};
use crate::FRESHET;

fn connect(server: &Server) -> TcpStream {
    let socket = TcpStream::connect(("127.0.0.1", server.http_port())).unwrap();
    socket.set_read_timeout(Some(DEADLINE)).unwrap();
    socket
}

/// All that the server says before it closes the connection.
#[track_caller]
fn farewell(mut socket: TcpStream) -> String {
    let mut said = Vec::new();
    socket.read_to_end(&mut said).unwrap();
    String::from_utf8_lossy(&said).into_owned()
}

#[test]
fn health_follows_whether_writes_work() {
    let server = Server::start_faulty(FRESHET, &[]);
    let (http, disk) = (server.http(), server.disk());
    server.connect().run(STREAM);
    let health = || {
        let response = http.get("/healthz");
        (response.status, response.text())
    };
    assert_eq!(health(), (200, "ok\n".to_owned()));
    for is_full in [false, true] {
        match is_full {
            true => disk.fill(0),
            false => disk.inject(Fault::on(Op::Sync)),
        }
        let row = json!({"note": "x".repeat(500_000)}).to_string();
        eventually(|| http.post("/ingest/s", &row).status == 503);
        assert_eq!(health(), (503, "not taking writes\n".to_owned()), "{is_full}");
        disk.heal();
        eventually(|| health().0 == 200);
        assert_eq!(added(&http.post("/ingest/s", "{}")), 1);
    }
}

#[test]
fn a_client_that_stalls_is_dropped() {
    let server = Server::start_with(FRESHET, &["--login-timeout", "1"]);
    let (mut db, http) = (server.connect(), server.http());
    db.run(STREAM);
    let (silent, mut in_header) = (connect(&server), connect(&server));
    in_header.write_all(b"GET /healthz HTTP/1.1\r\nHost: loc").unwrap();
    let idle = http.begin("GET", "/healthz", 0);
    let mut in_body = http.begin("POST", "/ingest/s", 100);
    in_body.write_all(b"{}\n").unwrap();
    let sql = "SELECT repeat('x', 1000) FROM generate_series(1, 100000)";
    let asked = json!({"sql": sql, "limit": 100_000}).to_string();
    let typed = http.header("Content-Type", "application/json");
    let mut not_reading = typed.begin("POST", "/console/sql", asked.len());
    not_reading.write_all(asked.as_bytes()).unwrap();

    assert_eq!(farewell(silent), "");
    assert!(!farewell(in_header).contains("200"));
    assert!(farewell(idle).ends_with("ok\n"));
    refusal(&Streaming::read(in_body).unwrap().finish(), 408, "25P03");
    // A write fails once the server has closed its end.
    eventually(|| not_reading.write_all(b"\r\n").is_err());
    assert_eq!(db.integer("SELECT count(*) FROM s"), 0);
}

#[test]
fn clients_beyond_the_limit_wait_their_turn() {
    let server = Server::start_with(FRESHET, &["--login-timeout", "1"]);
    let crowd: Vec<_> = (0..200).map(|_| connect(&server)).collect();
    assert_eq!(server.http().get("/healthz").status, 200);
    // Its turn came only when one of them was dropped.
    let is_closed = |mut socket: &TcpStream| {
        socket.set_nonblocking(true).unwrap();
        matches!(socket.read(&mut [0]), Ok(0))
    };
    assert!(crowd.iter().any(is_closed));
}

#[test]
fn what_is_not_a_request_of_a_fair_size_is_refused() {
    let (server, _, http) = start(STREAM);
    assert_eq!(http.header("Cookie", &"x".repeat(40_000)).get("/healthz").status, 431);
    for nonsense in
        [&b"\x16\x03\x01\x02\x00\x01"[..], b"\0\0\0\x08\x04\xd2\x16\x2f", b"GET\r\n\r\n"]
    {
        let mut socket = connect(&server);
        socket.write_all(nonsense).unwrap();
        assert!(farewell(socket).starts_with("HTTP/1.1 400"));
    }
    assert_eq!(ask(&http, &json!([1])).head.status, 400);
}

#[test]
fn stopping_waits_for_no_client_and_tells_one_that_is_sending() {
    let (mut server, _, http) = start(STREAM);
    let (silent, mut idle) = (connect(&server), http.begin("GET", "/healthz", 0));
    idle.read_exact(&mut [0]).unwrap();
    let mut sending = http.header("Expect", "100-continue").begin("POST", "/ingest/s", 100);
    sending.read_exact(&mut [0; b"HTTP/1.1 100 Continue\r\n\r\n".len()]).unwrap();
    assert!(server.stop().success());
    assert!(!server.log().contains("still busy"));
    refusal(&Streaming::read(sending).unwrap().finish(), 503, "57P01");
    assert_eq!(farewell(silent), "");
}

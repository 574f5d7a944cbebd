//! What keeps foreign web pages out, also of a server that asks for no password.

use std::io::{Read, Write};
use std::net::TcpStream;

use freshet_harness::{Http, Response, Server};

use super::{STREAM, refusal, start};
use crate::FRESHET;

/// A request to each route, of which two would add a row, and to none.
fn everywhere(http: &Http) -> [Response; 6] {
    let json = http.header("Content-Type", "application/json");
    [
        http.get("/"),
        http.get("/healthz"),
        http.get("/metrics"),
        http.post("/ingest/s", "{}"),
        json.post("/console/sql", r#"{"sql": "INSERT INTO s VALUES (1)"}"#),
        http.get("/nowhere"),
    ]
}

#[track_caller]
fn assert_admitted(http: &Http) {
    assert_eq!(everywhere(http).map(|response| response.status), [200, 200, 200, 200, 200, 404]);
}

#[track_caller]
fn assert_forbidden(http: &Http, why: &str) {
    for response in everywhere(http) {
        let error = refusal(&response, 403, "28000");
        assert!(error["message"].as_str().unwrap().contains(why), "{error}");
    }
}

#[test]
fn a_page_of_another_origin_is_refused_everywhere() {
    let (server, mut db, http) = start(STREAM);
    let own = format!("http://127.0.0.1:{}", server.http_port());
    let other_port = format!("http://127.0.0.1:{}", server.port());
    for origin in ["http://other.example", "null", "", &other_port, &format!("{own}.example")] {
        assert_forbidden(&http.header("Origin", origin), "another origin");
    }
    // An image or a link has no Origin.
    for site in ["cross-site", "same-site"] {
        assert_forbidden(&http.header("Sec-Fetch-Site", site), "another origin");
    }
    let foreign = http.header("Origin", "http://other.example");
    let preflight = foreign.open("OPTIONS", "/ingest/s", "").finish();
    assert_eq!((preflight.status, preflight.header("Access-Control-Allow-Origin")), (403, None));

    let link = http.header("Sec-Fetch-Site", "cross-site").header("Sec-Fetch-Dest", "document");
    assert_eq!(everywhere(&link).map(|response| response.status), [200, 403, 403, 403, 403, 403]);
    assert_eq!(link.header("Sec-Fetch-Dest", "iframe").get("/").status, 403);
    assert_eq!(db.integer("SELECT count(*) FROM s"), 0);

    assert_admitted(&http.header("Origin", &own).header("Sec-Fetch-Site", "same-origin"));
    assert_eq!(db.integer("SELECT count(*) FROM s"), 2);
}

#[test]
fn a_foreign_host_is_refused_unless_it_was_named() {
    let server = Server::start_with(FRESHET, &["--http-host", "db.example,other.example"]);
    let (mut db, http) = (server.connect(), server.http());
    db.run(STREAM);
    let page_at =
        |host: &str| http.header("Host", host).header("Origin", &format!("https://{host}"));
    for host in [
        "rebound.example:5545",
        "localhost.rebound.example",
        "127.0.0.1.rebound.example",
        "sub.db.example",
        "rebound.example@localhost",
        "192.0.2.1",
        "",
    ] {
        assert_forbidden(&page_at(host), "Host header");
    }
    assert_eq!(http.get("http://rebound.example/healthz").status, 403);
    assert_eq!(db.integer("SELECT count(*) FROM s"), 0);

    for host in ["localhost:8080", "[::1]:5545", "DB.example", "other.example:8443"] {
        assert_admitted(&page_at(host));
    }
    assert_forbidden(&page_at("db.example").header("Origin", "https://other.example"), "origin");
    assert!(server.log().contains("through a proxy to the HTTP port is a superuser"));

    for (request, status) in [
        ("HTTP/1.0", " 200 "),
        ("HTTP/1.1", " 403 "),
        ("HTTP/1.1\r\nHost: localhost\r\nHost: rebound.example", " 403 "),
    ] {
        let mut socket = TcpStream::connect(("127.0.0.1", server.http_port())).unwrap();
        write!(socket, "GET /healthz {request}\r\nConnection: close\r\n\r\n").unwrap();
        let mut response = String::new();
        socket.read_to_string(&mut response).unwrap();
        assert!(response[8..].starts_with(status), "{request}: {response}");
    }
}

#[test]
fn every_response_forbids_framing_sniffing_and_foreign_content() {
    let (_server, _, http) = start(STREAM);
    let refused = [http.header("Origin", "null").get("/"), http.get("/ingest/s")];
    assert_eq!(refused.each_ref().map(|response| response.status), [403, 405]);
    for response in everywhere(&http).into_iter().chain(refused) {
        assert_eq!(response.header("X-Content-Type-Options"), Some("nosniff"));
        assert_eq!(response.header("X-Frame-Options"), Some("DENY"));
        let policy = response.header("Content-Security-Policy").unwrap();
        for rule in ["default-src 'none'", "script-src 'self';", "frame-ancestors 'none'"] {
            assert!(policy.contains(rule), "{policy}");
        }
    }
}

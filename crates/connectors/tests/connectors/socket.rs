//! The socket source, read by hand. What needs an engine is in the end-to-end suite.

use std::io::Write;
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::Arc;

use freshet_connectors::{Fault, Source, Start};
use freshet_types::Timestamp;

use crate::tables::{Pairs, configure, lines, payloads, people};

fn open(pairs: Pairs) -> Result<Box<dyn Source>, Fault> {
    let pairs = [&[("connector", "socket"), ("format", "csv")], pairs].concat();
    let connector = configure(&pairs, &people()).unwrap();
    connector.open(Start::new(None, Arc::new(|| Timestamp(0))))
}

fn peer() -> (TcpListener, SocketAddr) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    (listener, address)
}

fn listen(pairs: Pairs) -> (Box<dyn Source>, SocketAddr) {
    // Someone else may take the port in the moment that it is free.
    let attempt = |_| {
        let (_, address) = peer();
        let source = open(&[&[("listen", address.to_string().as_str())], pairs].concat());
        Some((source.ok()?, address))
    };
    (0..10).find_map(attempt).unwrap()
}

fn send(address: SocketAddr, data: &str) -> TcpStream {
    let mut socket = TcpStream::connect(address).unwrap();
    socket.write_all(data.as_bytes()).unwrap();
    socket
}

async fn next_rows(source: &mut Box<dyn Source>) -> Vec<String> {
    loop {
        let batch = source.read().await.unwrap();
        if !batch.rows.is_empty() {
            return lines(&batch.rows);
        }
    }
}

#[tokio::test]
async fn lines_of_different_senders_do_not_mix() {
    let (mut source, address) = listen(&[]);
    let mut slow = send(address, "1,a");
    let _fast = send(address, "2,b\n");
    assert_eq!(next_rows(&mut source).await, ["2|b"]);
    slow.write_all(b"da\n").unwrap();
    assert_eq!(next_rows(&mut source).await, ["1|ada"]);
}

#[tokio::test]
async fn a_sender_over_the_limit_waits_its_turn() {
    let (mut source, address) = listen(&[("max_connections", "1")]);
    let mut first = send(address, "1,a\n");
    let _second = send(address, "3,c\n");
    assert_eq!(next_rows(&mut source).await, ["1|a"]);
    first.write_all(b"2,b\n").unwrap();
    assert_eq!(next_rows(&mut source).await, ["2|b"]);
    drop(first);
    assert_eq!(next_rows(&mut source).await, ["3|c"]);
}

#[tokio::test]
async fn an_open_quote_holds_later_lines_only_for_a_while() {
    let (mut source, address) = listen(&[]);
    let _sender = send(address, "1,\"a\n2,b\n");
    assert_eq!(next_rows(&mut source).await, ["2|b"]);
}

#[tokio::test]
async fn closing_takes_what_has_arrived() {
    let (mut source, address) = listen(&[]);
    let mut known = send(address, "1,a\n");
    assert_eq!(next_rows(&mut source).await, ["1|a"]);
    known.write_all(b"2,b\n3,hal").unwrap();
    let _not_yet_accepted = send(address, "4,d\n");
    let last = source.close().unwrap();
    assert_eq!(lines(&last.rows), ["2|b", "4|d"]);
    assert_eq!(payloads(&last), ["3,hal"]);
}

#[tokio::test]
async fn a_port_in_use_may_pass() {
    let (_holder, address) = peer();
    let Err(Fault::Transient(error)) = open(&[("listen", &address.to_string())]) else {
        panic!("expected a transient fault");
    };
    assert!(error.message().contains("already in use"));
}

#[tokio::test]
async fn each_connection_to_a_peer_starts_afresh() {
    let (listener, address) = peer();
    let mut source = open(&[("connect", &address.to_string()), ("header", "true")]).unwrap();
    for id in 1..=2 {
        assert_eq!(source.read().await.unwrap().records(), 0);
        write!(listener.accept().unwrap().0, "id,name\n{id},no line feed").unwrap();
        assert_eq!(next_rows(&mut source).await, [format!("{id}|no line feed")]);
        assert!(matches!(source.read().await, Err(Fault::Transient(_))));
    }
}

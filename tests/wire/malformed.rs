//! Bytes that are not the protocol.

use freshet_harness::Server;

use super::raw::*;
use crate::FRESHET;

fn header(tag: u8, length: i32) -> Vec<u8> {
    [&[tag][..], &length.to_be_bytes()].concat()
}

#[test]
fn a_bad_start_ends_the_connection() {
    let server = Server::start(FRESHET);
    for bytes in [
        b"GET / HTTP/1.1\r\n\r\n".to_vec(),
        10_001_i32.to_be_bytes().to_vec(),
        0_i32.to_be_bytes().to_vec(),
        untagged(&[&PROTOCOL_3_0.to_be_bytes(), &b"user\0ada"[..]].concat()),
    ] {
        assert_eq!(Raw::open(&server).exchange(&[bytes]), ["FATAL 08P01", "closed"]);
    }
}

#[test]
fn a_bad_header_ends_the_connection() {
    let server = Server::start(FRESHET);
    for bytes in [message(b'?', &[]), header(b'Q', 3), header(b'Q', -1), header(b'd', 0)] {
        assert_eq!(Raw::connect(&server).exchange(&[bytes]), ["FATAL 08P01", "closed"]);
    }
}

#[test]
fn a_bad_body_ends_only_its_statement() {
    let server = Server::start(FRESHET);
    let mut raw = Raw::connect(&server);
    assert_eq!(raw.exchange(&[message(b'Q', b"SELECT 1")]), ["ERROR 08P01", "Ready I"]);
    assert_eq!(raw.exchange(&[message(b'Q', b"SELECT '\xe9'\0")]), ["ERROR 22021", "Ready I"]);
    assert_eq!(raw.exchange(&[message(b'F', &[0; 10])]), ["ERROR 0A000", "Ready I"]);

    let bound = bind_formats("p", "s", &[0], &[Some(b"1")], &[0]);
    for whole in [parse("s", "SELECT $1", &[23]), bound, describe('S', "s"), execute("p", 1)] {
        let (tag, body) = (whole[0], &whole[5..]);
        let cuts = (0..body.len()).map(|length| body[..length].to_vec());
        for body in cuts.chain([[body, b"!"].concat()]) {
            assert_eq!(raw.exchange(&[message(tag, &body), sync()]), ["ERROR 08P01", "Ready I"]);
        }
    }
}

#[test]
fn an_oversized_message_is_refused_at_its_header_and_skipped() {
    let server = Server::start(FRESHET);
    let mut raw = Raw::connect(&server);
    assert_eq!(raw.exchange(&[header(b'Q', 4 + (129 << 20))]), ["ERROR 54000", "Ready I"]);
    for _ in 0..129 {
        raw.send(&[vec![b'X'; 1 << 20]]);
    }
    assert_eq!(raw.query("SELECT 1")[1], "Row 1");
}

#[test]
fn an_error_may_quote_a_zero_byte() {
    let server = Server::start(FRESHET);
    let mut client = server.connect();
    client.run("CREATE TABLE t (n INT)");
    let error = client.try_copy_from("COPY t FROM STDIN", b"1\0x\n").unwrap_err();
    assert!(error.as_db_error().unwrap().where_().unwrap().starts_with("COPY t, line 1"));
}

#[test]
fn mangled_conversations_never_panic() {
    let server = Server::start(FRESHET);
    let conversation = [
        parse("s", "SELECT $1, $2", &[1700, 1007]),
        bind_formats(
            "p",
            "s",
            &[1, 0],
            &[Some(&[0, 1, 0, 0, 0, 0, 0, 0, 0, 7]), Some(b"{1}")],
            &[1],
        ),
        describe('P', "p"),
        execute("p", 1),
        close('S', "s"),
        copy_data("1\n"),
        sync(),
    ]
    .concat();
    let mut random = fastrand::Rng::with_seed(2);
    for _ in 0..500 {
        let mut bytes = conversation.clone();
        for _ in 0..random.usize(1..4) {
            bytes[random.usize(..conversation.len())] = random.u8(..);
        }
        let mut raw = Raw::connect(&server);
        raw.send(&[bytes]);
        raw.close_sending_half();
        while raw.frame().is_some() {}
    }
    assert_eq!(server.connect().value("SELECT 1"), "1");
    assert!(!server.log().contains("panic"), "{}", server.log());
}

//! COPY in both directions and both protocols.

use std::io::Read;

use freshet_harness::Server;

use super::raw::*;
use crate::FRESHET;

fn copying(server: &Server) -> Raw {
    let mut raw = Raw::connect(server);
    raw.query("CREATE TABLE IF NOT EXISTS t (n INT, s TEXT)");
    raw.send(&[query("COPY t FROM STDIN")]);
    assert_eq!(raw.next(), "CopyIn");
    raw
}

#[test]
fn messages_may_cut_the_data_anywhere() {
    let server = Server::start(FRESHET);
    let mut raw = copying(&server);
    let data: String = (0..100_000).map(|n| format!("{n}\tnäme {n}\n")).collect();
    let mut random = fastrand::Rng::with_seed(1);
    let (mut rest, mut messages) = (data.as_bytes(), Vec::new());
    while !rest.is_empty() {
        let longest = if random.u32(..2_000) == 0 { 400_000 } else { 30 };
        let piece = rest.split_off(..random.usize(..longest).min(rest.len())).unwrap();
        messages.push(message(b'd', piece));
        messages.extend((random.u32(..1_000) == 0).then(flush));
    }
    messages.push(copy_done());
    assert_eq!(raw.exchange(&messages), ["COPY 100000", "Ready I"]);
    let copied = server.connect().try_copy_to("COPY (SELECT * FROM t ORDER BY n) TO STDOUT");
    assert!(copied.unwrap() == data);
}

#[test]
fn a_failed_copy_changes_nothing_and_its_rest_is_ignored() {
    let server = Server::start(FRESHET);
    let abandoned = [copy_data("1\ta\n"), message(b'f', b"changed my mind\0")];
    assert_eq!(copying(&server).exchange(&abandoned), ["ERROR 57014", "Ready I"]);

    let mut raw = copying(&server);
    let bad = [copy_data("1\ta\ntwo\tb\n"), copy_data("3\tc\n"), copy_done()];
    assert_eq!(raw.exchange(&bad), ["ERROR 22P02", "Ready I"]);

    let mut vanishing = copying(&server);
    vanishing.send(&[copy_data("1\ta\n")]);
    vanishing.close_sending_half();
    assert_eq!(vanishing.next(), "closed");

    let confused = [copy_data("1\ta\n"), query("SELECT 1")];
    assert_eq!(copying(&server).exchange(&confused), ["FATAL 08P01", "closed"]);
    assert_eq!(raw.query("SELECT count(*) FROM t")[1], "Row 0");
}

#[test]
fn a_query_string_goes_on_after_its_copy() {
    let server = Server::start(FRESHET);
    let mut raw = Raw::connect(&server);
    raw.query("CREATE TABLE t (n INT)");
    assert_eq!(
        raw.exchange(&[
            query("COPY t FROM STDIN; COPY t TO STDOUT"),
            copy_data("1\n"),
            copy_done()
        ]),
        ["CopyIn", "COPY 1", "CopyOut", "Data 1\n", "CopyDone", "COPY 1", "Ready I"]
    );
}

#[test]
fn the_extended_protocol_copies_too() {
    let server = Server::start(FRESHET);
    let mut raw = Raw::connect(&server);
    raw.query("CREATE TABLE t (n INT)");
    let copy_in =
        |data| [statement("COPY t FROM STDIN"), sync(), copy_data(data), copy_done(), sync()];
    assert_eq!(raw.exchange(&copy_in("1\n")), ["Parsed", "Bound", "CopyIn", "COPY 1", "Ready I"]);
    assert_eq!(
        raw.exchange(&copy_in("x\n")),
        ["Parsed", "Bound", "CopyIn", "ERROR 22P02", "Ready I"]
    );
    assert_eq!(
        raw.exchange(&[statement("COPY t TO STDOUT"), sync()]),
        ["Parsed", "Bound", "CopyOut", "Data 1\n", "CopyDone", "COPY 1", "Ready I"]
    );
}

#[test]
fn an_error_ends_copy_out_without_copy_done() {
    let server = Server::start(FRESHET);
    let mut raw = Raw::connect(&server);
    raw.query("CREATE TABLE t (n INT); INSERT INTO t VALUES (0)");
    assert_eq!(
        raw.query("COPY (SELECT 1 / n FROM t) TO STDOUT"),
        ["CopyOut", "ERROR 22012", "Ready I"]
    );
}

#[test]
fn a_binary_header_shares_its_message_with_what_follows() {
    let server = Server::start(FRESHET);
    let mut raw = Raw::connect(&server);
    for rows in [0, 1, 3] {
        let copy = format!("COPY (SELECT * FROM generate_series(1, {rows})) TO STDOUT BINARY");
        let answers = raw.query(&copy);
        assert!(answers[1].starts_with("Data PGCOPY"), "{answers:?}");
        assert_eq!(answers.iter().filter(|it| it.starts_with("Data")).count(), rows + 1);
    }
}

#[test]
fn a_driver_copies_binary_out_and_back_in() {
    let server = Server::start(FRESHET);
    let mut client = server.connect();
    client.run("CREATE TABLE t (n INT, s TEXT); INSERT INTO t VALUES (1, 'a'), (2, NULL)");
    let mut data = Vec::new();
    client.copy_out("COPY t TO STDOUT (FORMAT binary)").unwrap().read_to_end(&mut data).unwrap();
    assert_eq!(client.copy_from("COPY t FROM STDIN (FORMAT binary)", data), 2);
    assert_eq!(client.lines("SELECT * FROM t ORDER BY n"), ["1|a", "1|a", "2|NULL", "2|NULL"]);
}

#[test]
fn psql_copies_and_shows_where_a_row_is_bad() {
    let server = Server::start(FRESHET);
    let script = "CREATE TABLE t (n INT, s TEXT);\n\
                  COPY t FROM STDIN (FORMAT csv);\n1,\"a,b\"\n\\.\n\
                  COPY t FROM STDIN (FORMAT csv);\n2,c\nx,d\n\\.\n\
                  \\copy t TO STDOUT CSV HEADER\n";
    let output = server.psql(&[], script);
    assert_eq!(String::from_utf8_lossy(&output.stdout), "CREATE TABLE\nCOPY 1\nn,s\n1,\"a,b\"\n");
    let errors = String::from_utf8_lossy(&output.stderr);
    assert!(errors.contains("CONTEXT:  COPY t, line 2, column n"), "{errors}");
}

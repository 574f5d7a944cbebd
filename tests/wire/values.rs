//! Every type as a parameter and as a result, in text and in binary.

use chrono::{DateTime, NaiveDate, Utc};
use freshet_harness::Server;

use super::raw::*;
use crate::FRESHET;

/// A type, its OID, and one value as PostgreSQL 15 sends it in text and in binary.
const CASES: &[(&str, u32, &str, &str)] = &[
    ("boolean", 16, "t", "01"),
    ("smallint", 21, "-32768", "8000"),
    ("integer", 23, "2147483647", "7fffffff"),
    ("bigint", 20, "-9223372036854775808", "8000000000000000"),
    ("real", 700, "1.5e+20", "61021ab1"),
    ("double precision", 701, "-Infinity", "fff0000000000000"),
    ("numeric", 1700, "-12345.678", "0003000140000003000109291a7c"),
    ("numeric(10,2)", 1700, "0.25", "0001ffff0000000209c4"),
    ("text", 25, "grüße, 世界", "6772c3bcc39f652c20e4b896e7958c"),
    ("text", 25, "", ""),
    ("varchar(5)", 1043, "abc", "616263"),
    ("bytea", 17, "\\x00ff10", "00ff10"),
    ("date", 1082, "1999-12-31", "ffffffff"),
    ("time", 1083, "23:59:59.999999", "000000141dd75fff"),
    ("timestamp", 1114, "1969-07-20 20:17:40.5", "fffc96188bb60220"),
    ("timestamptz", 1184, "2024-02-29 12:00:00+00", "0002b582c4781000"),
    ("interval", 1186, "1 mon 2 days 00:00:03.5", "00000000003567e00000000200000001"),
    ("uuid", 2950, "a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11", "a0eebc999c0b4ef8bb6d6bb9bd380a11"),
    ("json", 114, "{\"b\":1,  \"a\":2}", "7b2262223a312c20202261223a327d"),
    ("jsonb", 3802, "{\"a\": [1, null]}", "017b2261223a205b312c206e756c6c5d7d"),
    (
        "integer[]",
        1007,
        "{1,NULL}",
        "00000001000000010000001700000002000000010000000400000001ffffffff",
    ),
    ("text[]", 1009, "{\"a b\"}", "000000010000000000000019000000010000000100000003612062"),
    ("bigint[]", 1016, "{}", "000000000000000000000014"),
];

fn unhex(hex: &str) -> Vec<u8> {
    (0..hex.len()).step_by(2).map(|at| u8::from_str_radix(&hex[at..at + 2], 16).unwrap()).collect()
}

/// The body of a DataRow with these values.
fn row(values: &[Option<&[u8]>]) -> Vec<u8> {
    let fields = values.iter().flat_map(|value| match value {
        Some(bytes) => [&(bytes.len() as i32).to_be_bytes(), *bytes].concat(),
        None => vec![0xff; 4],
    });
    (values.len() as i16).to_be_bytes().into_iter().chain(fields).collect()
}

#[test]
fn every_type_is_stored_from_either_form_and_read_in_both() {
    let server = Server::start(FRESHET);
    let mut raw = Raw::connect(&server);
    for &(ty, oid, text, binary) in CASES {
        let (text, binary) = (text.as_bytes(), &unhex(binary)[..]);
        raw.query(&format!("DROP TABLE IF EXISTS t; CREATE TABLE t (a {ty}, b {ty}, c {ty})"));
        let answers = raw.exchange(&[
            parse("", "INSERT INTO t VALUES ($1, $2, $3)", &[]),
            describe('S', ""),
            bind_formats("", "", &[0, 1, 1], &[Some(text), Some(binary), None], &[]),
            execute("", 0),
            sync(),
        ]);
        let parameters = format!("Parameters {oid}|{oid}|{oid}");
        assert_eq!(answers[1..5], [&parameters, "NoData", "Bound", "INSERT 0 1"], "{ty}");

        assert_eq!(
            raw.exchange(&[
                parse("", "SELECT a, b, c, $1 AS d FROM t", &[oid]),
                describe('S', ""),
                sync()
            ])[2],
            format!("Columns a:{oid}|b:{oid}|c:{oid}|d:{oid}")
        );
        for (format, value) in [(0, Some(text)), (1, Some(binary))] {
            raw.send(&[
                bind_formats("", "", &[format], &[value], &[format]),
                execute("", 0),
                sync(),
            ]);
            assert_eq!(raw.next(), "Bound", "{ty}");
            assert_eq!(raw.frame(), Some((b'D', row(&[value, value, None, value]))), "{ty}");
            assert_eq!(raw.exchange(&[]), ["SELECT 1", "Ready I"]);
        }
    }
}

#[test]
fn a_driver_sends_and_receives_its_own_types() {
    let server = Server::start(FRESHET);
    let mut client = server.connect();
    client.run(
        "CREATE TABLE t (id BIGINT PRIMARY KEY, at TIMESTAMPTZ, day DATE, tags TEXT[], ok BOOL)",
    );
    let at: DateTime<Utc> = "1969-07-20T20:17:40.000001Z".parse().unwrap();
    let day = NaiveDate::from_ymd_opt(2024, 2, 29).unwrap();
    let tags = vec![Some("a b".to_owned()), None];
    let insert = client.prepare("INSERT INTO t VALUES ($1, $2, $3, $4, $5)").unwrap();
    for id in [i64::MIN, i64::MAX] {
        assert_eq!(client.execute(&insert, &[&id, &at, &day, &tags, &None::<bool>]).unwrap(), 1);
    }
    let row = client.query_one("SELECT * FROM t WHERE id = $1", &[&i64::MIN]).unwrap();
    let read = (row.get(0), row.get(1), row.get(2), row.get(3), row.get(4));
    assert_eq!((i64::MIN, at, day, tags, None::<bool>), read);
}

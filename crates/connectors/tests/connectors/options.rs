//! Options that are refused, and what the user is told.

use freshet_connectors::CopyFormat;
use freshet_types::Error;

use crate::tables::{Pairs, configure, options, people};

#[track_caller]
fn assert_says(error: Option<Error>, expected: &str) {
    let error = error.unwrap_or_else(|| panic!("no error, expected {expected}"));
    let said = format!("{}: {error} {}", error.state().code(), error.hint().unwrap_or_default());
    assert!(said.contains(expected), "{said}");
}

fn refusal(pairs: Pairs) -> Option<Error> {
    configure(pairs, &people()).err()
}

#[test]
fn an_unknown_connector_is_told_the_known_ones() {
    assert_says(refusal(&[("connector", "sockets")]), "Perhaps you meant \"socket\"");
    assert_says(refusal(&[("connector", "mqtt")]), "are: file, generator, kafka,");
    assert_says(refusal(&[("connector", "blackhole")]), "0A000: connector \"blackhole\" has no");
}

#[test]
fn socket_options_are_checked() {
    let connect = ("connect", "localhost:9999");
    let cases: [(Pairs, &str); 9] = [
        (&[], "needs option \"connect\" or \"listen\""),
        (&[("conect", "localhost:9999")], "Perhaps you meant \"connect\""),
        (&[connect, ("listen", "9999")], "exclude each other"),
        (&[("connect", "localhost")], "a host and a port"),
        (&[("listen", "0.0.0.0:9999")], "only loopback"),
        (&[("listen", "[::]:9999")], "only loopback"),
        (&[connect, ("delimiter", "||")], "single one-byte character"),
        (&[connect, ("encoding", "EBCDIC")], "0A000: encoding \"EBCDIC\""),
        (&[connect, ("max_line_bytes", "0")], "between 1 and"),
    ];
    for (pairs, expected) in cases {
        let socket = [("connector", "socket"), ("format", "csv")];
        assert_says(refusal(&[&socket, pairs].concat()), expected);
    }
    assert_says(refusal(&[("connector", "socket"), connect]), "each line into one column");
    assert_says(refusal(&[("connector", "socket"), connect, ("header", "on")]), "format csv");
}

#[test]
fn generator_options_are_checked() {
    let cases: [(Pairs, &str); 3] = [
        (&[], "option \"kind\" is required"),
        (&[("kind", "clicks"), ("rate", "0")], "between 1 and"),
        (&[("kind", "clicks")], "has no column \"id\""),
    ];
    for (pairs, expected) in cases {
        assert_says(refusal(&[&[("connector", "generator")], pairs].concat()), expected);
    }
}

#[test]
fn copy_options_are_checked() {
    let cases: [(Pairs, &str); 6] = [
        (&[("format", "json")], "'text', 'csv', 'binary'"),
        (&[("quote", "'")], "only with format csv"),
        (&[("format", "binary"), ("header", "true")], "only with format text or csv"),
        (&[("delimiter", "n")], "delimiter cannot be \"n\""),
        (&[("format", "csv"), ("null", "a,b")], "cannot hold ','"),
        (&[("delimeter", ",")], "Perhaps you meant \"delimiter\""),
    ];
    for (pairs, expected) in cases {
        assert_says(CopyFormat::from_options(options(pairs)).err(), expected);
    }
}

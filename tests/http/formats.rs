//! What `/ingest` reads, and how it names what it cannot.

use std::fmt::Write;

use serde_json::json;

use super::{STREAM, added, curl, gzip, refusal, start};

#[test]
fn every_format_gives_the_same_rows() {
    let (_server, mut db, http) = start("CREATE TABLE t (n INT, note TEXT)");
    let (one, two) = (r#"{"n": 1, "note": "a \"}],\\"}"#, "{\"N\": 2,\n \"note\": null\n}");
    let csv = "Note,n\r\n\"a \"\"}],\\\",1\r\n,2";
    for (media_type, query, body) in [
        ("application/x-ndjson", "", format!("{one}\r\n\n{{\"n\": 2}}\n")),
        ("application/json; charset=utf-8", "", format!("\u{feff} [\n{one} ,\n{two}\n]\n")),
        ("application/x-www-form-urlencoded", "", format!("{one}{two}")),
        ("text/plain", "", format!("[{one},{two}]")),
        ("text/csv", "", csv.to_owned()),
        ("application/octet-stream", "", format!("\u{feff}{csv}\n\n")),
        ("text/csv", "?header=false&delimiter=%3B&null=-", "1;a \"}],\\\n2;-\n".to_owned()),
    ] {
        let (typed, path) = (http.header("Content-Type", media_type), format!("/ingest/t{query}"));
        let (start, rest) = body.as_bytes().split_at(5);
        let members = [gzip(start), gzip(rest)].concat();
        for (encoding, bytes) in [("identity", body.as_bytes()), ("gzip", &members[..])] {
            let response = typed.header("Content-Encoding", encoding).post(&path, bytes);
            assert_eq!(response.json(), json!({"rows": 2, "warnings": []}), "{body}");
            let rows = db.rows("SELECT n, coalesce(note, 'none') FROM t ORDER BY n");
            assert_eq!(rows, [["1", "a \"}],\\"], ["2", "none"]], "{body}");
            db.run("TRUNCATE t");
        }
    }
    for empty in ["", "\n", "[]", "n,note\n"] {
        assert_eq!(added(&http.post("/ingest/t", empty)), 0);
    }
}

#[test]
fn a_long_body_is_read_the_same_wherever_it_is_cut() {
    const ROWS: u64 = 12_000;
    let (_server, mut db, http) = start("CREATE STREAM s (n INT, note TEXT DEFAULT 'usual')");
    // Stretches of one shape, between which come escapes, line breaks and defaults.
    let object = |n: u64| match n % 1000 {
        0..900 => format!(r#"{{"n":{n},"note":"x"}}"#),
        _ if n.is_multiple_of(2) => format!("{{\"n\":\n{n}}}"),
        _ => format!(r#"{{"note":"\\\"{{","n":{n}}}"#),
    };
    let objects: Vec<_> = (1..=ROWS).map(object).collect();
    let (lines, array) = (objects.join("\n"), format!("[{}]", objects.join(",")));
    let bad = format!("{lines}\n{{\"n\":true}}\n{lines}");
    let context = refusal(&http.post("/ingest/s", bad), 400, "22P02")["context"].clone();
    assert_eq!(context, format!("line {}, column n: {{\"n\":true}}", lines.lines().count() + 1));

    assert_eq!(added(&http.post("/ingest/s", lines)), ROWS);
    let compressed = http.header("Content-Encoding", "gzip");
    assert_eq!(added(&compressed.post("/ingest/s", gzip(array))), ROWS);
    let notes = db.rows("SELECT note, count(*) FROM s GROUP BY note ORDER BY note");
    assert_eq!(notes, [["\\\"{", "1200"], ["usual", "1200"], ["x", "21600"]]);
    assert_eq!(db.integer("SELECT sum(n) FROM s") as u64, ROWS * (ROWS + 1));
}

#[test]
fn a_bad_record_is_named_and_nothing_is_added() {
    let (_server, mut db, http) = start("CREATE STREAM s (n INT NOT NULL, note TEXT)");
    let good = r#"{"n": 1}"#;
    let mut many = "n,note\n".to_owned();
    (0..5000).for_each(|n| writeln!(many, "{n},x").unwrap());
    for (body, code, context) in [
        (
            format!("{good}\n\n{{\"n\": \"x\"}}\n{good}"),
            "22P02",
            "line 3, column n: {\"n\": \"x\"}",
        ),
        (format!("{good}\n{{\"n\": 3000000000}}"), "22003", "line 2, column n: "),
        (format!("{good}\n{{}}"), "23502", "line 2, column n: {}"),
        (format!("{good}\n{{\"n\": 2\n{good}\n"), "22P02", "line 2: {\"n\": 2"),
        (format!("{good}\n{{\"note\": \"x}}\n{good}\n"), "22P02", "line 2: {\"note\": \"x}"),
        (format!("{good}\n7\n"), "22P02", "line 2: 7"),
        (format!("[{good},{{\"n\":[]}}]"), "22P02", "{\"n\":[]}\nelement 2 of the array"),
        (format!("[\n{good},\n{good}"), "22P02", "line 3"),
        (format!("[{good},]"), "22P02", "line 1: ]"),
        (format!("[{good} {good}]"), "22P02", "line 1: {"),
        (format!("[{good}]\n[{good}]"), "22P02", "line 2: ["),
        (format!("{{\"note\": {}", "[".repeat(100_000)), "22P02", "line 1: "),
        (format!("{many}x,y\n1,z\n"), "22P02", "line 5002, column n: x,y"),
        ("n,note\n1,\"two\nlines\"\n2\n".to_owned(), "22P04", "line 4: 2"),
        ("n,note\n1,\"open\n2,x\n".to_owned(), "22P04", "line 2: 1,\"open"),
        // Neither is taken for a header.
        ("n,note\n1,x\nn,note\n".to_owned(), "22P02", "line 3, column n: n,note"),
        ("1,x\n2,y\n".to_owned(), "42703", "line 1: 1,x"),
        ("n,nite\n1,x\n".to_owned(), "42703", "line 1: n,nite"),
        ("note\nx\n".to_owned(), "23502", "ingest into s, row 1, column n"),
    ] {
        let error = refusal(&http.post("/ingest/s", &body), 400, code);
        assert!(error["context"].as_str().unwrap().contains(context), "{error}, not {context}");
    }
    refusal(&http.post("/ingest/s", b"{\"n\": 1, \"note\": \"\xff\"}"), 400, "22021");
    let error = refusal(&http.post("/ingest/s?delimeter=|", "n\n1"), 400, "22023");
    assert_eq!(error["hint"], "Perhaps you meant \"delimiter\".");

    let (compressed, whole) = (http.header("Content-Encoding", "gzip"), gzip(good));
    let (cut, trailed) = (&whole[..whole.len() - 4], [&whole[..], b"more"].concat());
    for damaged in [cut, &trailed, good.as_bytes()] {
        refusal(&compressed.post("/ingest/s", damaged), 400, "08P01");
    }
    refusal(&http.header("Content-Encoding", "br").post("/ingest/s", good), 415, "0A000");
    assert_eq!(db.integer("SELECT count(*) FROM s"), 0);
}

#[test]
fn curl_sends_files_in_the_usual_ways() {
    let (server, mut db, _) = start(STREAM);
    let url = format!("http://localhost:{}/ingest/s", server.http_port());
    let directory = tempfile::tempdir().unwrap();
    let file = |name: &str, bytes: &[u8]| {
        std::fs::write(directory.path().join(name), bytes).unwrap();
        directory.path().join(name).display().to_string()
    };
    let (lines, csv) = (file("lines", b"{\"n\":1}\n{\"n\":2}\n"), file("csv", &gzip("n\n1\n2\n")));
    let (at_lines, at_csv) = (format!("@{lines}"), format!("@{csv}"));
    for args in [
        &["--json", r#"[{"n": 1}, {"n": 2}]"#][..],
        // This drops the line feeds.
        &["-d", &at_lines],
        &["-H", "Content-Encoding: gzip", "--data-binary", &at_csv],
        &[
            "-X",
            "POST",
            "-H",
            "Transfer-Encoding: chunked",
            "-H",
            "Expect: 100-continue",
            "-T",
            &lines,
        ],
    ] {
        assert_eq!(curl(&url, args), "{\"rows\":2,\"warnings\":[]}\n200", "{args:?}");
    }
    assert_eq!(db.integer("SELECT sum(n) FROM s"), 12);
}

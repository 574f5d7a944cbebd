//! An `Idempotency-Key` lets a request add its rows once, whatever happens in between.

use std::io::Write;
use std::sync::Barrier;
use std::thread;

use freshet_harness::{Fault, Http, Op, Response, Server, Streaming, eventually};
use freshet_store::{Batch, Direction, KeyRange, Space, Store};
use serde_json::{Value, json};

use super::{LATE, STREAM, TIMED, added, gzip, refusal, start};
use crate::FRESHET;
use crate::cli::shell::Shell;

const ROW: &str = r#"{"n": 1}"#;

fn send(http: &Http, key: &str, relation: &str, body: &str) -> Response {
    http.header("Idempotency-Key", key).post(&format!("/ingest/{relation}"), body)
}

/// Whether a request that succeeded was answered from its key.
#[track_caller]
fn is_repeat(response: &Response) -> bool {
    added(response);
    response.header("Idempotent-Replayed") == Some("true")
}

#[test]
fn a_retry_gets_the_first_answer_also_after_a_crash_and_a_restore() {
    let (mut server, mut db, http) = start(TIMED);
    let first = send(&http, "k", "timed", LATE);
    assert!(!is_repeat(&first) && first.text().contains("1 row was late"), "{}", first.text());
    let assert_remembered = |http: &Http| {
        let compressed = http.header("Idempotency-Key", "k").header("Content-Encoding", "gzip");
        for retry in [send(http, "k", "timed", LATE), compressed.post("/ingest/timed", gzip(LATE))]
        {
            assert!(is_repeat(&retry));
            assert_eq!(retry.text(), first.text());
        }
        refusal(&send(http, "k", "timed", r#"{"ts": "2031-01-01"}"#), 422, "23000");
    };
    assert_remembered(&http);
    let shell = Shell::new();
    db.run(&format!("BACKUP TO '{}'", shell.path("backups").display()));

    server.crash_and_restart();
    assert_remembered(&server.http());
    assert_eq!(server.connect().integer("SELECT count(*) FROM timed"), 2);

    server.kill();
    std::fs::remove_dir_all(server.data_dir()).unwrap();
    shell.run(&format!("restore backups --data {}", server.data_dir().display())).succeeded();
    server.restart();
    assert_remembered(&server.http());
    assert_eq!(server.connect().integer("SELECT count(*) FROM timed"), 2);
}

#[test]
fn a_key_belongs_to_one_relation_and_only_a_commit_uses_it_up() {
    let (_server, mut db, http) = start(&format!("{STREAM}; CREATE TABLE t (n INT)"));
    refusal(&send(&http, "k", "s", r#"{"n": "x"}"#), 400, "22P02");
    assert!(!is_repeat(&send(&http, "k", "s", ROW)));
    assert!(is_repeat(&send(&http, "k", "public.s", ROW)));
    assert!(!is_repeat(&send(&http, "k", "t", ROW)));
    assert!(!is_repeat(&send(&http, "other", "s", ROW)));
    db.run(&format!("DROP STREAM s; {STREAM}"));
    assert!(!is_repeat(&send(&http, "k", "s", ROW)));
    for key in [String::new(), "k".repeat(256)] {
        refusal(&send(&http, &key, "s", ROW), 400, "08P01");
    }
}

#[test]
fn requests_that_race_with_one_key_commit_once() {
    const CLIENTS: usize = 6;
    const ROUNDS: i64 = 8;
    let (_server, mut db, http) = start(
        // A row that fails in a view has the first shared commit taken back and done again.
        "CREATE STREAM s (n INT); CREATE VIEW failing AS SELECT 1 / (n - n) FROM s;
         CREATE TABLE keyless (n INT); CREATE TABLE keyed (n INT PRIMARY KEY)",
    );
    for relation in ["s", "keyless", "keyed"] {
        for round in 0..ROUNDS {
            let (path, body) = (format!("/ingest/{relation}"), format!("{{\"n\": {round}}}"));
            let ready = Barrier::new(CLIENTS);
            let race = &|key: String| {
                // All are under way before any can commit.
                let mut socket =
                    http.header("Idempotency-Key", &key).begin("POST", &path, body.len());
                ready.wait();
                socket.write_all(body.as_bytes()).unwrap();
                Streaming::read(socket).unwrap().finish()
            };
            let keys = if relation == "keyed" { 1 } else { 2 };
            let responses: Vec<_> = thread::scope(|scope| {
                let spawn =
                    |client: usize| scope.spawn(move || race(format!("{round}-{}", client % keys)));
                let clients: Vec<_> = (0..CLIENTS).map(spawn).collect();
                clients.into_iter().map(|client| client.join().unwrap()).collect()
            });
            assert_eq!(responses.iter().filter(|response| !is_repeat(response)).count(), keys);
            assert!(responses.iter().all(|response| response.body == responses[0].body));
        }
    }
    let counts =
        ["s", "keyless", "keyed"].map(|it| db.integer(&format!("SELECT count(*) FROM {it}")));
    assert_eq!(counts, [2 * ROUNDS, 2 * ROUNDS, ROUNDS]);
}

#[test]
fn a_key_shares_the_fate_of_its_rows_when_the_disk_fails() {
    let mut server = Server::start_faulty(FRESHET, &[]);
    server.connect().run(STREAM);
    for (count, op) in (1..).zip([Op::Write, Op::Sync, Op::Sync]) {
        let key = format!("{count}");
        server.disk().inject(Fault::on(op).path(".log"));
        assert_eq!(send(&server.http(), &key, "s", ROW).status, 503);
        if count == 3 {
            server.cut_power(1);
            server.disk().heal();
            server.restart();
        }
        server.disk().heal();
        eventually(|| send(&server.http(), &key, "s", ROW).status == 200);
        assert_eq!(server.connect().integer("SELECT count(*) FROM s"), count);
    }
    server.cut_power(0);
    server.restart();
    assert!(is_repeat(&send(&server.http(), "3", "s", ROW)));
}

#[test]
fn keys_hold_for_a_day_and_are_then_deleted() {
    const HOUR: i64 = 3_600_000_000;
    let mut server = Server::start_faulty(FRESHET, &[]);
    let clock = server.clock();
    let noon = (clock.now() / (24 * HOUR) + 1) * 24 * HOUR + 12 * HOUR;
    // That may be over a day ahead, a leap which only a starting server believes.
    server.kill();
    clock.set(noon);
    server.restart();
    let (mut db, http) = (server.connect(), server.http());
    db.run(STREAM);
    for key in ["a", "b"] {
        assert!(!is_repeat(&send(&http, key, "s", ROW)));
    }
    clock.step(23 * HOUR);
    assert!(is_repeat(&send(&http, "a", "s", ROW)));
    clock.step(2 * HOUR);
    assert!(!is_repeat(&send(&http, "a", "s", ROW)));

    // The same round of upkeep expires this row and the first day's keys, but not the second's.
    db.run("CREATE STREAM aging (n INT) WITH (retention = '1 hour'); INSERT INTO aging VALUES (1)");
    clock.step(20 * HOUR);
    eventually(|| db.integer("SELECT count(*) FROM aging") == 0);
    assert!(is_repeat(&send(&http, "a", "s", ROW)));
    db.run("DROP STREAM aging");
    server.kill();
    clock.set(noon + HOUR);
    server.restart();
    assert!(!is_repeat(&send(&server.http(), "b", "s", ROW)));
}

/// The fixture of old data directories cannot hold a key, which would expire.
#[test]
fn an_answer_is_stored_and_read_as_format_1_has_it() {
    const HASH_OF_ABC: &str = "6437b3ac38465133ffb63b75273a8db548c558465d79db03fd359c6cd5bd9d85";
    let (mut server, _, http) = start(STREAM);
    assert!(!is_repeat(&send(&http, "abc", "s", "")));
    server.stop();
    {
        let (store, mut stored) = (Store::open(&server.data_dir(), 8 << 20).unwrap(), Vec::new());
        let answers = KeyRange::prefix(b"answer/");
        let scan =
            store.snapshot().scan(Space::GLOBAL, &answers, Direction::Ascending, |key, value| {
                stored.push((key.to_vec(), serde_json::from_slice::<Value>(value).unwrap()));
                Ok(true)
            });
        scan.unwrap();
        let [(key, answer)] = &stored[..] else { panic!("{stored:?}") };
        let (at, stream) = (answer["at"].as_i64().unwrap(), 1);
        let hex: Vec<_> =
            key[b"answer/".len()..].iter().map(|byte| format!("{byte:02x}")).collect();
        assert_eq!(hex.concat(), format!("{:08x}{stream:08x}{HASH_OF_ABC}", at / 86_400_000_000));

        let older = json!({
            "at": at,
            "body": "af1349b9f5f9a1a6a0404dea36dcc9499bcb25c9adc112b7cc9a93cae41f3262",
            "rows": 7,
            "ignored": ["stray"],
            "warnings": [["first warning", "its hint"], ["second warning", null]],
        });
        let mut batch = Batch::default();
        batch.set(Space::GLOBAL, key, Some(older.to_string().as_bytes()));
        store.write(batch).and_then(|()| store.sync()).unwrap();
    }
    server.restart();
    let retry = send(&server.http(), "abc", "s", "");
    assert!(is_repeat(&retry));
    assert_eq!(added(&retry), 7);
    for word in ["stray", "first warning", "second warning"] {
        assert!(retry.text().contains(word), "{}", retry.text());
    }
}

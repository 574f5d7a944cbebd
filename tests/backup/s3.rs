//! Backups on S3. Every request goes to a server of the test's own.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::thread;

use freshet_harness::describe;
use freshet_harness::s3::S3;

use super::{Node, numbers, verified};
use crate::cli::shell::Shell;

const URL: &str = "s3://bucket/of/mine";

fn variables(endpoint: &str) -> String {
    format!("AWS_ENDPOINT_URL={endpoint} AWS_ACCESS_KEY_ID=test AWS_SECRET_ACCESS_KEY=hunter2")
}

fn to(endpoint: &str, more: &str) -> String {
    format!(
        "'{URL}' WITH (endpoint = '{endpoint}', access_key_id = 'test', \
         secret_access_key = 'hunter2' {more})"
    )
}

#[test]
fn backups_on_s3_are_incremental_pruned_verified_and_restored() {
    let (s3, shell) = (S3::start(), Shell::new());
    let (endpoint, mut node) = (s3.endpoint(), Node::filled(&shell, "d"));
    let place = format!("{URL} {}", variables(&endpoint));
    let first = node.back_up(&to(&endpoint, ""));
    let second = node.add_and_back_up(&to(&endpoint, ""));
    assert!(second.new_bytes < first.bytes / 4, "{first:?} {second:?}");
    assert_eq!(Node::restored(&shell, &format!("{place} --backup 1"), "one").added(), 0);

    let pieces = s3.keys("of/mine/pieces/").into_iter().map(|key| (s3.get(&key), key));
    let (mut bytes, key) = pieces.max_by_key(|(bytes, _)| bytes.len()).unwrap();
    bytes[1000] ^= 1;
    s3.put(&key, bytes);
    shell.run(&format!("restore {place} --data r")).refused("does not match its checksum");
    node.add_and_back_up(&to(&endpoint, ", keep = 2"));
    let listed = shell.run(&format!("backups --verify {place}"));
    assert_eq!(numbers(&listed.failed("backup 2 at").stdout), [3]);

    node.add_and_back_up(&to(&endpoint, ", keep = 2"));
    assert_eq!(verified(&shell, &place), [3, 4]);
    assert!(s3.keys(&key).is_empty() && s3.uploads().is_empty());
    assert_eq!(Node::restored(&shell, &place, "r").added(), 3);
}

#[test]
fn what_s3_quotes_of_a_request_shows_no_secret() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let endpoint = format!("http://{}", listener.local_addr().unwrap());
    thread::spawn(move || {
        for mut socket in listener.incoming().flatten().take(2) {
            let lines = BufReader::new(&socket).lines().map_while(Result::ok);
            let head: String = lines.take_while(|line| !line.is_empty()).collect();
            write!(socket, "HTTP/1.0 403 Forbidden\r\n\r\n{head}").unwrap();
        }
    });
    let shell = Shell::new();
    let mut node = Node::start(&shell, "d");
    let statement = format!("BACKUP TO {}", to(&endpoint, ", session_token = 'hunter2-token'"));
    let error = describe(&node.db.batch_execute(&statement).unwrap_err());
    let variables = format!("{} AWS_SESSION_TOKEN=hunter2-token", variables(&endpoint));
    let listed = shell.run(&format!("{variables} backups {URL}"));
    for text in [error, listed.stderr] {
        assert!(text.contains("security-token: ********") && !text.contains("hunter2"), "{text}");
    }
    assert!(!node.server.stop("TERM").stderr.contains("hunter2"));
}

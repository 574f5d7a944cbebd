//! The console, in Chromium, against the real binary.
//!
//! The programs in `console/` hold the assertions. Each gets a server of its own, and can have it
//! killed and started again by printing a line.

use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};
use std::sync::Mutex;

use freshet_harness::kafka::Kafka;
use freshet_harness::{Server, free_port, tool};

use crate::{FRESHET, repository_path};

/// A browser takes all the cores of a small machine, so they take turns.
static BROWSER: Mutex<()> = Mutex::new(());

/// Runs the tests of `program`, with these further variables.
#[track_caller]
fn browse(program: &str, server: &mut Server, variables: &[(&str, &str)]) {
    let _turn = BROWSER.lock();
    let mut node = Command::new("node")
        .arg(repository_path("tests/console").join(program))
        .env("NODE_PATH", tool("node/node_modules"))
        .env("CONSOLE", format!("http://127.0.0.1:{}/", server.http_port()))
        .env("SQL_PORT", server.port().to_string())
        .envs(variables.iter().copied())
        .stdout(Stdio::piped())
        .spawn()
        .expect("Node is installed: run `make tools`");
    let mut report = String::new();
    for line in BufReader::new(node.stdout.take().unwrap()).lines() {
        match line.unwrap().as_str() {
            "server: kill" => server.kill(),
            "server: start" => server.restart(),
            line => report.extend([line, "\n"]),
        }
    }
    assert!(node.wait().unwrap().success(), "{report}");
}

#[test]
fn a_newcomer_gets_to_a_chart_and_an_operator_sees_the_pipeline() {
    browse("overview.js", &mut Server::start(FRESHET), &[]);
}

#[test]
fn a_relation_has_a_live_page() {
    browse("relation.js", &mut Server::start(FRESHET), &[]);
}

#[test]
fn an_empty_view_says_why() {
    let kafka = Kafka::start();
    let topic = kafka.topic(2);
    topic.send(0, ["2024-01-01 00:05:00"]);
    topic.send(1, ["2024-01-01 00:00:10"]);
    browse("why_empty.js", &mut Server::start(FRESHET), &[("TOPIC", &topic.options())]);
}

#[test]
fn the_editor_completes_runs_and_cancels() {
    browse("editor.js", &mut Server::start(FRESHET), &[]);
}

#[test]
fn it_signs_in_takes_the_keyboard_and_outlasts_the_server() {
    let (address, password) = (format!("127.0.0.1:{}", free_port()), "sésame: ouvre-toi");
    let mut server =
        Server::start_in(FRESHET, &["--http", &address], &[("FRESHET_PASSWORD", password)]);
    browse("shell.js", &mut server, &[("PASSWORD", password)]);
}

#[test]
fn a_browser_keeps_a_file_until_it_changes() {
    let server = Server::start(FRESHET);
    let path = "/console/assets/console.js";
    let first = server.http().get(path);
    assert_eq!((first.status, first.header("cache-control")), (200, Some("no-cache")));
    let tag = first.header("etag").unwrap();
    assert_eq!(server.http().header("If-None-Match", tag).get(path).status, 304);
    assert_eq!(server.http().header("If-None-Match", tag).get("/").status, 200);
}

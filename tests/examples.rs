//! The examples in `sql/`, run the way their opening comments say.

use std::fs;
use std::io::Write;
use std::net::TcpListener;
use std::process::{Child, Command, Stdio};

use freshet_harness::{Server, eventually, eventually_some, signal};

use crate::{FRESHET, repository_path};

const BILLING: [&str; 4] = [
    "2025-06-01 12:00:00+00|2025-06-01 12:01:00+00|7|2|0.55",
    "2025-06-01 12:00:00+00|2025-06-01 12:01:00+00|9|1|1.10",
    "2025-06-01 12:01:00+00|2025-06-01 12:02:00+00|7|1|0.25",
    "billing|late",
];

#[test]
fn billing_runs_in_psql_and_outlives_a_kill() {
    let mut server = Server::start(FRESHET);
    let script = fs::read_to_string(repository_path("sql/billing.sql")).unwrap();
    let output = server.psql(&["-qAt", "-v", "ON_ERROR_STOP=1"], &script);
    let messages = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success() && messages.contains("WARNING"), "{messages}");
    assert_eq!(String::from_utf8_lossy(&output.stdout).lines().collect::<Vec<_>>(), BILLING);

    server.crash_and_restart();
    let rows = server.connect().lines("SELECT * FROM billing ORDER BY window_start, ad");
    assert_eq!(rows, BILLING[..3]);
}

#[test]
fn billing_runs_without_a_server() {
    let script = repository_path("sql/billing.sql");
    let output = Command::new(FRESHET).arg("run").arg(script).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let rows: Vec<_> = String::from_utf8_lossy(&output.stdout)
        .lines()
        .map(|line| line.split('|').map(str::trim).collect::<Vec<_>>().join("|"))
        .filter(|row| row.starts_with("2025") || row.starts_with("billing"))
        .collect();
    assert_eq!(rows, BILLING);
}

#[test]
fn blacklist_filters_comma_separated_lines() {
    let output =
        filter("sql/blacklist_csv.sql", "20191212,zs\n20191212,ls\n20191212,haha\n", "haha");
    assert!(!output.contains("zs") && !output.contains("ls"), "{output}");
}

#[test]
fn blacklist_filters_space_separated_lines() {
    let lines = "2016-05-01 mahout\n2016-05-01 hadoop\n2016-05-01 scala\n";
    let output = filter("sql/blacklist_words.sql", lines, "2016-05-01 scala");
    assert!(!output.contains("mahout") && !output.contains("hadoop"), "{output}");
}

/// Types `lines` into `nc` while `example` runs, and returns all that it prints up to `last`.
fn filter(example: &str, lines: &str, last: &str) -> String {
    let port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port().to_string();
    let directory = tempfile::tempdir().unwrap();
    let (script, printed) = (directory.path().join("example.sql"), directory.path().join("output"));
    let text = fs::read_to_string(repository_path(example)).unwrap();
    fs::write(&script, text.replace("9999", &port)).unwrap();

    let mut nc = Command::new("nc");
    nc.args(["-lk", "127.0.0.1", &port]).stdin(Stdio::piped()).stdout(Stdio::null());
    let mut nc = KillOnDrop(nc.spawn().expect("nc is installed"));
    let mut run = Command::new(FRESHET);
    run.arg("run").arg(&script).stdout(fs::File::create(&printed).unwrap()).stderr(Stdio::null());
    let mut run = KillOnDrop(run.spawn().unwrap());

    nc.0.stdin.as_mut().unwrap().write_all(lines.as_bytes()).unwrap();
    eventually(|| {
        assert_eq!(run.0.try_wait().unwrap(), None, "{example} stopped by itself");
        fs::read_to_string(&printed).unwrap().contains(last)
    });
    signal(run.0.id(), "INT");
    assert!(eventually_some(|| run.0.try_wait().unwrap()).success());
    fs::read_to_string(&printed).unwrap()
}

/// A process that does not outlive its test.
pub struct KillOnDrop(pub Child);

impl Drop for KillOnDrop {
    fn drop(&mut self) {
        self.0.kill().ok();
        self.0.wait().ok();
    }
}

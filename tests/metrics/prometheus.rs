//! `/metrics`, as Prometheus's own `promtool` reads it.

use std::collections::BTreeMap;
use std::fs;
use std::process::Command;

use freshet_harness::{Server, tool};

use super::expect;
use crate::{FRESHET, repository_path};

/// Every kind of relation, with rows set aside for every reason. `FILE` is the source's.
const PIPELINE: &str = r#"
    CREATE STREAM s (ts TIMESTAMP, n INT, WATERMARK FOR ts AS ts)
      WITH (connector = 'file', path = 'FILE', format = 'csv');
    CREATE VIEW minutes AS SELECT window_end, sum(10 / n)
      FROM TUMBLE(s, ts, INTERVAL '1 minute') GROUP BY window_end;
    CREATE VIEW inlined WITH (materialized = false) AS SELECT * FROM s;
    CREATE SINK gone FROM s WITH (connector = 'blackhole');
    CREATE SINK kept FROM s WITH (connector = 'blackhole', paused = true);
    CREATE SCHEMA a; CREATE TABLE a.b (n INT); CREATE TABLE "a.b" (n INT); CREATE INDEX ON a.b (n);
    CREATE TABLE "x""} 1
y\n ü" (n INT)"#;
const LINES: &str = "2024-01-01 00:00:00,1\n2024-01-01 00:05:00,0\n2024-01-01 00:01:00,1\nnoon,1\n";

/// What a server with the [`PIPELINE`] gives, once all is read and delivered.
fn scrape() -> (Server, String, tempfile::TempDir) {
    let (server, folder) = (Server::start(FRESHET), tempfile::tempdir().unwrap());
    let (mut db, path) = (server.connect(), folder.path().join("lines.csv"));
    fs::write(&path, LINES).unwrap();
    db.run(&PIPELINE.replace("FILE", path.to_str().unwrap()));
    expect(&mut db, "SELECT rows_written FROM freshet.sinks WHERE name = 'gone'", &["3"]);
    let response = server.http().get("/metrics");
    assert_eq!(response.status, 200, "{}", response.text());
    assert!(response.header("content-type").unwrap().starts_with("text/plain; version=0.0.4"));
    (server, response.text(), folder)
}

/// The value of each series. None may be there twice.
fn samples(text: &str) -> BTreeMap<&str, f64> {
    let mut samples = BTreeMap::new();
    for line in text.lines().filter(|line| !line.starts_with('#')) {
        let (series, value) = line.rsplit_once(' ').unwrap();
        assert_eq!(samples.insert(series, value.parse().unwrap()), None, "{line}");
    }
    samples
}

/// Has `promtool check WHAT` accept `text`, and returns what it says.
fn check(what: &str, text: &str) -> String {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, text).unwrap();
    let mut command = Command::new(tool("prometheus/promtool"));
    command.args(["check", what]).args((what == "rules").then_some(file.path()));
    let output = command.stdin(file.reopen().unwrap()).output().unwrap();
    let said = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
    assert!(output.status.success(), "{said}\n{text}");
    said
}

#[test]
fn metrics_are_well_formed_and_agree_with_sql() {
    let (server, text, _folder) = scrape();
    assert_eq!(check("metrics", &text), "");
    let (samples, mut db) = (samples(&text), server.connect());
    let value = |series: &str| {
        let series = format!("freshet_{series}").replace('\'', "\"");
        *samples.get(series.as_str()).unwrap_or_else(|| panic!("no {series} in\n{text}"))
    };
    for (series, expected) in [
        ("relation_rows{relation='s',kind='stream'}", 3.0),
        ("relation_rows_in_total{relation='minutes',kind='view'}", 3.0),
        ("relation_rows_out_total{relation='minutes',kind='view'}", 1.0),
        ("relation_rejected_rows_total{relation='s',kind='stream',reason='decode'}", 1.0),
        ("relation_rejected_rows_total{relation='s',kind='stream',reason='late'}", 0.0),
        ("relation_rejected_rows_total{relation='minutes',kind='view',reason='late'}", 1.0),
        ("relation_rejected_rows_total{relation='minutes',kind='view',reason='error'}", 1.0),
        ("relation_watermark_timestamp_seconds{relation='s',kind='stream'}", 1_704_067_500.0),
        ("relation_failed{relation='minutes',kind='view'}", 0.0),
        (r"relation_rows{relation='x\'} 1\ny\\n ü',kind='table'}", 0.0),
        ("source_status{relation='s',connector='file',status='running'}", 1.0),
        ("source_status{relation='s',connector='file',status='retrying'}", 0.0),
        ("source_rows_read_total{relation='s',connector='file'}", 4.0),
        ("partition_watermark_timestamp_seconds{relation='s',partition='0'}", 1_704_067_500.0),
        ("sink_status{relation='kept',connector='blackhole',status='paused'}", 1.0),
        ("sink_lag{relation='kept',connector='blackhole'}", 3.0),
        ("sink_rows_written_total{relation='gone',connector='blackhole'}", 3.0),
        (concat!("build_info{version='", env!("CARGO_PKG_VERSION"), "'}"), 1.0),
        ("writable", 1.0),
    ] {
        assert_eq!(value(series), expected, "{series}");
    }
    for (series, sql) in [
        ("memory_budget_bytes", "memory_budget_bytes FROM freshet.server"),
        (
            "relation_bytes{relation='s',kind='stream'}",
            "bytes FROM freshet.relations WHERE name = 's'",
        ),
        (
            "operator_busy_seconds_total{relation='minutes',id='0',operator='Aggregate'}",
            "busy_seconds FROM freshet.operators WHERE view_name = 'minutes' AND id = 0",
        ),
    ] {
        assert_eq!(value(series), db.value(&format!("SELECT {sql}")).parse::<f64>().unwrap());
    }
    assert!(!text.contains("inlined"), "an alias has no figures");

    // Upkeep may have committed since the scrape.
    let commits = value("commits_total");
    let later = db.integer("SELECT sum(commits) FROM freshet.commit_durations") as f64;
    assert!((3.0..=later).contains(&commits), "{commits}");
    assert_eq!(value("commit_duration_seconds_count"), commits);
    assert_eq!(value("commit_duration_seconds_bucket{le='+Inf'}"), commits);
    assert!(value("commit_duration_seconds_sum") > 0.0);
}

#[test]
fn the_manual_lists_every_metric_and_its_alerts_use_no_other() {
    let manual = fs::read_to_string(repository_path("docs/monitoring.md")).unwrap();
    let (_server, text, _folder) = scrape();
    let names = text.lines().filter_map(|line| line.strip_prefix("# TYPE ")?.split(' ').next());
    let names: Vec<_> = names.collect();
    for name in &names {
        assert!(manual.contains(&format!("`{name}`")), "{name} is not in the manual");
    }
    let blocks = manual.split("```yaml\n").filter_map(|rest| Some(rest.split_once("```")?.0));
    let rules = blocks.into_iter().find(|block| block.starts_with("groups:")).unwrap();
    assert!(check("rules", rules).contains("SUCCESS"));
    let words = rules.split(|it: char| !it.is_ascii_lowercase() && it != '_');
    for word in words.filter(|word| word.starts_with("freshet_")) {
        assert!(names.contains(&word.trim_end_matches("_bucket")), "there is no {word}");
    }
}

#[test]
fn a_scrape_takes_a_superuser() {
    let server = Server::start_in(FRESHET, &[], &[("FRESHET_PASSWORD", "first")]);
    let mut db =
        freshet_harness::Connection::open_as(server.port(), "freshet", Some("first")).unwrap();
    db.run("CREATE ROLE bi LOGIN PASSWORD 'second'");
    let status = |user, password| server.http().user(user, password).get("/metrics").status;
    assert_eq!(server.http().get("/metrics").status, 401);
    assert_eq!([status("bi", "second"), status("freshet", "first")], [403, 200]);
}

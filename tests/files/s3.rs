//! Sources and sinks on S3, against moto.

use std::process::Command;

use freshet_harness::eventually;
use freshet_harness::s3::S3;

use super::scene::{Scene, assert_hold, gzip};
use super::sinks::survives_every_fault;

fn consume(s3: &S3) -> Vec<String> {
    let mut lines = Vec::new();
    for key in s3.keys("out/part-") {
        lines.extend(String::from_utf8(s3.get(&key)).unwrap().lines().map(str::to_owned));
        s3.delete(&key);
    }
    lines
}

#[test]
fn objects_feed_streams_and_tables() {
    let (s3, mut scene) = (S3::start(), Scene::new());
    s3.put("in/b.csv.gz", gzip("n\n2\n"));
    s3.put("in/a.csv", "n\n1");
    s3.put("in/_SUCCESS", "9");
    s3.put("in/deeper/z.csv", "8");
    let with = |key| format!("WITH ({}, format = 'csv', refresh = '100 ms')", s3.options(key));
    scene.db.run(&format!("CREATE STREAM s (n INT) {}", with("in")));
    scene.db.run(&format!("CREATE TABLE one (n INT) {}", with("in/a.csv")));
    scene.db.run(&format!("CREATE TABLE deep (n INT) {}", with("i*/**/*.csv")));
    assert_eq!(scene.db.lines("SELECT * FROM deep ORDER BY 1"), ["1", "8"]);
    s3.put("odd[1]/a.csv", "5");
    s3.put("odd1/a.csv", "6");
    for (key, n) in [("odd[1]", "5"), ("odd[1]/a.csv", "5"), ("odd[12]/a.csv", "6")] {
        scene.db.run(&format!("CREATE TABLE odd (n INT) {}", with(key)));
        assert_eq!(scene.db.lines("SELECT * FROM odd"), [n]);
        scene.db.run("DROP TABLE odd");
    }
    scene.expect("SELECT * FROM s", &["1", "2"]);

    scene.while_down(|_| s3.put("in/c.csv", "n\n1"));
    scene.expect("SELECT * FROM s", &["1", "2", "1"]);
    s3.put("in/a.csv", "n\n3\n");
    scene.expect("SELECT * FROM s", &["1", "2", "1", "3"]);
    scene.expect("SELECT * FROM one", &["3"]);

    let parquet = format!("WITH ({}, format = 'parquet')", s3.options("copy/"));
    scene.db.run(&format!("CREATE SINK k FROM s {parquet}"));
    eventually(|| !s3.keys("copy/part-").is_empty());
    scene.db.run(&format!("CREATE TABLE back (n INT) {parquet}"));
    assert_eq!(scene.db.value("SELECT count(*), sum(n) FROM back"), "4|7");

    let elsewhere = with("x").replace("s3://bucket", "s3://missing");
    let error = scene.db.error(&format!("CREATE TABLE t (n INT) {elsewhere}"));
    assert!(error.message().contains("NoSuchBucket"), "{error}");
    let shown = scene.db.lines("SHOW CREATE STREAM s").concat() + &scene.server.log();
    assert!(!shown.contains("hunter2"), "{shown}");

    credentials_come_from_options_or_variables_and_nowhere_else(&s3, &scene);
}

fn credentials_come_from_options_or_variables_and_nowhere_else(s3: &S3, scene: &Scene) {
    let options = "connector = 'file', path = 's3://bucket/in/deeper/z.csv'";
    scene.write("s.sql", format!("CREATE TABLE t (n INT) WITH ({options}); COPY t TO STDOUT"));
    let run = |keys: &[(&str, &str)]| {
        let mut command = Command::new(crate::FRESHET);
        command.env_clear().env("AWS_ENDPOINT_URL", s3.endpoint()).envs(keys.iter().copied());
        let output = command.arg("run").arg(scene.path("s.sql")).output().unwrap();
        String::from_utf8([output.stdout, output.stderr].concat()).unwrap()
    };
    let keys = [("AWS_ACCESS_KEY_ID", "test"), ("AWS_SECRET_ACCESS_KEY", "test")];
    assert_hold(&[run(&keys), run(&[])], &["CREATE TABLE\n8\n", "there are no credentials for S3"]);
}

#[test]
fn each_object_appears_once_through_crashes_while_a_consumer_removes_them() {
    let (s3, mut scene) = (S3::start(), Scene::new());
    survives_every_fault(&mut scene, &s3.options("out"), |_| consume(&s3));
    assert_hold(&s3.uploads(), &[]);

    // No fault point lies inside the sink's commit, so this takes its first step by hand.
    scene.server.restart_with_fault("sink-before-commit");
    scene.server.connect().batch_execute("INSERT INTO s VALUES (25)").ok();
    scene.server.wait();
    let key = s3.keys("out/.freshet-").remove(0);
    let mut record: serde_json::Value = serde_json::from_slice(&s3.get(&key)).unwrap();
    record["position"] = (record["position"].as_u64().unwrap() + 1).into();
    record["committed"] = true.into();
    scene.while_down(|_| s3.put(&key, record.to_string()));
    scene.db.run("INSERT INTO s VALUES (26)");
    eventually(|| s3.keys("out/part-").len() == 2);
    assert_eq!(consume(&s3), ["25", "26"]);
}

//! What each kind of sink does after a restore, wherever its target then is.

use std::fs;

use freshet_harness::kafka::Kafka;
use freshet_harness::mysql::Mysql;
use freshet_harness::redis::Redis;
use freshet_harness::s3::S3;
use freshet_harness::{Connection, Postgres};

use super::Node;
use crate::cli::shell::Shell;
use crate::databases::{becomes, drain, sorted};

/// A target that remembers its position for good, and reads the rows that it has.
type Target<'a> = (&'a str, String, &'a dyn Fn() -> Vec<String>);

const NONE: [&str; 0] = [];

/// Waits until each sink but those `exempt` has failed with `words`.
#[track_caller]
fn all_fail(db: &mut Connection, exempt: &str, words: &str) {
    let others = format!(
        "SELECT name, status, last_error FROM freshet.sinks WHERE name NOT IN ({exempt})
         AND (status = 'failed' AND last_error LIKE '%{words}%') IS NOT TRUE"
    );
    becomes(|| db.lines(&others), NONE);
}

fn local_rows(shell: &Shell, directory: &str) -> Vec<String> {
    let files = fs::read_dir(shell.path(directory)).unwrap().map(|entry| entry.unwrap().path());
    let text: String = files.filter_map(|file| fs::read_to_string(file).ok()).collect();
    text.lines().map(str::to_owned).collect()
}

#[test]
fn a_sink_goes_on_if_the_backup_has_all_that_its_target_has_and_else_stops() {
    let shell = Shell::new();
    let (postgres, mysql, s3) = (Postgres::start(), Mysql::start(), S3::start());
    let (kafka, redis) = (Kafka::start(), Redis::start());
    let topic = kafka.topic(1);
    let files = "format = 'text', roll_interval = '0 seconds'";
    let table = |kind, url| format!("connector = '{kind}', url = '{url}', table = 'rows_of_s'");
    let targets: [Target; 5] = [
        ("postgres", table("postgres", postgres.url()), &|| {
            postgres.connect().lines("SELECT * FROM rows_of_s")
        }),
        ("mysql", table("mysql", mysql.url()), &|| mysql.lines("SELECT * FROM rows_of_s")),
        ("kafka", format!("{}, format = 'text'", topic.options()), &|| {
            topic.read().into_iter().filter_map(|record| record.value).collect()
        }),
        ("files", format!("connector = 'file', path = 'out', {files}"), &|| {
            local_rows(&shell, "out")
        }),
        ("s3", format!("{}, {files}", s3.options("out")), &|| {
            let bytes: Vec<_> = s3.keys("out/part").iter().flat_map(|key| s3.get(key)).collect();
            String::from_utf8(bytes).unwrap().lines().map(str::to_owned).collect()
        }),
    ];
    let all_have = |rows: &[&str]| {
        for (name, _, read) in &targets {
            assert_eq!(sorted(read()), rows, "{name}");
        }
    };
    let names = targets.iter().map(|(name, ..)| *name).chain(["redis"]);
    let alter =
        |verb| names.clone().map(|it| format!("ALTER SINK {it} {verb};")).collect::<String>();
    let (pause, resume) = (alter("PAUSE"), alter("RESUME"));

    let mut node = Node::start(&shell, "d");
    node.db.run(&format!(
        "CREATE STREAM s (line TEXT); INSERT INTO s VALUES ('a');
         CREATE SINK nowhere FROM s WITH (connector = 'blackhole');
         CREATE SINK redis FROM s WITH (connector = 'redis', url = '{}', key = 'k')",
        redis.url()
    ));
    for (name, options, _) in &targets {
        node.db.run(&format!("CREATE SINK {name} FROM s WITH ({options})"));
    }
    drain(&mut node.db);
    node.db.run(&format!("{pause} INSERT INTO s VALUES ('b'); BACKUP TO 'b'; {resume}"));
    drain(&mut node.db);
    drop(node);

    // The targets are ahead of the sinks, but only by what the backup has in their logs.
    let mut node = Node::restored(&shell, "b", "first");
    node.db.run(&format!("INSERT INTO s VALUES ('c'); {resume}"));
    drain(&mut node.db);
    all_have(&["a", "b", "c"]);
    assert_eq!(redis.members("k"), ["a", "b", "c"]);
    drop(node);

    // Now they have a row that it lacks, though the new logs come to be just as long.
    let mut node = Node::restored(&shell, "b", "second");
    node.db.run(&format!("INSERT INTO s VALUES ('x'); INSERT INTO s VALUES ('y'); {resume}"));
    all_fail(&mut node.db, "'redis', 'nowhere'", "ahead of this sink");
    becomes(|| redis.members("k"), ["a", "b", "x", "y"]);
    drop(node);
    let mut node = Node::start(&shell, "second");
    all_fail(&mut node.db, "'redis', 'nowhere'", "ahead of this sink");
    all_have(&["a", "b", "c"]);

    // The way on that the error gives.
    postgres.connect().run("TRUNCATE rows_of_s");
    node.db
        .run(&format!("DROP SINK postgres; CREATE SINK postgres FROM s WITH ({})", targets[0].1));
    becomes(|| sorted(targets[0].2()), ["a", "b", "x", "y"]);
}

#[test]
fn a_restored_sink_stops_if_its_target_has_forgotten_it() {
    let (shell, kafka, forgetful) = (Shell::new(), Kafka::start(), Kafka::start());
    let (topic, other) = (kafka.topic(1), forgetful.topic(1));
    let mut node = Node::start(&shell, "d");
    node.db.run(&format!(
        "CREATE STREAM s (line TEXT); INSERT INTO s VALUES ('a');
         CREATE SINK nowhere FROM s WITH (connector = 'blackhole');
         CREATE SINK kafka FROM s WITH ({}, format = 'text');
         CREATE SINK files FROM s
         WITH (connector = 'file', path = 'out', format = 'text', roll_interval = '0 seconds')",
        topic.options()
    ));
    drain(&mut node.db);
    node.db.run("ALTER SINK kafka PAUSE; BACKUP TO 'b'; INSERT INTO s VALUES ('b')");
    becomes(|| sorted(local_rows(&shell, "out")), ["a", "b"]);
    drop(node);

    // As after `cp out/* …`, and after a group's offsets have expired.
    for entry in fs::read_dir(shell.path("out")).unwrap() {
        fs::remove_dir_all(entry.unwrap().path()).ok();
    }
    let mut node = Node::restored(&shell, "b", "r");
    let brokers = other.config().get("bootstrap.servers").unwrap().to_owned();
    node.db.run(&format!(
        "ALTER SINK kafka SET (brokers = '{brokers}', topic = '{}'); ALTER SINK kafka RESUME;
         INSERT INTO s VALUES ('x')",
        other.name()
    ));
    all_fail(&mut node.db, "'nowhere'", "no record of this sink");
    assert_eq!(sorted(local_rows(&shell, "out")), ["a", "b"]);
    assert!(other.read().is_empty());
    becomes(|| node.db.value("SELECT lag FROM freshet.sinks WHERE name = 'nowhere'"), "0");
}

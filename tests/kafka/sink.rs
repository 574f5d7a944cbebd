//! Sinks, as a `read_committed` reader sees them.

use std::collections::BTreeMap;

use arrow::array::{Int32Array, RecordBatch};
use freshet_connectors::{Connectors, Delivery, Output};
use freshet_harness::eventually;
use freshet_harness::kafka::{Record, Topic};

use super::Rig;

fn insert(rig: &mut Rig, from: usize, to: usize) {
    rig.db.run(&format!("INSERT INTO s SELECT generate_series({from}, {})", to - 1));
}

fn await_written(rig: &mut Rig) {
    rig.expect("SELECT DISTINCT status, lag FROM freshet.sinks", &["running|0"]);
}

/// The values of a topic of numbers, in ascending order.
fn read_numbers(topic: &Topic) -> Vec<usize> {
    let records = topic.read().into_iter();
    let mut numbers: Vec<_> = records.map(|it| it.value.unwrap().parse().unwrap()).collect();
    numbers.sort_unstable();
    numbers
}

#[test]
fn each_row_is_written_once_whichever_side_of_a_commit_the_server_dies_on() {
    let mut rig = Rig::new(3);
    rig.db.run("CREATE STREAM s (n INT)");
    rig.create("SINK out FROM s", "format = 'text'");
    let mut rows = 0;
    for point in ["after-stage", "before-commit", "after-commit", "after-acknowledge"] {
        rig.db.run("ALTER SINK out PAUSE");
        insert(&mut rig, rows, rows + 500);
        rows += 500;
        assert!(rig.server.restart_with_fault(&format!("sink-{point}")));
        // The server may abort before it answers.
        rig.server.connect().batch_execute("ALTER SINK out RESUME").ok();
        assert!(!rig.server.wait().success());
        let visible =
            if matches!(point, "after-stage" | "before-commit") { rows - 500 } else { rows };
        eventually(|| read_numbers(&rig.topic).len() == visible);
        rig.crash();
        await_written(&mut rig);
    }
    for _ in 0..3 {
        insert(&mut rig, rows, rows + 500);
        rows += 500;
        rig.crash();
    }
    await_written(&mut rig);
    eventually(|| read_numbers(&rig.topic).len() >= rows);
    assert_eq!(read_numbers(&rig.topic), Vec::from_iter(0..rows));
}

#[test]
fn a_view_that_changes_becomes_upserts_and_tombstones() {
    let mut rig = Rig::new(2);
    rig.db.run(
        "CREATE TABLE orders (id INT PRIMARY KEY, name TEXT, cost NUMERIC(6,2));
         INSERT INTO orders VALUES (1, 'a', 1), (2, 'a', 2), (3, 'b', 3), (4, 'c', 4);
         CREATE VIEW totals AS SELECT name, sum(cost) AS cost FROM orders GROUP BY name",
    );
    rig.create("SINK out FROM totals", "format = 'json', \"kafka.compression.type\" = 'zstd'");
    rig.create("TABLE copy (name TEXT PRIMARY KEY, cost NUMERIC(8,2))", "format = 'json'");
    let bare = rig.kafka.topic(1);
    let options = format!("{}, format = 'csv', key_format = 'text'", bare.options());
    rig.db.run(&format!("CREATE SINK bare FROM totals WITH ({options})"));
    await_written(&mut rig);
    rig.db.run("DELETE FROM orders WHERE id IN (1, 3)");
    rig.expect("SELECT * FROM copy ORDER BY name", &["a|2.00", "c|4.00"]);

    let last = |topic: &Topic| {
        let pairs = topic.read().into_iter().map(|Record { key, value }| (key.unwrap(), value));
        let last: BTreeMap<_, _> = pairs.collect();
        Vec::from_iter(
            last.iter().map(|(key, value)| format!("{key} {}", value.as_deref().unwrap_or("-"))),
        )
    };
    let objects = [
        r#"{"name":"a"} {"name":"a","cost":2.00}"#,
        r#"{"name":"b"} -"#,
        r#"{"name":"c"} {"name":"c","cost":4.00}"#,
    ];
    assert_eq!(last(&rig.topic), objects);
    eventually(|| last(&bare) == ["a a,2.00", "b -", "c c,4.00"]);
}

#[test]
fn thousands_of_upserts_and_tombstones_keep_their_keys() {
    let mut rig = Rig::new(2);
    rig.db.run(
        "CREATE TABLE s (id INT PRIMARY KEY, twice INT);
         INSERT INTO s SELECT n, 0 FROM generate_series(1, 10000) n",
    );
    rig.create("SINK out FROM s", "format = 'json'");
    rig.create("TABLE copy (id INT PRIMARY KEY, twice INT)", "format = 'json'");
    await_written(&mut rig);
    rig.db.run("DELETE FROM s WHERE id % 2 = 0; UPDATE s SET twice = 2 * id");
    let right = "count(*) FILTER (WHERE id % 2 = 1 AND twice = 2 * id)";
    rig.expect(&format!("SELECT count(*), {right} FROM copy"), &["5000|5000"]);
}

#[test]
fn a_null_text_key_is_not_the_empty_one() {
    let mut rig = Rig::new(1);
    rig.db.run(
        "CREATE STREAM s (name TEXT);
         INSERT INTO s VALUES (NULL), (''), ('');
         CREATE VIEW totals AS SELECT name, count(*) FROM s GROUP BY name",
    );
    rig.create("SINK changing FROM totals", "format = 'csv', key_format = 'text'");
    let log = rig.kafka.topic(1);
    let options = format!("{}, key = 'name', key_format = 'text'", log.options());
    rig.db.run(&format!("CREATE SINK log FROM s WITH ({options})"));
    rig.expect_rejected(&["cannot have NULL as a text key"]);
    await_written(&mut rig);
    let keys = |topic: &Topic| Vec::from_iter(topic.read().into_iter().map(|record| record.key));
    assert_eq!(keys(&rig.topic), [Some(String::new())]);
    // Rows that share a record's key do not replace each other.
    assert_eq!(keys(&log), [None, Some(String::new()), Some(String::new())]);
}

#[test]
fn a_row_that_is_too_large_is_listed_and_the_others_are_written() {
    let mut rig = Rig::new(1);
    rig.db.run("CREATE STREAM s (line TEXT)");
    rig.create("SINK out FROM s", "format = 'text'");
    rig.db.run("INSERT INTO s VALUES ('1'), (repeat('9', 1100000)), ('2')");
    rig.expect_rejected(&["a record of 1100000 bytes is too large"]);
    eventually(|| read_numbers(&rig.topic) == [1, 2]);
}

#[test]
fn a_new_writer_shuts_out_the_old_one() {
    let kafka = freshet_harness::kafka::Kafka::start();
    let topic = kafka.topic(1);
    let delivery = |number: i32| {
        let column = std::sync::Arc::new(Int32Array::from(vec![number]));
        let rows = RecordBatch::try_from_iter([("n", column as _)]).unwrap();
        let position = number as u64;
        Delivery::new(position - 1..position, rows.clone(), rows.slice(0, 0))
    };
    let config = topic.config();
    let brokers = config.get("bootstrap.servers").unwrap();
    let options =
        [("connector", "kafka"), ("brokers", brokers), ("topic", topic.name()), ("format", "text")];
    let output = Output::new(delivery(1).upserts.schema(), None, true);
    let sink = Connectors::default().sink(options.into_iter().collect(), &output).unwrap();
    futures::executor::block_on(async {
        let (mut old, mut new) =
            (sink.open(topic.name()).unwrap(), sink.open(topic.name()).unwrap());
        assert_eq!(old.connect(0).await.unwrap(), None);
        old.stage(&delivery(1)).await.unwrap();
        old.commit().await.unwrap();
        old.stage(&delivery(2)).await.unwrap();

        assert_eq!(new.connect(0).await.unwrap(), Some(1));
        old.commit().await.unwrap_err();
        new.stage(&delivery(2)).await.unwrap();
        new.commit().await.unwrap();
    });
    eventually(|| read_numbers(&topic) == [1, 2]);
}

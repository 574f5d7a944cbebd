//! The file sink.

use std::fs;

use freshet_harness::eventually;

use super::scene::{Scene, assert_hold};

const FAULTS: [&str; 4] =
    ["sink-after-stage", "sink-before-commit", "sink-after-commit", "sink-after-acknowledge"];

/// Takes the finished files away, as a consumer would, and returns their lines.
fn consume(scene: &Scene) -> Vec<String> {
    let mut lines = Vec::new();
    for name in scene.names("out") {
        let path = scene.path(&format!("out/{name}"));
        lines.extend(fs::read_to_string(&path).unwrap().lines().map(str::to_owned));
        fs::remove_file(path).unwrap();
    }
    lines
}

/// Crashes at each fault point in turn, while the files of a sink with `options` are consumed.
pub fn survives_every_fault(
    scene: &mut Scene,
    options: &str,
    consume: impl Fn(&Scene) -> Vec<String>,
) {
    scene.db.run("CREATE STREAM s (n INT)");
    scene.db.run(&format!(
        "CREATE SINK k FROM s WITH ({options}, format = 'csv', roll_rows = 2, roll_interval = '0')"
    ));
    let (mut lines, mut written) = (Vec::new(), 0);
    for fault in FAULTS {
        scene.server.restart_with_fault(fault);
        let insert =
            format!("INSERT INTO s SELECT * FROM generate_series({written} + 1, {written} + 5)");
        // The crash may come before the answer, but only after the commit.
        scene.server.connect().batch_execute(&insert).ok();
        assert!(!scene.server.wait().success());
        let early = consume(scene);
        assert_eq!(early.len(), if FAULTS[..2].contains(&fault) { 0 } else { 5 }, "{fault}");
        lines.extend(early);

        scene.while_down(|_| {});
        written += 6;
        scene.db.run(&format!("INSERT INTO s VALUES ({written})"));
        eventually(|| {
            lines.extend(consume(scene));
            lines.contains(&written.to_string())
        });
        scene.expect("SELECT lag FROM freshet.sinks", &["0"]);
        lines.extend(consume(scene));
    }
    lines.sort_by_key(|line| line.parse::<u32>().unwrap());
    assert_eq!(lines, (1..=written).map(|n| n.to_string()).collect::<Vec<_>>());
}

#[test]
fn each_file_appears_once_through_crashes_while_a_consumer_removes_them() {
    let mut scene = Scene::new();
    let options = scene.at("out");
    survives_every_fault(&mut scene, &options, consume);
}

#[test]
fn files_that_were_committed_but_not_yet_renamed_are_published_after_a_crash() {
    let mut scene = Scene::new();
    scene.db.run("CREATE STREAM s (n INT); INSERT INTO s VALUES (1), (2)");
    scene.create("SINK k FROM s", "out", "format = 'csv', roll_rows = 1, paused = true");
    scene.server.restart_with_fault("sink-before-commit");
    scene.server.connect().batch_execute("ALTER SINK k RESUME").ok();
    scene.server.wait();
    // No fault point lies inside the sink's commit, so this takes its first step by hand.
    scene.while_down(|scene| {
        let hidden = fs::read_dir(scene.path("out")).unwrap().next().unwrap().unwrap().path();
        let staged = scene.names(hidden.to_str().unwrap()).remove(0);
        fs::write(hidden.join("position"), staged.split('-').next().unwrap()).unwrap();
    });
    scene.db.run("INSERT INTO s VALUES (3)");
    eventually(|| scene.names("out").len() == 3);
    assert_eq!(consume(&scene), ["1", "2", "3"]);
}

#[test]
fn what_a_sink_writes_reads_back_in_every_format() {
    let columns = "i SMALLINT, t TEXT, b BOOLEAN, f DOUBLE PRECISION, n NUMERIC(10,2), d DATE, \
                   c TIME, ts TIMESTAMPTZ, iv INTERVAL, u UUID, y BYTEA, j JSONB, a TEXT[]";
    let mut scene = Scene::new();
    scene.db.run(&format!(
        r#"CREATE STREAM s ({columns}); INSERT INTO s VALUES
           (1, E' a,"b"\n上 ', true, 'Infinity', -1.5, '0044-03-15 BC', '10:15', '2024-03-04 10:15:00.5+01',
            '1 mon 2 days 3 s', '00000000-0000-0000-0000-0000000000ff', '\x00ff', '{{"a": [1]}}',
            ARRAY['x', NULL, '"']);
           INSERT INTO s (i, t) VALUES (2, ''), (3, NULL)"#
    ));
    let formats = [
        ("csv", "format = 'csv', header = true, delimiter = ';'", "", ".csv"),
        ("json", "format = 'json'", ", compression = 'gzip'", ".jsonl.gz"),
        ("parquet", "format = 'parquet'", ", compression = 'zstd'", ".parquet"),
    ];
    let rows = scene.db.lines("SELECT * FROM s");
    for (name, format, packing, extension) in formats {
        scene.create(
            &format!("SINK to_{name} FROM s"),
            name,
            &format!("{format}{packing}, roll_rows = 2"),
        );
        scene.create(&format!("STREAM from_{name} ({columns})"), name, format);
        scene.expect(
            &format!("SELECT * FROM from_{name}"),
            &rows.iter().map(String::as_str).collect::<Vec<_>>(),
        );
        assert_hold(&scene.names(name), &[extension; 2]);
    }
}

#[test]
fn a_large_parquet_file_keeps_its_columns_and_rows_together() {
    let columns = "n INT, t TEXT, a INT[]";
    let mut scene = Scene::new();
    scene.db.run(&format!(
        "CREATE STREAM s ({columns});
         INSERT INTO s SELECT n, n::text, ARRAY[0, n] FROM generate_series(1, 50000) n"
    ));
    scene.create("SINK k FROM s", "out", "format = 'parquet'");
    scene.create(&format!("STREAM back ({columns})"), "out", "format = 'parquet'");
    let right = "count(DISTINCT n) FILTER (WHERE t = n::text AND a[2] = n)";
    scene.expect(&format!("SELECT count(*), {right} FROM back"), &["50000|50000"]);
    assert_hold(&scene.names("out"), &[".parquet"]);
}

#[test]
fn a_view_that_changes_needs_a_change_column() {
    let mut scene = Scene::new();
    scene.db.run("CREATE TABLE t (k TEXT PRIMARY KEY, v INT); INSERT INTO t VALUES ('a', 1)");
    assert_hold(
        &[scene.refusal("SINK k FROM t", "out", "format = 'csv'")],
        &["0A000: a file sink"],
    );
    assert_hold(
        &[scene.refusal("SINK k FROM t", "out", "change_column = 'v'")],
        &["cannot be called"],
    );
    scene.db.run("CREATE STREAM s (k TEXT)");
    assert_hold(&[scene.refusal("SINK k FROM s", "out", "primary_key = 'k'")], &["cannot replace"]);
    scene.create("SINK k FROM t", "out", "change_column = 'op', roll_interval = '0'");
    let changes = [
        ("SELECT 1", r#"{"k":"a","v":1,"op":"upsert"}"#),
        ("UPDATE t SET v = 2", r#"{"k":"a","v":2,"op":"upsert"}"#),
        ("DELETE FROM t", r#"{"k":"a","v":2,"op":"delete"}"#),
    ];
    for (statement, line) in changes {
        scene.db.run(statement);
        eventually(|| !scene.names("out").is_empty());
        assert_eq!(consume(&scene), [line]);
    }
}

#[test]
fn a_line_break_in_text_is_reported_and_an_unwritable_directory_only_delays() {
    let mut scene = Scene::new();
    scene.write("blocked", "a file, where a directory should be");
    scene
        .db
        .run(r"CREATE STREAM s (t TEXT); INSERT INTO s VALUES ('one'), (E'two\nlines'), (E'\r')");
    scene.create("SINK k FROM s", "blocked/../out", "format = 'text'");
    scene.expect(
        "SELECT status, last_error LIKE 'cannot write to %' FROM freshet.sinks",
        &["retrying|t"],
    );
    fs::remove_file(scene.path("blocked")).unwrap();
    fs::create_dir(scene.path("blocked")).unwrap();
    eventually(|| !scene.names("out").is_empty());
    assert_eq!(consume(&scene), ["one"]);
    assert_hold(&scene.rejected("k"), &["holds a line break"; 2]);
}

#[test]
fn text_that_looks_like_layout_comes_back_from_csv() {
    let mut scene = Scene::new();
    let values = ["", "\u{FEFF}a", "\\.", "a\rb\rc", "sep=;"];
    let rows = values.map(|value| format!("('{value}')")).join(", ");
    scene.db.run(&format!("CREATE STREAM s (t TEXT); INSERT INTO s VALUES {rows}"));
    scene.create("SINK k FROM s", "out", "format = 'csv', roll_rows = 1, roll_interval = '0'");
    scene.create("STREAM back (t TEXT)", "out", "format = 'csv'");
    scene.expect("SELECT * FROM back", &values);
    assert_eq!(consume(&scene), values.map(|value| format!("\"{value}\"")));
}

#[test]
fn a_byte_order_mark_in_a_value_comes_back_from_text() {
    let mut scene = Scene::new();
    scene.db.run("CREATE STREAM s (t TEXT); INSERT INTO s VALUES ('\u{FEFF}a'), ('\u{FEFF}b')");
    scene.create("SINK k FROM s", "out", "format = 'text', roll_interval = '0'");
    scene.create("STREAM back (t TEXT)", "out", "format = 'text'");
    scene.expect("SELECT * FROM back", &["\u{FEFF}a", "\u{FEFF}b"]);
}

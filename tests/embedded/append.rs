//! Arrow batches pushed by the embedding program, and the example that shows it.

use std::path::Path;
use std::process::Command;
use std::sync::Arc;

use freshet_engine::arrow::array::{
    ArrayRef, Float64Array, Int64Array, RecordBatch, StringArray, TimestampSecondArray,
};
use freshet_engine::{Notice, Result, SqlState};

use super::rig::{Rig, strings};
use crate::FRESHET;

fn append(rig: &Rig, stream: &str, rows: RecordBatch) -> Result<Vec<Notice>> {
    rig.with(async |database| database.append(stream, rows).await)
}

fn column(name: &str, array: impl freshet_engine::arrow::array::Array + 'static) -> RecordBatch {
    RecordBatch::try_from_iter([(name, Arc::new(array) as ArrayRef)]).unwrap()
}

#[test]
fn appended_rows_are_completed_and_show_in_views() {
    let mut rig = Rig::new();
    rig.run(
        "CREATE STREAM s (n INT, ts TIMESTAMPTZ, doc JSONB, tag TEXT DEFAULT 'x');
         CREATE VIEW v AS SELECT 10 / n FROM s",
    );
    let columns: [(_, ArrayRef); 3] = [
        ("doc", Arc::new(StringArray::from(vec![Some(r#"{"b":1,"a":2}"#), None]))),
        ("ts", Arc::new(TimestampSecondArray::from(vec![60, 61]))),
        ("n", Arc::new(Int64Array::from(vec![5, 0]))),
    ];
    let warnings = append(&rig, "s", RecordBatch::try_from_iter(columns).unwrap()).unwrap();
    assert!(warnings[0].message.contains("division by zero"), "{warnings:?}");
    assert_eq!(rig.run("SELECT * FROM v"), ["2"]);
    let first = r#"5|1970-01-01 00:01:00+00|{"a": 2, "b": 1}|x"#;
    assert_eq!(rig.run("SELECT * FROM s WHERE n = 5"), [first]);
}

#[test]
fn a_batch_that_does_not_fit_writes_nothing() {
    let mut rig = Rig::new();
    rig.run("CREATE STREAM s (n INT NOT NULL, code VARCHAR(2)); CREATE TABLE t (n INT)");
    let cases = [
        ("nowhere", strings("n", &["1"]), SqlState::UNDEFINED_TABLE),
        ("t", strings("n", &["1"]), SqlState::WRONG_OBJECT_TYPE),
        ("s", strings("m", &["1"]), SqlState::UNDEFINED_COLUMN),
        ("s", strings("n|n", &["1|1"]), SqlState::DUPLICATE_COLUMN),
        ("s", strings("n", &["1", "NULL"]), SqlState::NOT_NULL_VIOLATION),
        ("s", strings("n|code", &["1|abc"]), SqlState::STRING_DATA_RIGHT_TRUNCATION),
        ("s", column("n", Float64Array::from(vec![1.5])), SqlState::DATATYPE_MISMATCH),
        ("s", column("n", Int64Array::from(vec![1 << 40])), SqlState::NUMERIC_VALUE_OUT_OF_RANGE),
    ];
    for (stream, rows, state) in cases {
        assert_eq!(append(&rig, stream, rows).unwrap_err().state(), state);
    }
    assert_eq!(rig.run("SELECT count(*) FROM s"), ["0"]);
}

#[test]
fn the_example_counts_once_and_pushes_each_time() {
    let directory = tempfile::tempdir().unwrap();
    let example = Path::new(FRESHET).with_file_name("examples/embed");
    for pushed in ["pushed 30 435", "pushed 60 870"] {
        let output = Command::new(&example).arg(directory.path()).output();
        let output = output.expect("the example is built; a filtered run needs --examples");
        let printed = String::from_utf8_lossy(&output.stdout);
        assert_eq!(printed, format!("counted 1000 500500\n{pushed}\n"), "{output:?}");
    }
}

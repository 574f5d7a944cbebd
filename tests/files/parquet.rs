//! Parquet that another program wrote.

use std::sync::Arc;

use arrow::array::{
    ArrayRef, BinaryArray, FixedSizeBinaryArray, Float64Array, Int64Array, RecordBatch,
    StringArray, StructArray, Time64MicrosecondArray, TimestampMillisecondArray, UInt64Array,
};
use parquet::arrow::ArrowWriter;
use parquet::data_type::{Int96, Int96Type};
use parquet::file::properties::WriterProperties;
use parquet::file::writer::SerializedFileWriter;
use parquet::schema::parser::parse_message_type;

use super::scene::{Scene, assert_hold};

const PARQUET: &str = "format = 'parquet'";

fn file(columns: Vec<(&str, ArrayRef)>, group_rows: usize) -> Vec<u8> {
    let batch = RecordBatch::try_from_iter(columns).unwrap();
    let properties =
        WriterProperties::builder().set_max_row_group_row_count(Some(group_rows)).build();
    let mut writer = ArrowWriter::try_new(Vec::new(), batch.schema(), Some(properties)).unwrap();
    writer.write(&batch).unwrap();
    writer.into_inner().unwrap()
}

#[test]
fn columns_are_matched_by_name_and_a_value_that_does_not_fit_costs_its_row() {
    let ids: ArrayRef = Arc::new(Int64Array::from(vec![Some(1), Some(1 << 40), None, Some(4)]));
    let nested = StructArray::try_from(vec![("k", ids.clone())]).unwrap();
    let columns: Vec<(&str, ArrayRef)> = vec![
        ("Big", Arc::new(UInt64Array::from(vec![u64::MAX, 0, 0, 7]))),
        ("unwanted", Arc::new(StringArray::from(vec!["x"; 4]))),
        ("ID", ids),
        ("user name", Arc::new(BinaryArray::from_vec(vec![b"ada", b"b", b"c", b"di"]))),
        ("cost", Arc::new(Float64Array::from(vec![0.1, 0.0, 0.0, 1234.5]))),
        ("ts", Arc::new(TimestampMillisecondArray::from(vec![1500, 0, 0, 0]))),
        ("doc", Arc::new(nested)),
    ];
    let declared = "id INT NOT NULL, user_name TEXT, cost NUMERIC(8,2), ts TIMESTAMPTZ, doc JSONB, \
                    big NUMERIC(20), tag TEXT DEFAULT 'none'";
    let read = Scene::new().read(declared, PARQUET, file(columns, 3));
    let rows = [
        r#"1|ada|0.10|1970-01-01 00:00:01.5+00|{"k": 1}|18446744073709551615|none"#,
        r#"4|di|1234.50|1970-01-01 00:00:00+00|{"k": 4}|7|none"#,
    ];
    assert_eq!(read.rows, rows);
    assert_hold(&read.rejected, &["r1, row 2: column id: value", "r1, row 3: column id: null"]);
}

#[test]
fn a_value_is_read_as_it_is_or_not_at_all() {
    let mut scene = Scene::new();
    let mut read = |ty: &str, values: ArrayRef| {
        scene.read(&format!("v {ty}"), PARQUET, file(vec![("v", values)], 10))
    };
    let digests = FixedSizeBinaryArray::try_from_iter([[0xAB_u8; 16]].into_iter()).unwrap();
    assert_eq!(read("BYTEA", Arc::new(digests)).clean(), [format!("\\x{}", "ab".repeat(16))]);
    let times = read("TIME", Arc::new(Time64MicrosecondArray::from(vec![-5, 1, 1 << 40])));
    assert_eq!(times.rows, ["00:00:00.000001"]);
    assert_hold(&times.rejected, &["row 1", "row 3"]);
    let durations = read("INTERVAL", Arc::new(Int64Array::from(vec![1500])));
    assert_hold(&durations.rejected, &["cannot read a number as type interval"]);
    let doubles = Float64Array::from(vec![-(2_f64.powi(63)), 1e15, 2_f64.powi(63), 0.5, f64::NAN]);
    let whole = read("BIGINT", Arc::new(doubles));
    assert_eq!(whole.rows, ["-9223372036854775808", "1000000000000000"]);
    assert_hold(&whole.rejected, &["row 3", "row 4", "row 5"]);
    let far_off = read("TEXT", Arc::new(TimestampMillisecondArray::from(vec![1 << 62])));
    assert_hold(&far_off.rejected, &["row 1"]);
}

#[test]
fn the_timestamps_of_spark_keep_their_years() {
    let schema = "message m { required int96 at; repeated int96 list; }";
    let schema = Arc::new(parse_message_type(schema).unwrap());
    let mut writer = SerializedFileWriter::new(Vec::new(), schema, Arc::default()).unwrap();
    let mut group = writer.next_row_group().unwrap();
    // Nanoseconds of the day, and the Julian day.
    let values = [Int96::from(vec![1000, 0, 5_373_484])];
    for (defined, repeated) in [(None, None), (Some(&[1][..]), Some(&[0][..]))] {
        let mut column = group.next_column().unwrap().unwrap();
        column.typed::<Int96Type>().write_batch(&values, defined, repeated).unwrap();
        column.close().unwrap();
    }
    group.close().unwrap();
    let bytes = writer.into_inner().unwrap();
    let read = Scene::new().read("at TIMESTAMP, list TIMESTAMP[]", PARQUET, bytes);
    assert_eq!(read.clean(), [r#"9999-12-31 00:00:00.000001|{"9999-12-31 00:00:00.000001"}"#]);
}

#[test]
fn a_file_waits_for_its_footer_and_is_resumed_inside_a_row_group() {
    let bytes = file(vec![("n", Arc::new(Int64Array::from_iter_values(0..250_000)))], 200_000);
    let mut scene = Scene::new();
    scene.append("f", &bytes[..1000]);
    scene.create("STREAM s (n BIGINT)", "f", PARQUET);
    scene.expect("SELECT lag, rows_read FROM freshet.sources", &["1|0"]);
    scene.server.restart_with_fault("source-after-commit:1");
    scene.append("f", &bytes[1000..]);
    assert!(!scene.server.wait().success());
    scene.while_down(|_| {});
    scene.expect("SELECT lag FROM freshet.sources", &["0"]);
    assert_eq!(scene.db.value("SELECT count(*), sum(n) FROM s"), "250000|31249875000");
}

#[test]
fn a_damaged_file_costs_only_itself() {
    let numbers = |values: Vec<i64>| file(vec![("n", Arc::new(Int64Array::from(values)))], 100);
    let (mut scene, good) = (Scene::new(), numbers((0..20).map(|n| n % 3).collect()));
    // The pages come first, and are what the library trusts most.
    for at in 0..100 {
        let mut damaged = good.clone();
        damaged[at] = 0xFF;
        scene.write(&format!("in/{at}"), damaged);
    }
    scene.write("in/last", numbers(vec![777]));
    scene.create("STREAM s (n BIGINT)", "in", "format = 'parquet', follow = false");
    scene.await_status("s", "finished");
    assert_eq!(scene.db.integer("SELECT count(*) FROM s WHERE n = 777"), 1);
    assert!(scene.rejected("s").iter().any(|it| it.contains("cannot be decoded")));
}

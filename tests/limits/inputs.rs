//! Rows that are too long, and small files that decode to gigabytes.

use std::io::Write;
use std::sync::Arc;

use arrow::array::{ArrayRef, DictionaryArray, Int32Array, RecordBatch, StringArray};
use flate2::Compression;
use flate2::write::GzEncoder;
use freshet_harness::{describe, eventually};
use parquet::arrow::ArrowWriter;

use super::{Capped, TOO_LARGE};

/// Has the stream `s` read `file` to its end, with a view `v` of its rows' number and bytes.
fn read(it: &mut Capped, format: &str, file: &[u8]) {
    let path = it.server.data_dir().with_file_name("input");
    std::fs::write(&path, file).unwrap();
    it.db.run(&format!(
        "CREATE STREAM s (line text) WITH (connector = 'file', path = '{}', format = '{format}',
             follow = false, retention = 'none', paused = true);
         CREATE VIEW v AS SELECT count(*), sum(octet_length(line)) FROM s;
         ALTER STREAM s RESUME",
        path.display()
    ));
    eventually(|| it.db.value("SELECT status FROM freshet.sources") == "finished");
}

fn parquet(column: ArrayRef) -> Vec<u8> {
    let batch = RecordBatch::try_from_iter([("line", column)]).unwrap();
    let mut writer = ArrowWriter::try_new(Vec::new(), batch.schema(), None).unwrap();
    writer.write(&batch).unwrap();
    writer.into_inner().unwrap()
}

#[test]
fn a_row_of_copy_has_64_mb() {
    let mut it = Capped::start();
    it.db.run("CREATE STREAM s (line bytea) WITH (retention = 'none')");
    let mut copy = |bytes: u32| {
        let header = [&b"PGCOPY\n\xff\r\n\0"[..], &[0; 9], &[1], &bytes.to_be_bytes()].concat();
        let data = [header, vec![0; bytes as usize], vec![0xff; 2]].concat();
        it.db.try_copy_from("COPY s FROM STDIN (FORMAT binary)", data).map_err(|it| describe(&it))
    };
    assert_eq!(copy((64 << 20) - 6), Ok(1));
    assert!(copy(64 << 20).unwrap_err().starts_with(TOO_LARGE));
}

#[test]
fn a_line_of_a_gzip_file_is_never_held_whole() {
    let gzip = |text: &[u8]| {
        let mut encoder = GzEncoder::new(Vec::new(), Compression::default());
        encoder.write_all(text).unwrap();
        encoder.finish().unwrap()
    };
    let (mut it, megabyte) = (Capped::start(), gzip(&[b'x'; 1 << 20]));
    let (before, end) = (it.bytes("VmHWM"), gzip(b"\n"));
    let file = [&megabyte[..], &end, &megabyte.repeat(160), &end, &gzip(b"last\n")].concat();
    read(&mut it, "text", &file);
    it.gives("SELECT * FROM v", "2|1048580");
    it.gives("SELECT reason, length(payload) < 5000 FROM freshet.rejected_rows", "decode|t");
    assert!(it.bytes("VmHWM") - before < 128 << 20);
}

#[test]
fn rows_that_repeat_a_long_entry_of_a_parquet_dictionary_are_read_a_few_at_a_time() {
    let (mut it, entry) = (Capped::start(), StringArray::from(vec!["x".repeat(100_000)]));
    let file =
        parquet(Arc::new(DictionaryArray::new(Int32Array::from(vec![0; 3600]), Arc::new(entry))));
    assert!(file.len() < 1 << 20);
    let before = it.bytes("VmHWM");
    read(&mut it, "parquet", &file);
    it.gives("SELECT * FROM v", "3600|360000000");
    assert!(it.bytes("VmHWM") - before < 360_000_000);
}

#[test]
fn a_parquet_page_that_claims_gigabytes_is_refused() {
    let (mut it, mut file) = (Capped::start(), parquet(Arc::new(StringArray::from(vec!["x"]))));
    // The first page's header follows the magic: its type, and then its size in one byte.
    assert_eq!(file[4..8], [0x15, 4, 0x15, 10]);
    file[7..12].copy_from_slice(&[0xfe, 0xff, 0xff, 0xff, 0x0f]);
    read(&mut it, "parquet", &file);
    let detail = it.db.value("SELECT detail FROM freshet.rejected_rows");
    assert!(detail.contains("larger than the limit of 256 MB"), "{detail}");
}

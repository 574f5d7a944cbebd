//! Seeded properties: lines read in runs, and by several workers, give what they give one by one.

use std::fmt::Write;
use std::num::NonZeroUsize;
use std::path::Path;
use std::sync::Arc;

use arrow::datatypes::{Schema, SchemaRef};
use fastrand::Rng;
use freshet_connectors::{Batch, Start};
use freshet_types::{SqlType, Timestamp, Workers};

use crate::tables::{Pairs, columns, configure, copy_pieces, decode_pieces, lines, people};

const SEEDS: u64 = 400;

/// For each column: its name and type, and values as programs write them.
fn kinds() -> [(&'static str, SqlType, &'static [&'static str]); 9] {
    [
        ("id", SqlType::Integer, &["1", "-25", "4711", "123456789"]),
        ("name", SqlType::Text, &["a", "id", "name", "上海", "a name of more than sixteen bytes"]),
        ("ts", SqlType::TimestampTz, &["2024-01-01 00:00:01.250", "2024-01-01T00:00:02+01", "17"]),
        ("cost", SqlType::Numeric(Some((6, 2))), &["0.25", "-3", "1.234", "12.5"]),
        ("x", SqlType::Double, &["0.1", "-0", "1e3", "1.234"]),
        ("day", SqlType::Date, &["2024-02-29", "31/01/2024"]),
        ("ok", SqlType::Boolean, &["true", "false"]),
        ("code", SqlType::Varchar(Some(2)), &["ab", "éé", "ab  "]),
        ("doc", SqlType::Jsonb, &["1", "true", "[]"]),
    ]
}

/// What may stand in place of a value, or be put anywhere in a line.
const ODDITIES: &[&[u8]] = &[
    b"",
    b" ",
    b"\t",
    b"\"",
    b"\"\"",
    b"\" \"",
    b"\"a,b\"",
    b"\"a\nb\"",
    b"\\",
    b"\\N",
    b"\\.",
    b"\\t",
    b"null",
    b"-",
    b",",
    b";",
    b"\r",
    b"\n",
    b"\r\n",
    b"\0",
    b"\xFF",
    b"\xE4\xB8",
    b"1,5",
    b"0",
    b"}",
];

/// A random table, and lines for it of which some are odd.
struct Case {
    schema: SchemaRef,
    data: Vec<u8>,
}

impl Case {
    /// Without a `delimiter`, the lines are JSON.
    fn new(rng: &mut Rng, delimiter: Option<&str>, quotes: bool, header: bool, odds: u32) -> Case {
        let mut kinds = kinds().to_vec();
        rng.shuffle(&mut kinds);
        kinds.truncate(rng.usize(1..=4));
        let fields = kinds.iter().map(|(name, ty, _)| ty.field(*name, rng.u8(..4) > 0));
        let schema = Arc::new(Schema::new(fields.collect::<Vec<_>>()));
        if header || delimiter.is_none() {
            kinds.push(("other", SqlType::Text, &["z", "7"]));
            rng.shuffle(&mut kinds);
            kinds.truncate(kinds.len() - rng.usize(..2));
        }
        let (end, mut data) = (if rng.bool() { "\n" } else { "\r\n" }, Vec::new());
        for line in 0..80 {
            let is_header = header && (line == 0 || rng.u32(..odds) == 0);
            let mut fields = Vec::new();
            for (name, _, values) in &kinds {
                let value = if is_header { name } else { values[rng.usize(..values.len())] };
                let is_bare =
                    delimiter.is_some() || value.parse::<f64>().is_ok() || value == "true";
                let quote = if !is_bare || (quotes && rng.u8(..3) == 0) { "\"" } else { "" };
                let mut field = format!("{quote}{value}{quote}").into_bytes();
                if line > 0 && rng.u32(..odds) == 0 {
                    field = ODDITIES[rng.usize(..ODDITIES.len())].to_vec();
                }
                let key = delimiter.map_or(format!("\"{name}\": "), |_| String::new());
                fields.push([key.as_bytes(), &field].concat());
            }
            let mut text = fields.join(delimiter.unwrap_or(",").as_bytes());
            if delimiter.is_none() {
                text = [b"{", &text[..], b"}"].concat();
            }
            if line > 0 && rng.u32(..odds) == 0 {
                let at = rng.usize(..=text.len());
                text.splice(at..at, ODDITIES[rng.usize(..ODDITIES.len())].iter().copied());
            }
            data.extend(text.into_iter().chain(end.bytes()));
        }
        Case { schema, data }
    }

    /// Pieces that never hold a line together with its end, so that each line is read alone.
    fn singly(&self) -> Vec<&[u8]> {
        self.data.chunk_by(|one, next| *one != b'\n' && *next != b'\n').collect()
    }
}

/// Some of `choices`.
fn some<'a>(rng: &mut Rng, choices: &[(&'a str, &[&'a str])]) -> Vec<(&'a str, &'a str)> {
    let choose = |(key, values): &(&'a str, &[&'a str])| {
        Some((*key, *values.get(rng.usize(..values.len() * 3))?))
    };
    choices.iter().filter_map(choose).collect()
}

const CSV_CHOICES: &[(&str, &[&str])] = &[
    ("delimiter", &[";", "\t", " "]),
    ("null", &["null", "0", "\\.", "\\N"]),
    ("escape", &["\\"]),
    ("header", &["true"]),
];

fn value<'a>(pairs: Pairs<'a>, key: &str) -> Option<&'a str> {
    pairs.iter().find(|pair| pair.0 == key).map(|pair| pair.1)
}

#[test]
fn a_source_reads_runs_as_it_reads_single_lines() {
    let (mut rows, mut rejected) = (0, 0);
    for seed in 0..SEEDS * 2 {
        let rng = &mut Rng::with_seed(seed);
        let format = ["csv", "csv", "json", "text"][rng.usize(..4)];
        let spellings = [("decimal", &[",", "."][..]), ("epoch_unit", &["seconds"])];
        let mut pairs = some(rng, &spellings);
        pairs.extend(some(rng, &[("max_line_bytes", &["30", "60"])]));
        pairs.extend(some(rng, if format == "csv" { CSV_CHOICES } else { &[] }));
        pairs.extend((format != "json" && rng.bool()).then_some(("trim", "true")));
        pairs.push(("format", format));
        let delimiter = (format != "json").then(|| value(&pairs, "delimiter").unwrap_or(","));
        let case =
            Case::new(rng, delimiter, format != "text", value(&pairs, "header").is_some(), 25);
        let mut columns = columns(&case.schema);
        let is_required = |at: usize| at == 0 || (format != "text" && rng.bool());
        let required: Vec<_> = (0..columns.len()).map(is_required).collect();
        columns.iter_mut().zip(required).for_each(|(it, required)| it.has_default = !required);

        let fast = decode_pieces(&pairs, &columns, &[&case.data]);
        let slow = decode_pieces(&pairs, &columns, &case.singly());
        assert_eq!(lines(&fast.rows), lines(&slow.rows), "seed {seed}");
        assert_eq!(fast.rejected, slow.rejected, "seed {seed}");
        (rows, rejected) = (rows + lines(&fast.rows).len(), rejected + fast.rejected.len());
    }
    assert!(rows > 15_000 && rejected > 5000, "{rows} rows and {rejected} rejections");
}

#[test]
fn copy_reads_runs_as_it_reads_single_lines() {
    let mut accepted = 0;
    for seed in 0..SEEDS * 2 {
        let rng = &mut Rng::with_seed(seed);
        let is_csv = rng.bool();
        let mut pairs = some(rng, &CSV_CHOICES[..if is_csv { 3 } else { 2 }]);
        pairs.push(("format", if is_csv { "csv" } else { "text" }));
        let delimiter = value(&pairs, "delimiter").unwrap_or(if is_csv { "," } else { "\t" });
        let case = Case::new(rng, Some(delimiter), is_csv, false, 100);
        let outcome = |pieces: &[&[u8]]| match copy_pieces(&pairs, &case.schema, pieces) {
            Ok(batches) => Ok(lines(&batches)),
            Err(error) => Err(format!("{error} {:?}", error.context())),
        };
        let fast = outcome(&[&case.data]);
        assert_eq!(fast, outcome(&case.singly()), "seed {seed}");
        accepted += fast.map_or(0, |rows| rows.len());
    }
    assert!(accepted > 5000, "{accepted} rows");
}

/// The batches that a stream makes of the file at `path`, from `position` on.
async fn read(path: &Path, workers: usize, position: Option<String>) -> Vec<Batch> {
    let path = path.to_str().unwrap();
    let pairs = [("connector", "file"), ("path", path), ("format", "csv"), ("follow", "false")];
    let connector = configure(&pairs, &people()).unwrap();
    let workers = Workers::start(NonZeroUsize::new(workers).unwrap(), 1 << 21).unwrap();
    let start = Start::new(position, Arc::new(|| Timestamp(0))).with_means(workers, || usize::MAX);
    let (mut source, mut batches) = (connector.open(start).unwrap(), Vec::<Batch>::new());
    while !batches.last().is_some_and(|batch| batch.finished) {
        batches.push(source.read().await.unwrap());
    }
    batches
}

#[tokio::test]
async fn workers_give_a_file_s_rows_in_order_and_its_rejections_their_lines() {
    let path = std::env::temp_dir().join(format!("freshet-runs-{}.csv", std::process::id()));
    // With quoted line breaks, most cuts fall inside a record.
    for (seed, quoted, is_wide) in [(0, 0, false), (1, 90, false), (2, 30, true)] {
        let rng = &mut Rng::with_seed(seed);
        let (mut text, mut line) = ("\u{FEFF}A title\n\nName,ID\n".to_owned(), 4);
        let (mut rows, mut places) = (Vec::new(), Vec::new());
        while text.len() < if is_wide { 3 << 19 } else { 3 << 20 } {
            let breaks = if rng.u8(..100) < quoted { rng.usize(1..6) } else { 0 };
            let name = vec!["上".repeat(rng.usize(1..4)) + &"x".repeat(60); breaks + 1].join("\n");
            let id = if rng.u8(..100) == 0 { "bad".to_owned() } else { line.to_string() };
            let quote = if breaks > 0 { "\"" } else { "" };
            writeln!(text, "{quote}{name}{quote},{id}").unwrap();
            match id.as_str() {
                "bad" => places.push(format!("{}, line {line}: column id", path.display())),
                _ => rows.push(format!("{id}|{name}")),
            }
            line += breaks + 1;
        }
        let wide = || text.encode_utf16().flat_map(u16::to_le_bytes).collect();
        std::fs::write(&path, if is_wide { wide() } else { text.clone().into_bytes() }).unwrap();

        let mut batches = read(&path, 3, None).await;
        assert!(quoted > 0 || batches.iter().any(|batch| batch.rows.len() >= 3));
        // As after a restart with another number of workers.
        let resumed = read(&path, 2, batches[0].position.clone()).await;
        for rest in [batches.split_off(1), resumed] {
            let all = || batches.iter().chain(&rest);
            assert!(all().flat_map(|batch| lines(&batch.rows)).eq(rows.clone()), "seed {seed}");
            let rejected: Vec<_> = all().flat_map(|batch| &batch.rejected).collect();
            assert_eq!(rejected.len(), places.len(), "seed {seed}");
            assert!(rejected.iter().zip(&places).all(|(it, place)| it.detail.starts_with(place)));
        }
    }
    std::fs::remove_file(path).unwrap();
}

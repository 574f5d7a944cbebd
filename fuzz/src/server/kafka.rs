//! Kafka's records, one to a line of the input, and its stored positions.

use freshet_connectors::fuzzing::{self, Record};
use freshet_connectors::{Batch, Edit, Input};
use freshet_types::{Result, SqlType, text};

use super::formats::{columns, options, rows};
use crate::accepted;
use crate::stored::intact;

const OPTIONS: [&str; 3] = ["format=debezium", "format=json", "format=csv"];

/// Records make the same edits and rejections together as one by one. The first two bytes choose
/// the format and the table. A tab ends a record's key, and one without a value is a tombstone.
pub fn kafka(input: &[u8]) {
    let [choice, shape, data @ ..] = input else { return };
    let table = Input::table(columns(*shape), vec![0]);
    let records: Vec<_> = data.split(|byte| *byte == b'\n').map(record).collect();
    let read = |at_once: usize| {
        let (mut taken, mut edits, mut rejected) = (0, Vec::new(), Vec::new());
        while taken < records.len() {
            let (some, mut out) =
                (&records[taken..records.len().min(taken + at_once)], Batch::default());
            taken +=
                fuzzing::decode(options(&OPTIONS, *choice), &table, some, taken as i64, &mut out)
                    .unwrap();
            rejected.append(&mut out.rejected);
            for edit in out.edits {
                match edit {
                    Edit::Upsert(batch) => {
                        edits.extend(rows(&[batch]).into_iter().map(|it| ('+', it)))
                    }
                    Edit::Delete(batch) => {
                        edits.extend(rows(&[batch]).into_iter().map(|it| ('-', it)))
                    }
                    _ => edits.push(('0', Vec::new())),
                }
            }
        }
        (edits, rejected)
    };
    assert_eq!(read(records.len()), read(1));
}

fn record(line: &[u8]) -> Record<'_> {
    match line.iter().position(|byte| *byte == b'\t') {
        Some(tab) => (Some(&line[..tab]), Some(&line[tab + 1..]).filter(|it| !it.is_empty())),
        None => (None, Some(line)),
    }
}

/// The first line is a schema. Records become JSON, the same together as one by one.
pub fn avro(input: &[u8]) {
    let mut lines = input.split(|byte| *byte == b'\n');
    let Some(Ok(schema)) = lines.next().map(str::from_utf8) else { return };
    let framed: Vec<_> = lines.map(|line| [&[0, 0, 0, 0, 1], line].concat()).collect();
    let records: Vec<_> = framed.iter().map(Vec::as_slice).collect();
    let fields: Vec<_> = columns(4).into_iter().map(|column| column.field).collect();
    let read = |records| fuzzing::avro_as_json(schema, &fields, records);
    let Some(together) = (!records.is_empty()).then(|| accepted(read(&records))).flatten() else {
        return;
    };
    for (object, record) in together.into_iter().zip(records.chunks(1)) {
        let shown = |it: Result<Vec<u8>>| accepted(it).map(|it| String::from_utf8(it).unwrap());
        let object = shown(object);
        assert_eq!(object, shown(read(record).unwrap().remove(0)));
        if let Some(Err(error)) = object.as_ref().map(|it| text::parse(it, &SqlType::Json)) {
            panic!("{object:?}: {error}");
        }
    }
}

/// A position is refused as corrupt, or is written in a form that stays as it is.
pub fn position(input: &[u8]) {
    if let Some(written) = intact(fuzzing::position(&String::from_utf8_lossy(input))) {
        assert_eq!(fuzzing::position(&written).unwrap(), written);
    }
}

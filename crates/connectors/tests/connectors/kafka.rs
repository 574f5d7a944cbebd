//! Kafka's records, decoded without a broker.

use freshet_connectors::fuzzing::{Record, decode};
use freshet_connectors::{Batch, Column, Edit, Input};
use freshet_types::SqlType;

use crate::tables::{JSON, lines, options, payloads};

#[test]
fn a_default_does_not_take_the_place_of_a_record_s_key() {
    let id = Column::new(SqlType::Integer.field("id", false).into(), true);
    let name = Column::new(SqlType::Text.field("name", true).into(), false);
    let records: [Record; 2] =
        [(Some(b"7"), Some(br#"{"name":"a"}"#)), (None, Some(br#"{"name":"b"}"#))];
    let mut batch = Batch::default();
    decode(options(JSON), &Input::table(vec![id, name], vec![0]), &records, 0, &mut batch).unwrap();
    let [Edit::Upsert(rows)] = &batch.edits[..] else { panic!("{:?}", batch.edits) };
    assert_eq!(lines(std::slice::from_ref(rows)), ["7|a"]);
    assert_eq!(payloads(&batch), [r#"{"name":"b"}"#]);
}

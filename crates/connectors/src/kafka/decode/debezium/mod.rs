//! Debezium's change events in JSON, with or without Kafka Connect's `schema` and `payload` around.
//!
//! An event's rows are restated as plain objects. How each `value` is encoded is in the schema; where
//! there is none, it is taken from the column's type only as far as that is beyond doubt.

mod value;

use std::borrow::Cow;
use std::fmt;

use freshet_types::{Error, Result, SqlType, text};
use serde::de::{MapAccess, Visitor};
use serde::{Deserialize, Deserializer};
use serde_json::Value;
use serde_json::value::RawValue;

pub(super) use self::value::Decimals;
use self::value::Encoding;
use super::bad_record;
use crate::Input;
use crate::format::same_name;

/// What an event does to the table. Rows and keys are JSON objects.
pub(super) enum Change<'a> {
    Upsert {
        row: &'a [u8],
        /// The row's earlier key, if the event changes it.
        replaces: Option<&'a [u8]>,
    },
    /// Without a key, the record's own is meant.
    Delete(Option<&'a [u8]>),
    Truncate,
    Nothing,
}

/// An event, or the envelope around one.
#[derive(Deserialize)]
struct Event<'a> {
    #[serde(borrow)]
    schema: Option<&'a RawValue>,
    #[serde(borrow)]
    payload: Option<&'a RawValue>,
    #[serde(borrow)]
    before: Option<&'a RawValue>,
    #[serde(borrow)]
    after: Option<&'a RawValue>,
    #[serde(borrow)]
    op: Option<&'a RawValue>,
}

struct Column {
    name: String,
    in_key: bool,
    ty: SqlType,
    /// What to assume without a schema.
    assumed: Encoding,
}

/// The schema last seen. Every record repeats it, so it is read only when its text changes.
#[derive(Default)]
struct Declared {
    text: String,
    /// For each column.
    encodings: Vec<Option<Encoding>>,
}

pub(super) struct Debezium {
    columns: Vec<Column>,
    of_values: Declared,
    of_keys: Declared,
    row: Vec<u8>,
    key: Vec<u8>,
    new_key: Vec<u8>,
}

impl Debezium {
    pub(super) fn new(input: &Input, decimals: Decimals) -> Result<Self> {
        let column = |(index, column): (usize, &crate::Column)| {
            let (name, ty) = (column.field.name().clone(), SqlType::of(&column.field)?);
            let in_key = input.table_key.iter().any(|key| key.contains(&index));
            Ok(Column { name, in_key, assumed: Encoding::assumed(&ty, decimals), ty })
        };
        Ok(Self {
            columns: input.columns.iter().enumerate().map(column).collect::<Result<_>>()?,
            of_values: Declared::default(),
            of_keys: Declared::default(),
            row: Vec::new(),
            key: Vec::new(),
            new_key: Vec::new(),
        })
    }

    /// Reads a record's value, from a topic of so many `partitions`.
    pub(super) fn read(&mut self, value: &[u8], partitions: usize) -> Result<Change<'_>> {
        let mut event: Event = serde_json::from_slice(value).map_err(invalid)?;
        self.of_values.update(event.schema, &self.columns)?;
        if let Some(payload) = event.payload {
            event = serde_json::from_str(payload.get()).map_err(invalid)?;
        }
        let restate = |row, only_key, out: &mut Vec<u8>| {
            restate(row, &self.columns, &self.of_values, only_key, out)
        };
        match (event.op.map(|op| op.get().trim_matches('"')), event.after) {
            (Some("c" | "r" | "u"), Some(after)) => {
                restate(after, false, &mut self.row)?;
                let moved = match event.before {
                    Some(before) if restate(before, true, &mut self.key)? => {
                        restate(after, true, &mut self.new_key)? && self.key != self.new_key
                    }
                    _ => false,
                };
                Ok(Change::Upsert { row: &self.row, replaces: moved.then_some(&self.key) })
            }
            (Some("c" | "r" | "u"), None) => Err(bad_record("the change event has no \"after\"")),
            (Some("d"), _) => Ok(Change::Delete(match event.before {
                Some(before) if restate(before, true, &mut self.key)? => Some(&self.key),
                _ => None,
            })),
            (Some("t"), _) if partitions == 1 => Ok(Change::Truncate),
            (Some("t"), _) => {
                Err(Error::unsupported("a truncate event in a topic of several partitions")
                    .with_detail("It has no order among the changes of the other partitions."))
            }
            // A message that an application wrote to the database's log.
            (Some("m"), _) => Ok(Change::Nothing),
            (Some(op), _) => Err(bad_record(format!("unknown operation \"{op}\""))),
            (None, _) => Err(bad_record("the value is not a change event: it has no \"op\"")
                .with_hint("Use format = 'json' for events that have been flattened.")),
        }
    }

    /// Reads a record's key.
    pub(super) fn read_key(&mut self, key: &[u8]) -> Result<&[u8]> {
        let (schema, key) = match serde_json::from_slice(key).map_err(invalid)? {
            Event { schema: Some(schema), payload: Some(key), .. } => (Some(schema), key),
            _ => (None, serde_json::from_slice(key).map_err(invalid)?),
        };
        self.of_keys.update(schema, &self.columns)?;
        restate(key, &self.columns, &self.of_keys, true, &mut self.key)?;
        Ok(&self.key)
    }
}

impl Declared {
    /// Takes on the schema of an event or of a key.
    fn update(&mut self, schema: Option<&RawValue>, columns: &[Column]) -> Result<()> {
        let text = schema.map_or("", RawValue::get);
        if text == self.text {
            return Ok(());
        }
        let schema: Value =
            schema.map_or(Ok(Value::Null), |it| serde_json::from_str(it.get())).map_err(invalid)?;
        let is_row = |field: &&Value| field["field"] == "after" && field["type"] == "struct";
        let row = fields(&schema).iter().find(is_row).unwrap_or(&schema);
        self.encodings = vec![None; columns.len()];
        for field in fields(row) {
            if let Some(index) = field["field"].as_str().and_then(|name| find(columns, name)) {
                self.encodings[index] = Some(Encoding::declared(field, &columns[index].ty));
            }
        }
        text.clone_into(&mut self.text);
        Ok(())
    }
}

fn fields(schema: &Value) -> &[Value] {
    schema["fields"].as_array().map_or(&[], Vec::as_slice)
}

fn find(columns: &[Column], name: &str) -> Option<usize> {
    let exact = columns.iter().position(|column| column.name == name);
    exact.or_else(|| columns.iter().position(|column| same_name(name, &column.name)))
}

/// Writes `row`, or only its key, as a plain object. Returns whether it has the whole key.
fn restate(
    row: &RawValue,
    columns: &[Column],
    declared: &Declared,
    only_key: bool,
    out: &mut Vec<u8>,
) -> Result<bool> {
    out.clear();
    out.push(b'{');
    let mut missing = columns.iter().filter(|column| column.in_key).count();
    let member = |name: &str, value: &str| {
        let wanted = |&index: &usize| columns[index].in_key || !only_key;
        let Some(index) = find(columns, name).filter(wanted) else { return Ok(()) };
        let column = &columns[index];
        missing = missing.saturating_sub(usize::from(column.in_key && value != "null"));
        if out.len() > 1 {
            out.push(b',');
        }
        text::write_json_string(name.as_bytes(), out);
        out.push(b':');
        let encoding = declared.encodings.get(index).and_then(Option::as_ref);
        encoding.unwrap_or(&column.assumed).restate(value, out).map_err(|error| {
            let placed = Error::new(error.state(), format!("column {}: {error}", column.name));
            error.hint().into_iter().fold(placed, Error::with_hint)
        })
    };
    row.deserialize_map(Members(member)).map_err(invalid)??;
    out.push(b'}');
    Ok(missing == 0)
}

/// Shows each name of an object, and its value's JSON, to a function, until that fails.
struct Members<F>(F);

impl<'de, F: FnMut(&str, &str) -> Result<()>> Visitor<'de> for Members<F> {
    type Value = Result<()>;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("a row")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self::Value, A::Error> {
        let mut outcome = Ok(());
        while let Some((Text(name), value)) = map.next_entry::<Text, &RawValue>()? {
            outcome = outcome.and_then(|()| (self.0)(&name, value.get()));
        }
        Ok(outcome)
    }
}

/// A JSON string, copied only if it has escapes.
#[derive(Deserialize)]
struct Text<'a>(#[serde(borrow)] Cow<'a, str>);

fn invalid(error: serde_json::Error) -> Error {
    bad_record(format!("invalid change event: {error}"))
}

//! Parameters and result columns, each in the text or binary form that the client chose.

use arrow::array::{ArrayRef, RecordBatch, new_null_array};
use arrow::datatypes::Schema;
use freshet_types::text::Zone;
use freshet_types::{ColumnOrigin, Error, Result, SqlState, SqlType, binary, text};
use pgwire::messages::data::{FieldDescription, RowDescription};

use crate::failure::violation;
use crate::limits::MAX_COLUMNS;

/// For each of some values, whether it is binary. The default is text for all.
#[derive(Clone, Default, PartialEq)]
pub struct Formats(Vec<bool>);

impl Formats {
    /// Reads the format codes of `count` values: none, one for all, or one each.
    pub fn new(codes: &[i16], count: usize, values: &str) -> Result<Self> {
        if codes.len() > 1 && codes.len() != count {
            let given = codes.len();
            return Err(violation(format!(
                "bind message has {given} formats for {count} {values}"
            )));
        }
        let is_binary = |&code| match code {
            0 | 1 => Ok(code == 1),
            _ => Err(Error::new(
                SqlState::INVALID_PARAMETER_VALUE,
                format!("unsupported format code: {code}"),
            )),
        };
        codes.iter().map(is_binary).collect::<Result<_>>().map(Self)
    }

    /// Whether the value at `index` is binary.
    pub fn is_binary(&self, index: usize) -> bool {
        self.0.get(index).or(self.0.first()) == Some(&true)
    }
}

/// Decodes one parameter into an array of one value.
pub fn parameter(
    value: Option<&[u8]>,
    ty: &SqlType,
    is_binary: bool,
    zone: Zone,
) -> Result<ArrayRef> {
    match value {
        None => Ok(new_null_array(&ty.arrow(), 1)),
        Some(bytes) if is_binary => {
            let mut reader = binary::Reader::new(ty, 1);
            reader.push(bytes)?;
            Ok(reader.finish())
        }
        Some(bytes) => {
            let mut reader = text::Reader::new(ty, 1).in_zone(zone);
            reader.push(bytes)?;
            Ok(reader.finish())
        }
    }
}

/// Describes the columns of a result.
pub(super) fn description(schema: &Schema, formats: &Formats) -> Result<RowDescription> {
    let fields = schema.fields().iter().zip(column_types(schema)?).enumerate();
    let described = fields.map(|(index, (field, ty))| {
        let format = i16::from(formats.is_binary(index));
        let ColumnOrigin { relation, column } = ColumnOrigin::of(field).unwrap_or_default();
        let name = field.name().clone();
        FieldDescription::new(
            name,
            relation as i32,
            column,
            ty.oid(),
            ty.size(),
            ty.typmod(),
            format,
        )
    });
    Ok(RowDescription::new(described.collect()))
}

/// The type of each column of a result.
pub fn column_types(schema: &Schema) -> Result<Vec<SqlType>> {
    if schema.fields().len() > MAX_COLUMNS {
        let message = format!("a result can have at most {MAX_COLUMNS} columns");
        return Err(Error::new(SqlState::TOO_MANY_COLUMNS, message));
    }
    schema.fields().iter().map(|field| SqlType::of(field)).collect()
}

/// Writes the rows of one batch as the bodies of DataRow messages.
pub(super) struct RowWriter(Vec<Column>);

enum Column {
    Text(text::Writer),
    Binary(binary::Writer),
}

impl RowWriter {
    pub fn new(
        types: &[SqlType],
        batch: &RecordBatch,
        formats: &Formats,
        zone: Zone,
    ) -> Result<Self> {
        let columns = batch.columns().iter().zip(types).enumerate();
        let writers = columns.map(|(index, (array, ty))| match formats.is_binary(index) {
            true => binary::Writer::new(array, ty).map(Column::Binary),
            false => text::Writer::new(array, ty).map(|it| Column::Text(it.in_zone(zone))),
        });
        writers.collect::<Result<_>>().map(Self)
    }

    pub fn write(&self, row: usize, body: &mut Vec<u8>) {
        const NULL: [u8; 4] = (-1_i32).to_be_bytes();
        body.extend_from_slice(&(self.0.len() as i16).to_be_bytes());
        for column in &self.0 {
            body.extend_from_slice(&NULL);
            let start = body.len();
            match column {
                Column::Text(writer) if !writer.is_null(row) => writer.write(row, body),
                Column::Binary(writer) if !writer.is_null(row) => writer.write(row, body),
                _ => continue,
            }
            let length = (body.len() - start) as i32;
            body[start - NULL.len()..start].copy_from_slice(&length.to_be_bytes());
        }
    }
}

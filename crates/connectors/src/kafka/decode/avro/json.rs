//! Decoded Avro values as JSON.
//!
//! Scalars are printed as Freshet prints their types, so decimals keep every digit and times become
//! strings. Records and maps become objects, and a union the value of its branch.

use arrow::array::{Array, ArrayRef, AsArray, Decimal256Array, ListArray, MapArray, UnionArray};
use arrow::buffer::NullBuffer;
use arrow::datatypes::{DataType, Field};
use freshet_types::{Result, SqlType, text};

/// Prints the values of one array.
pub(super) struct Printer {
    nulls: Option<NullBuffer>,
    values: Values,
}

enum Values {
    Scalar(text::Writer),
    /// More digits than any column holds, though the values may well fit.
    Wide(Decimal256Array),
    /// Each member's name with its colon, and its values.
    Object(Vec<(Vec<u8>, Printer)>),
    List(ListArray, Box<Printer>),
    Map(MapArray, Box<[Printer; 2]>),
    Union(UnionArray, Vec<(i8, Printer)>),
}

impl Printer {
    /// Prints rows of `members` as objects.
    pub(super) fn object<'a>(
        members: impl Iterator<Item = (&'a Field, &'a ArrayRef)>,
    ) -> Result<Self> {
        let member = |(field, array): (&Field, _)| {
            let mut name = Vec::new();
            text::write_json_string(field.name().as_bytes(), &mut name);
            name.push(b':');
            Ok((name, Self::new(array)?))
        };
        Ok(Self {
            nulls: None,
            values: Values::Object(members.map(member).collect::<Result<_>>()?),
        })
    }

    fn new(array: &ArrayRef) -> Result<Self> {
        let values = match array.data_type() {
            DataType::Struct(fields) => {
                let fields = fields.iter().map(AsRef::as_ref);
                Self::object(fields.zip(array.as_struct().columns()))?.values
            }
            DataType::List(_) => {
                let list = array.as_list::<i32>();
                Values::List(list.clone(), Box::new(Self::new(list.values())?))
            }
            DataType::Map(..) => {
                let map = array.as_map();
                let parts = [Self::new(map.keys())?, Self::new(map.values())?];
                Values::Map(map.clone(), Box::new(parts))
            }
            DataType::Union(fields, _) => {
                let union = array.as_union();
                let branches = fields.iter().map(|(id, _)| Ok((id, Self::new(union.child(id))?)));
                Values::Union(union.clone(), branches.collect::<Result<_>>()?)
            }
            DataType::Decimal256(..) => Values::Wide(array.as_primitive().clone()),
            other => Values::Scalar(text::Writer::new(array, &SqlType::from_arrow(other)?)?),
        };
        Ok(Self { nulls: array.logical_nulls(), values })
    }

    pub(super) fn write(&self, row: usize, out: &mut Vec<u8>) {
        if self.nulls.as_ref().is_some_and(|nulls| nulls.is_null(row)) {
            return out.extend_from_slice(b"null");
        }
        let span = |offsets: &[i32]| offsets[row] as usize..offsets[row + 1] as usize;
        match &self.values {
            Values::Scalar(writer) => writer.write_json(row, out),
            Values::Wide(values) => out.extend_from_slice(values.value_as_string(row).as_bytes()),
            Values::Object(members) => {
                text::join(*b"{}", b",", members, out, |(name, values), out| {
                    out.extend_from_slice(name);
                    values.write(row, out);
                })
            }
            Values::List(list, items) => {
                text::join(*b"[]", b",", span(list.value_offsets()), out, |at, out| {
                    items.write(at, out)
                });
            }
            Values::Map(map, parts) => {
                text::join(*b"{}", b",", span(map.value_offsets()), out, |at, out| {
                    parts[0].write(at, out);
                    out.push(b':');
                    parts[1].write(at, out);
                })
            }
            Values::Union(union, branches) => {
                for (_, branch) in branches.iter().filter(|(id, _)| *id == union.type_id(row)) {
                    branch.write(union.value_offset(row), out);
                }
            }
        }
    }
}

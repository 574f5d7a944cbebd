//! Matching what a generator can make with the columns that a stream declares, by name.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, RecordBatch, StringArray};
use arrow::buffer::OffsetBuffer;
use arrow::compute::{CastOptions, cast_with_options};
use arrow::datatypes::{Schema, SchemaRef, TimestampMicrosecondType};
use freshet_types::{Changes, Error, Result, SqlState, SqlType};

use crate::connector::invalid;
use crate::source::Column;

/// A column that a generator offers: its name, its usual type, and what goes into it.
pub(super) type Offer<V> = (&'static str, &'static str, V);

/// The columns of a stream that a generator fills, each with a `V`.
#[derive(Clone)]
pub(super) struct Filled<V> {
    schema: SchemaRef,
    values: Vec<V>,
}

impl<V: Copy> Filled<V> {
    /// Finds each of `columns` among the `offers` of the generator `kind`, unless it has a default.
    /// `fits` says whether a type holds every value that can come up.
    pub fn new(
        kind: &str,
        offers: &[Offer<V>],
        columns: &[Column],
        fits: impl Fn(V, &SqlType) -> bool,
    ) -> Result<Self> {
        let usual: Vec<_> = offers.iter().map(|(name, ty, _)| format!("{name} {ty}")).collect();
        let usual = usual.join(", ");
        let (mut fields, mut values) = (Vec::new(), Vec::new());
        for Column { field, has_default } in columns {
            let name = field.name();
            let Some(&(.., value)) = offers.iter().find(|offer| is_same(offer.0, name)) else {
                if *has_default {
                    continue;
                }
                return Err(invalid(format!("the {kind} generator has no column \"{name}\""))
                    .with_hint(format!("It fills {usual}. Give any other column a DEFAULT.")));
            };
            let ty = SqlType::of(field)?;
            if !fits(value, &ty) {
                let message = format!("the {kind} generator cannot fill \"{name}\" of type {ty}");
                return Err(Error::new(SqlState::DATATYPE_MISMATCH, message)
                    .with_hint(format!("Use {usual}.")));
            }
            fields.push(field.clone());
            values.push(value);
        }
        Ok(Self { schema: Arc::new(Schema::new(fields)), values })
    }

    /// A batch of `rows` rows, whose columns `make` gives in any type that fits.
    pub fn batch(&self, rows: usize, make: impl Fn(V) -> Result<ArrayRef>) -> Result<RecordBatch> {
        let exact = CastOptions { safe: false, ..CastOptions::default() };
        let mut columns = Vec::<ArrayRef>::new();
        for (&value, field) in self.values.iter().zip(self.schema.fields()) {
            let (array, ty) = (make(value)?, field.data_type());
            columns.push(match array.as_primitive_opt::<TimestampMicrosecondType>() {
                Some(times) => Arc::new(times.clone().with_data_type(ty.clone())),
                None => cast_with_options(&array, ty, &exact)?,
            });
        }
        Changes::batch(&self.schema, columns, rows)
    }
}

/// A column with the ASCII that `write` appends for each of `items`.
pub(super) fn texts<T>(
    items: impl IntoIterator<Item = T>,
    write: impl Fn(T, &mut Vec<u8>),
) -> StringArray {
    let (mut bytes, mut offsets) = (Vec::new(), vec![0]);
    offsets.extend(items.into_iter().map(|item| {
        write(item, &mut bytes);
        bytes.len() as i32
    }));
    StringArray::new(OffsetBuffer::new(offsets.into()), bytes.into(), None)
}

/// `date_time` is also `datetime` and `"dateTime"`, as other systems spell it.
fn is_same(offered: &str, declared: &str) -> bool {
    offered == declared || offered.replace('_', "").eq_ignore_ascii_case(declared)
}

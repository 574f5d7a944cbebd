//! From Parquet's columns to the declared ones.
//!
//! A column of the declared type, or one that widens to it, is taken as it is. Any other goes
//! through its text form, so it means what the same value would in CSV, and a value that does not
//! fit costs only its row. Structs and maps read as JSON.

use std::collections::BTreeMap;
use std::io::Write;
use std::ops::Range;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BooleanArray, RecordBatch};
use arrow::compute::{cast, filter_record_batch, max, min};
use arrow::datatypes::{DataType, Field, FieldRef, Float64Type, Int64Type, Schema, SchemaRef};
use arrow::json::writer::{EncoderOptions, make_encoder};
use arrow::util::display::{ArrayFormatter, FormatOptions};
use freshet_types::calendar::{DAYS, MICROS_PER_DAY, TIMESTAMPS};
use freshet_types::{Error, Packed, Result, SqlState, SqlType, conform, text};

use crate::format::columns::{Reader, null_violation};
use crate::format::rejected;
use crate::format::spelling::{SpelledReader, Spelling, unknown_unit};
use crate::source::{Batch, Column};

/// A magnitude that no integer type reaches.
const BEYOND_BIGINT: f64 = 1e19;

/// For each row that cannot be taken, the first column at fault and what is wrong there.
type Faults = BTreeMap<usize, (usize, Error)>;

pub(super) struct Converter {
    file: String,
    spelling: Spelling,
    /// The columns that the file fills, all nullable.
    schema: SchemaRef,
    targets: Vec<Target>,
}

struct Target {
    /// The index among the columns that are fetched, which are in the file's order.
    source: usize,
    ty: SqlType,
    required: bool,
}

impl Converter {
    /// `sources` has the index in the file of each of `columns`.
    pub(super) fn new(
        file: &str,
        columns: &[Column],
        sources: &[Option<usize>],
        spelling: Spelling,
    ) -> Result<Self> {
        let mut fetched: Vec<usize> = sources.iter().flatten().copied().collect();
        fetched.sort_unstable();
        fetched.dedup();
        let (mut fields, mut targets) = (Vec::new(), Vec::new());
        for (Column { field, .. }, source) in columns.iter().zip(sources) {
            let Some(source) = source else { continue };
            let source = fetched.partition_point(|index| index < source);
            targets.push(Target {
                source,
                ty: SqlType::of(field)?,
                required: !field.is_nullable(),
            });
            fields.push(Field::clone(field).with_nullable(true));
        }
        Ok(Self { file: file.to_owned(), spelling, schema: Arc::new(Schema::new(fields)), targets })
    }

    /// Adds `rows`, which follow `before` others in the file, to `out`.
    pub(super) fn convert(&self, rows: &RecordBatch, before: u64, out: &mut Batch) -> Result<()> {
        let (mut arrays, mut faults) = (Vec::new(), Faults::new());
        for (index, target) in self.targets.iter().enumerate() {
            let mut fault = |row, error| {
                faults.entry(row).or_insert((index, error));
            };
            let (field, array) =
                (&rows.schema_ref().fields()[target.source], rows.column(target.source));
            let array = match as_it_is(array, &target.ty) {
                Some(array) => array,
                None => self.through_text(field, array, &target.ty, &mut fault)?,
            };
            if target.required && array.null_count() > 0 {
                for row in (0..array.len()).filter(|row| array.is_null(*row)) {
                    fault(row, null_violation(self.schema.field(index).name()));
                }
            }
            arrays.push(array);
        }
        let mut converted = RecordBatch::try_new(self.schema.clone(), arrays)?;
        if !faults.is_empty() {
            let good: Vec<_> = (0..rows.num_rows()).map(|row| !faults.contains_key(&row)).collect();
            converted = filter_record_batch(&converted, &BooleanArray::from(good))?;
        }
        for (row, (column, error)) in faults {
            let (number, column) = (before + row as u64 + 1, self.schema.field(column).name());
            let at = format!("{}, row {number}: column {column}", self.file);
            out.rejected.push(rejected(&at, text::row_json(rows, row).as_bytes(), &error));
        }
        out.rows.push(converted);
        Ok(())
    }

    fn through_text(
        &self,
        field: &FieldRef,
        array: &ArrayRef,
        ty: &SqlType,
        fault: &mut impl FnMut(usize, Error),
    ) -> Result<ArrayRef> {
        let is_number = array.data_type().is_numeric();
        let counts_time = matches!(ty.scalar(), SqlType::Time | SqlType::Interval)
            && match array.data_type() {
                DataType::List(item) => item.data_type().is_numeric(),
                _ => is_number,
            };
        let spelling = if is_number { self.spelling.with_point() } else { self.spelling };
        let mut reader = SpelledReader::with(ty, array.len(), spelling);
        let nulls = array.logical_nulls();
        for (row, value) in text_forms(field, array, ty, fault)?.iter().enumerate() {
            if nulls.as_ref().is_some_and(|nulls| nulls.is_null(row)) {
                reader.push_null();
                continue;
            }
            let pushed = match ty {
                SqlType::Date | SqlType::Timestamp | SqlType::TimestampTz
                    if is_number && !spelling.has_epoch_unit() =>
                {
                    Err(unknown_unit(value))
                }
                _ if counts_time => Err(unitless(ty)),
                _ => reader.push(value),
            };
            if let Err(error) = pushed {
                fault(row, error);
                reader.push_null();
            }
        }
        Ok(reader.finish())
    }
}

/// The error for a duration, which Parquet stores as a number without its unit.
fn unitless(ty: &SqlType) -> Error {
    Error::new(SqlState::INVALID_DATETIME_FORMAT, format!("cannot read a number as type {ty}"))
        .with_hint("Read it into a bigint column, and convert it with GENERATED ALWAYS AS.")
}

/// `array` in the form of `ty`, if that changes no value and all of them are valid.
fn as_it_is(array: &ArrayRef, ty: &SqlType) -> Option<ArrayRef> {
    use SqlType::{BigInt, Date, Integer, SmallInt, Text, Time, Timestamp, TimestampTz};
    // Sixteen bytes are a `uuid` to any other type.
    if matches!((array.data_type(), ty), (DataType::FixedSizeBinary(_), SqlType::Bytea)) {
        return cast(array, &DataType::Binary).ok();
    }
    let fits = match (SqlType::from_arrow(array.data_type()).ok()?, ty) {
        (SmallInt | Integer | BigInt, SmallInt | Integer | BigInt) => true,
        (Timestamp | TimestampTz, Timestamp | TimestampTz) => true,
        (own, ty) => own == *ty && ty.scalar() == ty,
    };
    let array = conform(fits.then_some(array)?, ty).ok()?;
    let within = |range: Range<i64>| {
        cast(&array, &DataType::Int64).is_ok_and(|numbers| {
            let numbers = numbers.as_primitive::<Int64Type>();
            [min(numbers), max(numbers)].iter().flatten().all(|value| range.contains(value))
        })
    };
    let is_valid = match ty {
        Text => memchr::memchr(0, array.as_string::<i32>().value_data()).is_none(),
        Date => within(DAYS),
        Time => within(0..MICROS_PER_DAY + 1),
        Timestamp | TimestampTz => within(TIMESTAMPS),
        _ => true,
    };
    is_valid.then_some(array)
}

/// The text of each value, for a reader of `ty`. That of a NULL means nothing.
fn text_forms(
    field: &FieldRef,
    array: &ArrayRef,
    ty: &SqlType,
    fault: &mut impl FnMut(usize, Error),
) -> Result<Packed> {
    let mut forms = Packed::with_capacity(array.len(), 0);
    let mut write_all = |write: &mut dyn FnMut(usize, &mut Vec<u8>)| {
        (0..array.len()).for_each(|row| forms.push_with(|out| write(row, out)));
    };
    let own = SqlType::from_arrow(array.data_type());
    let as_json = matches!(ty, SqlType::Json | SqlType::Jsonb);
    let as_integer = matches!(ty, SqlType::SmallInt | SqlType::Integer | SqlType::BigInt);
    match (array.data_type(), own.and_then(|own| text::Writer::new(array, &own))) {
        // Older writers do not mark their strings.
        (DataType::Binary, _) if *ty != SqlType::Bytea => {
            let strings = array.as_binary::<i32>();
            write_all(&mut |row, out| out.extend_from_slice(strings.value(row)));
        }
        (own, Ok(writer)) if as_json && *own != DataType::Utf8 => {
            write_all(&mut |row, out| writer.write_json(row, out));
        }
        // The shortest form of a large float has an exponent, and leaves out digits.
        (DataType::Float32 | DataType::Float64, Ok(writer)) if as_integer => {
            let wide = cast(array, &DataType::Float64)?;
            let numbers = wide.as_primitive::<Float64Type>().values();
            write_all(&mut |row, out| match numbers[row] {
                whole if whole.fract() == 0.0 && whole.abs() < BEYOND_BIGINT => {
                    write!(out, "{}", whole as i128).expect("a vector takes any bytes");
                }
                _ => writer.write(row, out),
            });
        }
        (_, Ok(writer)) => write_all(&mut |row, out| writer.write(row, out)),
        (own, Err(_)) if own.is_nested() => {
            let options = EncoderOptions::default().with_explicit_nulls(true);
            let mut encoder = make_encoder(field, array, &options)?;
            write_all(&mut |row, out| encoder.encode(row, out));
        }
        // Beyond the nearest type of ours, as the largest unsigned integers are.
        (_, Err(_)) => {
            let formatter = ArrayFormatter::try_new(array, &FormatOptions::default())?;
            write_all(&mut |row, out| match formatter.value(row).try_to_string() {
                Ok(form) => out.extend(form.bytes()),
                Err(error) => fault(row, error.into()),
            });
        }
    }
    Ok(forms)
}

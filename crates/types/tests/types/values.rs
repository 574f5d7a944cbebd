//! Random columns of every type, and short ways to name and show values.

use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, BinaryArray, BooleanArray, FixedSizeBinaryArray, ListArray, PrimitiveArray,
    make_array,
};
use arrow::buffer::{NullBuffer, OffsetBuffer};
use arrow::datatypes::*;
use fastrand::Rng;
use freshet_types::{SqlType, binary, text};

/// How many seeds a property is tried with.
const SEEDS: u64 = 8;

/// Each scalar type, and an array of each.
pub fn all_types() -> Vec<SqlType> {
    use SqlType::*;
    let declared =
        [(10, 2), (38, 0), (38, 38), (38, 18), (4, 1), (3, -2)].map(|it| Numeric(Some(it)));
    let strings = [Text, Varchar(None), Varchar(Some(2)), Varchar(Some(3)), Json, Jsonb, Bytea];
    let numbers = [Boolean, SmallInt, Integer, BigInt, Real, Double, Numeric(None)];
    let others = [Date, Time, Timestamp, TimestampTz, Interval, Uuid];
    let scalars = [&declared[..], &strings, &numbers, &others].concat();
    scalars.into_iter().flat_map(|ty| [ty.clone(), Array(Box::new(ty))]).collect()
}

pub fn type_named(name: &str) -> SqlType {
    all_types().into_iter().find(|ty| ty.to_string() == name).unwrap_or_else(|| panic!("{name}?"))
}

/// Which values a random column may hold.
#[derive(Clone, Copy, PartialEq)]
pub enum Domain {
    /// Those that input accepts.
    Sql,
    /// All that the Arrow type can hold.
    Arrow,
}

/// Runs `property` on random columns of each type.
pub fn for_each_column(domain: Domain, property: impl Fn(&mut Rng, &SqlType, &ArrayRef)) {
    for seed in 0..SEEDS {
        let rng = &mut Rng::with_seed(seed);
        for ty in all_types() {
            println!("seed {seed}, {ty}");
            let column = random_column(rng, &ty, 40, domain);
            property(rng, &ty, &column);
        }
    }
}

/// Runs `property` on random tables of up to ten columns, and of any length from none.
pub fn for_each_table(property: impl Fn(&[ArrayRef], &[DataType], usize)) {
    let types = all_types();
    for seed in 0..SEEDS * 20 {
        println!("seed {seed}");
        let rng = &mut Rng::with_seed(seed);
        let rows = rng.usize(..30);
        let columns = Vec::from_iter((0..rng.usize(1..=10)).map(|_| {
            let ty = rng.choice(&types).unwrap();
            random_column(rng, ty, rows, Domain::Arrow)
        }));
        property(&columns, &arrow_types(&columns), rows);
    }
}

/// A slice of a longer array, often with NULLs that hide other values, rich in ties and extremes.
fn random_column(rng: &mut Rng, ty: &SqlType, rows: usize, domain: Domain) -> ArrayRef {
    let skipped = rng.usize(..10);
    let length = skipped + rows + 2;
    let nulls = rng.bool().then(|| NullBuffer::from_iter((0..length).map(|_| rng.u8(..5) > 0)));
    let data = random_values(rng, ty, length, domain).to_data().into_builder();
    make_array(data.data_type(ty.arrow()).nulls(nulls).build().unwrap()).slice(skipped, rows)
}

fn random_values(rng: &mut Rng, ty: &SqlType, rows: usize, domain: Domain) -> ArrayRef {
    const DAY: i64 = 86_400_000_000;
    let within = |rng: &mut Rng, low: i64, high: i64| match domain {
        Domain::Sql => integer(rng, low.into(), high.into()) as i64,
        Domain::Arrow => any(rng, 64) as i64,
    };
    match ty {
        SqlType::Boolean => Arc::new(BooleanArray::from_iter((0..rows).map(|_| Some(rng.bool())))),
        SqlType::SmallInt => fill::<Int16Type>(rows, || any(rng, 16) as i16),
        SqlType::Integer => fill::<Int32Type>(rows, || any(rng, 32) as i32),
        SqlType::BigInt => fill::<Int64Type>(rows, || any(rng, 64) as i64),
        SqlType::Real => fill::<Float32Type>(rows, || {
            if rng.bool() { f32::from_bits(rng.u32(..)) } else { special_float(rng) as f32 }
        }),
        SqlType::Double => fill::<Float64Type>(rows, || {
            if rng.bool() { f64::from_bits(rng.u64(..)) } else { special_float(rng) }
        }),
        SqlType::Numeric(declared) => {
            let most = 10_i128.pow(declared.map_or(38, |(precision, _)| precision.into())) - 1;
            fill::<Decimal128Type>(rows, || match domain {
                Domain::Sql => integer(rng, -most, most),
                Domain::Arrow => any(rng, 128),
            })
        }
        SqlType::Date if domain == Domain::Arrow => {
            fill::<Date32Type>(rows, || any(rng, 32) as i32)
        }
        SqlType::Date => fill::<Date32Type>(rows, || within(rng, -2_440_588, 94_000_000) as i32),
        SqlType::Time => fill::<Int64Type>(rows, || within(rng, 0, DAY)),
        SqlType::Timestamp | SqlType::TimestampTz => {
            fill::<Int64Type>(rows, || within(rng, -2_440_588 * DAY, 94_000_000 * DAY))
        }
        SqlType::Interval => fill::<IntervalMonthDayNanoType>(rows, || {
            let micros = within(rng, i64::MIN / 1000, i64::MAX / 1000);
            let nanos = if domain == Domain::Sql { micros * 1000 } else { micros };
            IntervalMonthDayNano::new(any(rng, 32) as i32, any(rng, 32) as i32, nanos)
        }),
        SqlType::Uuid => {
            let bytes = Vec::from_iter((0..rows).flat_map(|_| any(rng, 128).to_be_bytes()));
            Arc::new(FixedSizeBinaryArray::new(16, bytes.into(), None))
        }
        SqlType::Bytea => strings(rng, rows, 5, &[b"\0", b"\x01", b"\x02", b"\xff", b"a", b"\\"]),
        SqlType::Json | SqlType::Jsonb => {
            let documents =
                ["null", "-1.50", "\"a \\\"b\\\\\"", "[1, {}]", "{\"b\": [], \"aa\": 1}"];
            Arc::new(BinaryArray::from_iter_values(
                (0..rows).map(|_| rng.choice(documents).unwrap()),
            ))
        }
        SqlType::Varchar(_) => strings(rng, rows, 2, &["a", "b", " ", "é"].map(str::as_bytes)),
        SqlType::Text => {
            let pieces = ["a", "\x01", "🌊", "NULL", " ", "\"", "\\", ",", "{", "\n"];
            strings(rng, rows, 4, &pieces.map(str::as_bytes))
        }
        SqlType::System(ty) => random_column(rng, &ty.form(), rows, domain),
        SqlType::Array(element) => {
            let offsets = OffsetBuffer::<i32>::from_lengths((0..rows).map(|_| rng.usize(..4)));
            let elements = random_column(rng, element, offsets[rows] as usize, domain);
            let item = Arc::new(Field::new_list_field(element.arrow(), true));
            Arc::new(ListArray::new(item, offsets, elements, None))
        }
    }
}

fn fill<T: ArrowPrimitiveType>(rows: usize, mut value: impl FnMut() -> T::Native) -> ArrayRef {
    Arc::new(PrimitiveArray::<T>::from_iter_values((0..rows).map(|_| value())))
}

fn strings(rng: &mut Rng, rows: usize, most: usize, pieces: &[&[u8]]) -> ArrayRef {
    Arc::new(BinaryArray::from_iter_values((0..rows).map(|_| {
        Vec::from_iter((0..rng.usize(..=most)).map(|_| *rng.choice(pieces).unwrap())).concat()
    })))
}

fn any(rng: &mut Rng, bits: u32) -> i128 {
    integer(rng, i128::MIN >> (128 - bits), i128::MAX >> (128 - bits))
}

fn integer(rng: &mut Rng, low: i128, high: i128) -> i128 {
    match rng.u8(..8) {
        0 => low,
        1 => high,
        2..5 => rng.i128(-2..=2).max(low),
        5 => rng.i128(low..=high),
        _ => (rng.i128(..) >> rng.u32(..128)).clamp(low, high),
    }
}

fn special_float(rng: &mut Rng) -> f64 {
    let magnitudes = [0.0, 1.0, 0.1, 1e23, 5e-324, f64::MAX, f64::INFINITY, f64::NAN];
    rng.choice(magnitudes).unwrap().copysign(if rng.bool() { 1.0 } else { -1.0 })
}

/// `bytes` with one of them changed, added or removed, or with its end cut off.
pub fn damage(rng: &mut Rng, bytes: &[u8]) -> Vec<u8> {
    let mut bytes = bytes.to_vec();
    let (at, byte) = (rng.usize(..=bytes.len()), if rng.bool() { rng.u8(..) } else { rng.u8(..3) });
    match rng.u8(..4) {
        0 if at < bytes.len() => bytes[at] = byte,
        1 if at < bytes.len() => drop(bytes.remove(at)),
        2 => bytes.truncate(at),
        _ => bytes.insert(at, byte),
    }
    bytes
}

/// A column from text forms, in which `NULL` is NULL.
pub fn column(type_name: &str, values: &[&str]) -> ArrayRef {
    let mut reader = text::Reader::new(&type_named(type_name), values.len());
    for value in values {
        match *value {
            "NULL" => reader.push_null(),
            value => reader.push(value.as_bytes()).unwrap(),
        }
    }
    reader.finish()
}

pub fn arrow_types(columns: &[ArrayRef]) -> Vec<DataType> {
    columns.iter().map(|column| column.data_type().clone()).collect()
}

pub fn text_form(array: &ArrayRef, ty: &SqlType, row: usize) -> String {
    let mut out = Vec::new();
    text::Writer::new(array, ty).unwrap().write(row, &mut out);
    String::from_utf8(out).unwrap()
}

pub fn binary_form(array: &ArrayRef, ty: &SqlType, row: usize) -> Vec<u8> {
    let mut out = Vec::new();
    binary::Writer::new(array, ty).unwrap().write(row, &mut out);
    out
}

/// Every value as Arrow prints it or, for dates and times, as its number. All NaNs look alike.
pub fn shown(array: &ArrayRef) -> Vec<String> {
    use arrow::array::AsArray;
    use arrow::util::display::array_value_to_string;
    let show = |row| match array.data_type() {
        _ if array.is_null(row) => "∅".to_owned(),
        DataType::List(_) => format!("{:?}", shown(&array.as_list::<i32>().value(row))),
        DataType::Decimal128(..) => array.as_primitive::<Decimal128Type>().value(row).to_string(),
        DataType::Interval(_) => {
            format!("{:?}", array.as_primitive::<IntervalMonthDayNanoType>().value(row))
        }
        ty if ty.is_temporal() => {
            array_value_to_string(&arrow::compute::cast(array, &DataType::Int64).unwrap(), row)
                .unwrap()
        }
        _ => array_value_to_string(array, row).unwrap(),
    };
    (0..array.len()).map(show).collect()
}

pub fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

/// The bytes of hexadecimal digits, which spaces may group.
pub fn unhex(digits: &str) -> Vec<u8> {
    let digits = digits.replace(' ', "");
    let byte = |at| u8::from_str_radix(&digits[at..at + 2], 16).unwrap();
    (0..digits.len()).step_by(2).map(byte).collect()
}

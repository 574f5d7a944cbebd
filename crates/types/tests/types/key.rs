//! The key encoding: its order, its way back, and its exact bytes.

use std::cmp::Ordering;
use std::collections::HashMap;
use std::slice::from_ref;
use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, BinaryArray, Int32Array, NullArray, StringViewArray,
    TimestampNanosecondArray, UInt64Array, make_comparator,
};
use arrow::compute::{SortOptions, cast};
use arrow::datatypes::{DataType, Float64Type, IntervalMonthDayNanoType};
use fastrand::Rng;
use freshet_types::{SqlState, key};

use crate::values::*;

/// SQL's order of two values, worked out with no help from the encoding.
fn compare(left: &ArrayRef, i: usize, right: &ArrayRef, j: usize) -> Ordering {
    match left.data_type() {
        _ if left.is_null(i) || right.is_null(j) => left.is_null(i).cmp(&right.is_null(j)),
        DataType::Float32 | DataType::Float64 => {
            let value = |array: &ArrayRef, row| {
                let wide = cast(&array.slice(row, 1), &DataType::Float64).unwrap();
                wide.as_primitive::<Float64Type>().value(0)
            };
            let (a, b) = (value(left, i), value(right, j));
            a.partial_cmp(&b).unwrap_or(a.is_nan().cmp(&b.is_nan()))
        }
        DataType::Interval(_) => {
            let span = |array: &ArrayRef, row| {
                let it = array.as_primitive::<IntervalMonthDayNanoType>().value(row);
                (i128::from(it.months) * 30 + i128::from(it.days)) * 86_400_000_000_000
                    + i128::from(it.nanoseconds)
            };
            span(left, i).cmp(&span(right, j))
        }
        DataType::List(_) => {
            let (a, b) = (left.as_list::<i32>().value(i), right.as_list::<i32>().value(j));
            let elements = (0..a.len().min(b.len())).map(|index| compare(&a, index, &b, index));
            elements.fold(Ordering::Equal, Ordering::then).then(a.len().cmp(&b.len()))
        }
        _ => make_comparator(left, right, SortOptions::default()).unwrap()(i, j),
    }
}

fn assert_sql_order(columns: &[ArrayRef], rows: usize) {
    let keys = key::encode(columns, rows).unwrap();
    for (i, j) in (0..rows).flat_map(|i| (0..i).map(move |j| (i, j))) {
        let mut orders = columns.iter().map(|column| compare(column, i, column, j));
        let expected = orders.find(|order| order.is_ne()).unwrap_or(Ordering::Equal);
        assert_eq!(keys.get(i).cmp(keys.get(j)), expected, "rows {i} and {j} of {columns:?}");
    }
}

fn assert_round_trip(columns: &[ArrayRef], rows: usize) {
    let keys = key::encode(columns, rows).unwrap();
    let decoded = key::decode(&arrow_types(columns), keys.iter()).unwrap();
    assert_eq!(arrow_types(&decoded), arrow_types(columns));
    for (before, after) in columns.iter().zip(&decoded) {
        assert!(
            (0..rows).all(|row| compare(before, row, after, row).is_eq()),
            "{before:?} {after:?}"
        );
    }
}

#[test]
fn every_type_keeps_sql_order_and_round_trips() {
    for_each_column(Domain::Arrow, |_, _, column| {
        assert_sql_order(from_ref(column), column.len());
        assert_round_trip(from_ref(column), column.len());
    });
}

#[test]
fn several_columns_keep_sql_order_and_round_trip() {
    for_each_table(|columns, _, rows| {
        assert_sql_order(columns, rows);
        assert_round_trip(columns, rows);
    });
}

#[test]
fn a_prefix_matches_exactly_the_keys_with_its_values() {
    for_each_table(|columns, types, rows| {
        let (keys, heads) =
            (key::encode(columns, rows).unwrap(), key::encode(&columns[..1], rows).unwrap());
        for (i, j) in (0..rows).flat_map(|i| (0..rows).map(move |j| (i, j))) {
            assert_eq!(keys.get(i).starts_with(heads.get(j)), heads.get(i) == heads.get(j));
        }
        let mut rests = Vec::from_iter(keys.iter());
        key::decode_prefix(&types[..1], &mut rests).unwrap();
        assert_eq!(rests, Vec::from_iter(key::encode(&columns[1..], rows).unwrap().iter()));
    });
}

#[test]
fn a_key_does_not_depend_on_its_batch() {
    for_each_column(Domain::Arrow, |_, _, column| {
        for (row, key) in key::encode(from_ref(column), column.len()).unwrap().iter().enumerate() {
            assert_eq!(key::encode(&[column.slice(row, 1)], 1).unwrap().get(0), key);
        }
    });
}

#[test]
fn equal_values_share_a_key_that_decodes_to_one_of_them() {
    for (ty, values, canonical) in [
        ("double precision", ["-0", "0"], "0"),
        ("interval", ["24 hours", "1 day"], "1 day"),
        ("interval", ["1 mon 5 days", "36 days -24:00"], "35 days"),
    ] {
        let values = [column(ty, &values)];
        let keys = key::encode(&values, 2).unwrap();
        assert_eq!(keys.get(0), keys.get(1));
        let decoded = key::decode(&arrow_types(&values), keys.iter()).unwrap();
        assert_eq!(text_form(&decoded[0], &type_named(ty), 0), canonical);
    }
}

/// These bytes are on disk. If this test fails, the format has changed.
#[test]
fn golden_bytes() {
    for (ty, value, bytes) in [
        ("integer", "NULL", "02"),
        ("boolean", "true", "01 01"),
        ("smallint", "-2", "01 7ffe"),
        ("integer", "1", "01 80000001"),
        ("bigint", "258", "01 8000000000000102"),
        ("numeric(10,2)", "-0.01", "01 7fffffffffffffff ffffffffffffffff"),
        ("real", "1", "01 bf800000"),
        ("real", "NaN", "01 ffc00000"),
        ("double precision", "-2", "01 3fffffffffffffff"),
        ("double precision", "NaN", "01 fff8000000000000"),
        ("date", "1969-12-31", "01 7fffffff"),
        ("time without time zone", "00:00:01", "01 80000000000f4240"),
        ("timestamp without time zone", "1970-01-01 00:00:01", "01 80000000000f4240"),
        ("timestamp with time zone", "1970-01-01 01:00:01+01", "01 80000000000f4240"),
        ("interval", "1 day 1 us", "01 8000000000000000 00004e94914f03e8"),
        ("uuid", "a0eebc999c0b4ef8bb6d6bb9bd380a11", "01 a0eebc999c0b4ef8bb6d6bb9bd380a11"),
        ("text", "", "01 00"),
        ("text", "aé", "01 61c3a9 00"),
        ("bytea", "\\x000102ff", "01 0101 0102 02 ff 00"),
        ("smallint[]", "{}", "01 00"),
        ("text[]", "{a,NULL}", "01 016100 02 00"),
    ] {
        let keys = key::encode(&[column(ty, &[value])], 1).unwrap();
        assert_eq!(hex(keys.get(0)), bytes.replace(' ', ""), "{ty} {value}");
    }
}

#[test]
fn no_columns_give_empty_keys() {
    assert_eq!(Vec::from_iter(key::encode(&[], 2).unwrap().iter()), [b""; 2]);
}

#[test]
fn other_arrow_types_come_back_as_they_were() {
    let columns: [ArrayRef; 4] = [
        Arc::new(NullArray::new(2)),
        Arc::new(StringViewArray::from(vec![Some("a"), None])),
        Arc::new(UInt64Array::from(vec![7, 8])),
        Arc::new(TimestampNanosecondArray::from(vec![1, -1]).with_timezone("Asia/Tokyo")),
    ];
    let keys = key::encode(&columns, 2).unwrap();
    assert_eq!(key::decode(&arrow_types(&columns), keys.iter()).unwrap(), columns);
}

#[test]
fn damaged_bytes_are_an_error_or_another_valid_key() {
    for_each_column(Domain::Arrow, |rng, ty, column| {
        for key in key::encode(from_ref(column), column.len()).unwrap().iter() {
            assert!(key::decode(&[ty.arrow()], [&key[..key.len() - 1]]).is_err());
            let damaged = damage(rng, key);
            match key::decode(&[ty.arrow()], [&damaged[..]]) {
                Ok(decoded) => assert_eq!(key::encode(&decoded, 1).unwrap().get(0), damaged),
                Err(error) => assert_eq!(error.state(), SqlState::DATA_CORRUPTED),
            }
        }
    });
}

/// Groups `batches` one after the other, and checks that against their encoded keys.
fn assert_groups_as_keys_do(batches: &[(Vec<ArrayRef>, usize)]) {
    let (mut grouper, mut numbers) = (key::Grouper::default(), HashMap::new());
    for (columns, rows) in batches {
        let (grouped, mut first_rows) = (grouper.add(columns, *rows).unwrap(), Vec::new());
        for (row, key) in key::encode(columns, *rows).unwrap().iter().enumerate() {
            let next = numbers.len();
            let group = *numbers.entry(key.to_vec()).or_insert(next);
            first_rows.extend((group == next).then_some(row as u32));
            assert_eq!(grouped.of_row[row] as usize, group, "row {row} of {columns:?}");
            assert_eq!(grouper.keys().get(group), key);
        }
        assert_eq!(grouped.first_rows, first_rows);
    }
    assert_eq!(grouper.keys().len(), numbers.len());
}

#[test]
fn rows_are_grouped_as_their_keys_are() {
    let in_batches = |columns: &[ArrayRef], rows: usize| {
        let slice = |from, rows| (columns.iter().map(|it| it.slice(from, rows)).collect(), rows);
        assert_groups_as_keys_do(&[slice(rows / 2, rows - rows / 2), slice(0, 0), slice(0, rows)]);
    };
    for_each_column(Domain::Arrow, |_, _, column| in_batches(from_ref(column), column.len()));
    for_each_table(|columns, _, rows| {
        (0..=columns.len()).for_each(|width| in_batches(&columns[..width], rows));
    });
    in_batches(&[column("double precision", &["0", "NaN", "-0", "NULL", "-NaN"])], 5);
    in_batches(&[column("interval", &["1 mon", "30 days", "720 hours", "0"])], 4);
}

/// Strings of every length up to 40 that share long prefixes, and often differ only in zeros.
fn similar_strings(rng: &mut Rng, count: usize, alphabet: &[u8]) -> Vec<Vec<u8>> {
    let string = |_| {
        let mut string = vec![alphabet[0]; rng.usize(..32)];
        string.extend((0..rng.usize(..10)).map(|_| alphabet[rng.usize(..alphabet.len())]));
        string
    };
    (0..count).map(string).collect()
}

#[test]
fn many_groups_are_told_apart() {
    let mut rng = Rng::with_seed(1);
    for alphabet in [&b"abc"[..], b"\0\x01\xff"] {
        let mut batch = |rows: usize| {
            let strings = similar_strings(&mut rng, rows, alphabet);
            let numbers = (0..rows).map(|_| (rng.u8(..50) > 0).then(|| rng.i32(-2..2)));
            let numbers: ArrayRef = Arc::new(Int32Array::from_iter(numbers));
            vec![Arc::new(BinaryArray::from_iter_values(strings)) as ArrayRef, numbers]
        };
        let batches = [20_000, 1, 257, 20_000].map(|rows| (batch(rows), rows));
        assert_groups_as_keys_do(&batches);
        assert_groups_as_keys_do(&batches.map(|(columns, rows)| (columns[..1].to_vec(), rows)));
    }
}

#[test]
fn sorting_by_digits_equals_comparing() {
    let mut rng = Rng::with_seed(2);
    for (count, alphabet) in
        [0, 1, 13, 500, 30_000].into_iter().zip([b"a\0z", b"\0\xff\x07"].iter().cycle())
    {
        let mut strings = similar_strings(&mut rng, count, *alphabet);
        let mut items: Vec<u32> = (0..count as u32).collect();
        key::sort(&mut items, |item| &strings[item as usize]);
        let sorted: Vec<_> = items.iter().map(|&item| strings[item as usize].clone()).collect();
        strings.sort();
        assert_eq!(sorted, strings);
    }
}

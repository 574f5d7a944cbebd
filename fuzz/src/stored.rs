//! Keys and rows as they are stored. The input is tried as each type.

use std::cmp::Ordering;
use std::slice::from_ref;

use arrow::array::{ArrayRef, AsArray, make_comparator};
use arrow::compute::{SortOptions, cast};
use arrow::datatypes::{DataType, Float64Type, IntervalMonthDayNanoType};
use freshet_types::{Result, SqlState, SqlType, binary, key, row, text};

use crate::{exactly, types};

/// The input is two keys. Each is refused as corrupt or is the key of its value, and they compare
/// as their values do.
pub fn key(input: &[u8]) {
    for ty in types() {
        let (form, mut rest) = ([ty.arrow()], [input]);
        let mut next = || {
            let before = rest[0];
            let value = intact(key::decode_prefix(&form, &mut rest))?.remove(0);
            let bytes = &before[..before.len() - rest[0].len()];
            let written = key::encode(from_ref(&value), 1).unwrap();
            // Keys of -0 and of other NaNs are read, but never written.
            assert!(written.get(0) == bytes || form[0].is_floating(), "{ty}");
            Some((value, written))
        };
        let Some((first, first_key)) = next() else { continue };
        let Some((second, second_key)) = next() else { continue };
        if let Some(order) = order(&first, &second) {
            assert_eq!(first_key.get(0).cmp(second_key.get(0)), order, "{ty}");
        }
    }
}

/// A row is refused as corrupt or is the row of its values, which print, and make a key that reads.
pub fn row(input: &[u8]) {
    for ty in types() {
        let form = [ty.arrow(), DataType::Utf8];
        let Some(values) = intact(row::decode(&form, [input])) else { continue };
        let written = row::encode(&values, 1).unwrap();
        assert!(written.get(0) == input || form[0].is_floating(), "{ty}");
        assert_eq!(row::encoded_len(&values, 1).unwrap(), input.len(), "{ty}");
        text::Writer::new(&values[0], &ty).unwrap().write(0, &mut Vec::new());
        if values[0].is_valid(0) {
            binary::Writer::new(&values[0], &ty).unwrap().write(0, &mut Vec::new());
        }

        let keyed = key::decode(&form, key::encode(&values, 1).unwrap().iter()).unwrap();
        assert_eq!(exactly(&keyed[1]), exactly(&values[1]), "{ty}");
        assert!(order(&keyed[0], &values[0]).is_none_or(Ordering::is_eq), "{ty}");
    }
}

/// The value of `outcome`, unless it reports damage.
#[track_caller]
pub(crate) fn intact<T>(outcome: Result<T>) -> Option<T> {
    outcome.inspect_err(|error| assert_eq!(error.state(), SqlState::DATA_CORRUPTED, "{error}")).ok()
}

/// SQL's order of two values, worked out without keys; none for arrays of intervals.
fn order(left: &ArrayRef, right: &ArrayRef) -> Option<Ordering> {
    const DAY: i128 = 86_400_000_000_000;
    let float = |it| cast(it, &DataType::Float64).unwrap().as_primitive::<Float64Type>().value(0);
    let length = |it: &ArrayRef| {
        let it = it.as_primitive::<IntervalMonthDayNanoType>().value(0);
        (i128::from(it.months) * 30 + i128::from(it.days)) * DAY + i128::from(it.nanoseconds)
    };
    Some(match left.data_type() {
        _ if left.is_null(0) || right.is_null(0) => left.is_null(0).cmp(&right.is_null(0)),
        DataType::Float32 | DataType::Float64 => {
            let (left, right) = (float(left), float(right));
            left.partial_cmp(&right).unwrap_or(left.is_nan().cmp(&right.is_nan()))
        }
        DataType::Interval(_) => length(left).cmp(&length(right)),
        DataType::List(item) if *item.data_type() == SqlType::Interval.arrow() => return None,
        _ => make_comparator(left, right, SortOptions::default().nulls_last()).unwrap()(0, 0),
    })
}

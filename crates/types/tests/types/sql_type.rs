//! Types, their Arrow forms, and how other Arrow forms are brought to them.

use std::sync::Arc;

use arrow::array::*;
use arrow::datatypes::{DataType, DurationSecondType, Field, Fields, Int8Type};
use freshet_types::{SqlState, SqlType, SystemType, conform};

use crate::values::*;

#[test]
fn the_types_of_the_catalog_are_told_from_those_whose_form_they_borrow() {
    for system in SystemType::all() {
        assert_eq!(SystemType::named(system.name()), Some(system));
        let scalar = SqlType::System(system);
        let array = system.array_oid().map(|_| SqlType::Array(Box::new(scalar.clone())));
        for ty in array.into_iter().chain([scalar]) {
            assert_eq!(SqlType::of(&ty.field("a", true)).unwrap(), ty);
            assert_eq!(SqlType::from_oid(ty.oid()), Some(ty));
        }
    }
}

#[test]
fn a_field_and_an_oid_give_their_type_back() {
    for ty in all_types() {
        assert_eq!(SqlType::of(&ty.field("c", true)).unwrap(), ty);
        let bare = SqlType::from_oid(ty.oid()).unwrap();
        assert!(bare == ty || (ty.typmod() != -1 && bare.oid() == ty.oid()), "{ty}");
    }
}

#[test]
fn oids_and_modifiers_are_those_of_postgresql() {
    for (name, oid, typmod) in [
        ("bigint", 20, -1),
        ("numeric(10,2)", 1700, 655_366),
        ("numeric(3,-2)", 1700, 198_658),
        ("character varying(3)[]", 1015, 7),
        ("timestamp with time zone", 1184, -1),
    ] {
        assert_eq!((type_named(name).oid(), type_named(name).typmod()), (oid, typmod), "{name}");
    }
}

#[test]
fn metadata_that_outlived_a_cast_is_ignored() {
    let field = SqlType::Jsonb.field("c", true).with_data_type(DataType::Int32);
    assert_eq!(SqlType::of(&field).unwrap(), SqlType::Integer);
}

#[test]
fn other_arrow_forms_become_the_nearest_type() {
    let durations = [Some(vec![Some(-90_000), None])];
    let cases: [(ArrayRef, &str, &str); 8] = [
        (Arc::new(NullArray::new(1)), "text", ""),
        (Arc::new(StringViewArray::from(vec!["a"])), "text", "a"),
        (Arc::new(DictionaryArray::<Int8Type>::from_iter(["a"])), "text", "a"),
        (Arc::new(UInt64Array::from(vec![7])), "bigint", "7"),
        (Arc::new(Time32SecondArray::from(vec![61])), "time without time zone", "00:01:01"),
        (Arc::new(IntervalYearMonthArray::from(vec![13])), "interval", "1 year 1 mon"),
        (
            Arc::new(TimestampNanosecondArray::from(vec![1000]).with_timezone("Asia/Tokyo")),
            "timestamp with time zone",
            "1970-01-01 00:00:00.000001+00",
        ),
        (
            Arc::new(ListArray::from_iter_primitive::<DurationSecondType, _, _>(durations)),
            "interval[]",
            r#"{"-1 days -01:00:00",NULL}"#,
        ),
    ];
    for (array, name, expected) in cases {
        let ty = SqlType::from_arrow(array.data_type()).unwrap();
        assert_eq!(ty.to_string(), name);
        assert_eq!(conform(&array, &ty).unwrap().data_type(), &ty.arrow());
        assert_eq!(text_form(&array, &ty, 0), expected);
    }
}

#[test]
fn what_has_no_sql_form_is_an_error() {
    let huge: ArrayRef = Arc::new(UInt64Array::from(vec![u64::MAX]));
    let error = conform(&huge, &SqlType::BigInt).unwrap_err();
    assert_eq!(error.state(), SqlState::NUMERIC_VALUE_OUT_OF_RANGE);
    let matrix = DataType::new_list(DataType::new_list(DataType::Int32, true), true);
    for data_type in [matrix, DataType::Struct(Fields::empty())] {
        let error = SqlType::of(&Field::new("c", data_type, true)).unwrap_err();
        assert_eq!(error.state(), SqlState::FEATURE_NOT_SUPPORTED);
    }
}

//! How the errors of libraries become ours.

use std::io;

use arrow::array::{Array, Int32Array, Int64Array, StringArray};
use arrow::compute::kernels::numeric::{add, div};
use arrow::compute::{CastOptions, cast_with_options};
use arrow::datatypes::DataType;
use arrow::error::ArrowError;
use freshet_types::{Error, SqlState};

#[test]
fn failures_of_arrow_kernels_get_their_sqlstate() {
    let cast = |array: &dyn Array, to| {
        cast_with_options(array, &to, &CastOptions { safe: false, ..CastOptions::default() })
    };
    let (most, zero) = (Int32Array::from(vec![i32::MAX]), Int32Array::from(vec![0]));
    for (result, code) in [
        (div(&most, &zero), "22012"),
        (add(&most, &most), "22003"),
        (cast(&Int64Array::from(vec![i64::MAX]), DataType::Int32), "22003"),
        (cast(&most, DataType::Decimal128(4, 2)), "22003"),
        (cast(&StringArray::from(vec!["overflow"]), DataType::Int32), "22P02"),
    ] {
        let error = Error::from(result.unwrap_err());
        assert_eq!(error.state().code(), code, "{error:?}");
    }
}

#[test]
fn our_error_survives_being_wrapped() {
    let error =
        Error::unsupported("no").with_hint("Yes.").with_context("a").with_context("b").at(3);
    assert_eq!(error.context(), Some("a\nb"));
    assert_eq!(Error::from(ArrowError::from(error.clone())), error);
    assert_eq!(Error::from(io::Error::other(error.clone())), error);
}

#[test]
fn a_full_disk_is_told_from_other_failures() {
    let state = |kind| Error::from(io::Error::from(kind)).state();
    assert_eq!(state(io::ErrorKind::StorageFull), SqlState::DISK_FULL);
    assert_eq!(state(io::ErrorKind::PermissionDenied), SqlState::IO_ERROR);
}

//! Columns built a value at a time, from Rust values in their SQL text forms.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, BinaryArray};
use arrow::datatypes::Int64Type;
use freshet_types::{Error, Result, SqlType, SystemType, text};

use super::Viewpoint;
use crate::postgres::type_names::catalog_type;
use crate::postgres::types::array_of;

/// A value for a column.
pub(super) trait Cell {
    /// Its text form, or `None` for NULL. That of a reference is the object's id.
    fn text(&self) -> Option<String>;
}

macro_rules! displayed {
    ($($ty:ty),*) => {
        $(impl Cell for $ty {
            fn text(&self) -> Option<String> {
                Some(self.to_string())
            }
        })*
    };
}

displayed!(bool, char, i16, i32, u32, u64, usize, str, String);

impl<T: Cell + ?Sized> Cell for &T {
    fn text(&self) -> Option<String> {
        (**self).text()
    }
}

impl<T: Cell> Cell for Option<T> {
    fn text(&self) -> Option<String> {
        self.as_ref()?.text()
    }
}

impl<T: Cell> Cell for Vec<T> {
    fn text(&self) -> Option<String> {
        let element = |element: &T| match element.text() {
            Some(text) => format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\"")),
            None => "NULL".to_owned(),
        };
        Some(format!("{{{}}}", self.iter().map(element).collect::<Vec<_>>().join(",")))
    }
}

/// An `int2vector` or an `oidvector`.
pub(super) fn vector<T: Cell>(elements: impl IntoIterator<Item = T>) -> String {
    elements.into_iter().filter_map(|element| element.text()).collect::<Vec<_>>().join(" ")
}

/// The type that a declaration of a table or function calls `name`: as in `pg_type`, with `[]` for
/// an array, and `yes_or_no` for the standard's booleans.
pub(super) fn declared_type(name: &str) -> Result<SqlType> {
    match (name, name.strip_suffix("[]")) {
        (_, Some(element)) => array_of(declared_type(element)?),
        ("yes_or_no", _) => Ok(SqlType::Varchar(Some(3))),
        _ => (SystemType::named(name).map(SqlType::System).or_else(|| catalog_type(name)))
            .ok_or_else(|| Error::internal(format!("the catalog declares a type {name}"))),
    }
}

/// A column in the making.
pub(super) struct Column {
    reader: text::Reader,
    /// Its type if it holds references, which are read as ids and named at the end.
    reference: Option<SystemType>,
}

impl Column {
    pub fn new(ty: &SqlType) -> Self {
        let reference = match ty {
            SqlType::System(ty) if ty.is_reference() => Some(*ty),
            _ => None,
        };
        let read = if reference.is_some() { &SqlType::OID } else { ty };
        Self { reader: text::Reader::new(read, 0), reference }
    }

    pub fn push(&mut self, text: Option<&str>) -> Result<()> {
        match text {
            Some(text) => self.reader.push(text.as_bytes())?,
            None => self.reader.push_null(),
        }
        Ok(())
    }

    pub fn finish(mut self, viewpoint: &Viewpoint) -> ArrayRef {
        let values = self.reader.finish();
        let Some(kind) = self.reference else { return values };
        let named = values.as_primitive::<Int64Type>().iter().map(|oid| {
            let oid = oid? as u32;
            Some(SystemType::reference(oid, viewpoint.name_of(kind, oid).as_deref()))
        });
        Arc::new(named.collect::<BinaryArray>())
    }
}

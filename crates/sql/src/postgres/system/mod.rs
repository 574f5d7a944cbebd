//! `pg_catalog` and `information_schema`: our catalog, as PostgreSQL's tools expect to find it.
//!
//! Nothing is stored. The [`tables`] are filled, and the [`functions`] computed, from the
//! [`Viewpoint`] of one execution: a catalog, a session and its search path. A plan holds none of
//! those, so a prepared statement or an inlined view never answers from an old catalog, and a
//! continuous view refuses these functions as it does `now()`.
//!
//! [`oid`] numbers the objects. [`class`], [`type_list`] and [`routine`] say how relations, types
//! and functions appear, for tables and functions alike. The catalog is small, so both work a row at
//! a time, on text forms ([`cells`]).

mod backends;
mod call;
pub(super) mod cast;
mod cells;
mod class;
mod functions;
mod keywords;
mod oid;
mod reference;
mod routine;
mod tables;
mod type_list;
pub(crate) mod vectors;
mod viewpoint;

use freshet_types::{Result, SqlType, SystemType};

pub use self::backends::{Backend, Signal};
pub(crate) use self::call::{call, exists, reference_to};
use self::functions::access_lists;
pub(crate) use self::keywords::is_keyword;
pub use self::tables::{read, schemas};
pub use self::viewpoint::{Host, Setting, Size, Viewpoint};
use super::Operand;

/// The columns of a set-returning function: for each, the array of its values and their type.
type Columns = Vec<(Operand, SqlType)>;

/// The names of the columns of `name()`, if it is one of ours and has several.
pub(crate) fn column_names(name: &str) -> Option<&'static [&'static str]> {
    match name {
        vectors::EXPAND_ARRAY => Some(&["x", "n"]),
        keywords::FUNCTION => Some(keywords::COLUMNS),
        access_lists::EXPLODE => Some(access_lists::COLUMNS),
        _ => None,
    }
}

/// The rows of `name(arguments)`, if that is one of ours or takes a vector.
pub(crate) fn set(name: &str, arguments: &[Operand]) -> Option<Result<Columns>> {
    match (name, arguments) {
        (keywords::FUNCTION, []) => Some(keywords::columns()),
        (access_lists::EXPLODE, _) => Some(access_lists::explode(arguments)),
        _ => vectors::set(name, arguments),
    }
}

/// `pg_typeof(value)`. It is known when the query is planned, so views may call it.
pub(crate) fn type_of(value: &Operand) -> Operand {
    let oid = value.ty().map_or(type_list::UNKNOWN, SqlType::oid);
    let reference = SystemType::reference(oid, Some(&value.type_name()));
    let reference = datafusion::common::ScalarValue::Binary(Some(reference));
    Operand::constant(reference, SqlType::System(SystemType::RegType))
}

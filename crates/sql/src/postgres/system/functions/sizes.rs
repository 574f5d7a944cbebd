//! Sizes, in bytes before compression. They are NULL for a relation that the role may not read.

use freshet_types::Result;

use super::{Answer, Arguments, Function, answer, function, null};
use crate::postgres::system::class::Class;
use crate::postgres::system::{Size, Viewpoint};

pub const FUNCTIONS: &[Function] = &[
    function("pg_relation_size", "object", "int8", |at, given| {
        measure(at, given, |own, _| own.bytes)
    }),
    function("pg_table_size", "object", "int8", |at, given| {
        measure(at, given, |own, _| whole(own))
    }),
    function("pg_indexes_size", "object", "int8", |at, given| {
        measure(at, given, |_, indexes| indexes)
    }),
    function("pg_total_relation_size", "object", "int8", |at, given| {
        measure(at, given, |own, indexes| whole(own) + indexes)
    }),
    function("pg_stat_get_live_tuples", "oid", "int8", |at, given| {
        measure(at, given, |own, _| own.rows)
    }),
    function("pg_stat_get_numscans", "oid", "int8", null),
    function("pg_database_size", "object", "int8", database),
    function("pg_tablespace_size", "object", "int8", database),
];

/// A relation's rows and, if it is a view, the state that keeps them up to date.
fn whole(size: Size) -> u64 {
    size.bytes + size.state_bytes
}

/// What `figure` makes of the size of a relation and the bytes of its indexes.
fn measure(viewpoint: &Viewpoint, given: &Arguments, figure: fn(Size, u64) -> u64) -> Answer {
    let Some(class) = given.class(0, viewpoint)? else { return Ok(None) };
    let Some(own) = viewpoint.size(class.relation)? else { return Ok(None) };
    // A table is stored by its key, so that needs nothing of its own.
    answer(if class.is_key() { 0 } else { figure(own, indexes(viewpoint, &class)?) })
}

fn indexes(viewpoint: &Viewpoint, class: &Class) -> Result<u64> {
    let indexes = viewpoint.catalog.indexes(class.relation.id);
    indexes.map(|(index, _)| Ok(viewpoint.size(index)?.map_or(0, whole))).sum()
}

fn database(viewpoint: &Viewpoint, _: &Arguments) -> Answer {
    let sizes = viewpoint.catalog.relations().map(|it| Ok(viewpoint.size(it)?.map(whole)));
    answer(sizes.sum::<Result<Option<u64>>>()?)
}

//! The keywords that cannot be used freely as names, for `pg_get_keywords()`.

use freshet_types::{Result, SqlType};

use super::Columns;
use super::cells::{Cell, declared_type};
use crate::postgres::{Operand, series};

pub(super) const FUNCTION: &str = "pg_get_keywords";
pub(super) const COLUMNS: &[&str] = &["word", "catcode", "catdesc"];

/// Each of PostgreSQL's categories, what it means, and its words.
const CATEGORIES: [(char, &str, &str); 3] = [
    (
        'R',
        "reserved",
        "all analyse analyze and any array as asc asymmetric both case cast check collate column \
         constraint create current_catalog current_date current_role current_time \
         current_timestamp current_user default deferrable desc distinct do else end except false \
         fetch for foreign from grant group having in initially intersect into lateral leading \
         limit localtime localtimestamp not null offset on only or order placing primary \
         references returning select session_user some symmetric table then to trailing true \
         union unique user using variadic when where window with",
    ),
    (
        'T',
        "reserved (can be function or type name)",
        "authorization binary collation concurrently cross current_schema freeze full ilike inner \
         is isnull join left like natural notnull outer overlaps right similar tablesample verbose",
    ),
    (
        'C',
        "unreserved (cannot be function or type name)",
        "between bigint bit boolean char character coalesce dec decimal exists extract float \
         greatest grouping inout int integer interval least national nchar none normalize nullif \
         numeric out overlay position precision real row setof smallint substring time timestamp \
         treat trim values varchar xmlattributes xmlconcat xmlelement xmlexists xmlforest \
         xmlnamespaces xmlparse xmlpi xmlroot xmlserialize xmltable",
    ),
];

/// Each keyword, with its category and what that means.
fn keywords() -> impl Iterator<Item = (&'static str, char, &'static str)> {
    let of = |(code, meaning, words): (_, _, &'static str)| {
        words.split(' ').map(move |word| (word, code, meaning))
    };
    CATEGORIES.into_iter().flat_map(of)
}

/// Whether `word` is quoted when it is printed as a name.
pub(crate) fn is_keyword(word: &str) -> bool {
    keywords().any(|(keyword, ..)| keyword == word)
}

/// The [`COLUMNS`] of [`FUNCTION`].
pub(super) fn columns() -> Result<Columns> {
    let mut rows: Vec<_> = keywords().collect();
    rows.sort_unstable();
    let column = |values: &dyn Cell, ty: SqlType| {
        series::rows("unnest", vec![Operand::Literal(values.text()).coerce(&ty)?])
    };
    Ok(vec![
        column(&rows.iter().map(|row| row.0).collect::<Vec<_>>(), declared_type("text[]")?)?,
        column(&rows.iter().map(|row| row.1).collect::<Vec<_>>(), declared_type("char[]")?)?,
        column(&rows.iter().map(|row| row.2).collect::<Vec<_>>(), declared_type("text[]")?)?,
    ])
}

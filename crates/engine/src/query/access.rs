//! From a scan's filters to the least that it must read.
//!
//! Every filter is applied again afterwards, so an access path may return too much but never too
//! little.

use std::fmt;
use std::ops::RangeInclusive;
use std::sync::Arc;

use datafusion::common::{Column, ScalarValue};
use datafusion::logical_expr::Expr;
use freshet_sql::stream::Storage;
use freshet_sql::{Relation, from_datafusion};
use freshet_store::{KeyRange, successor};
use freshet_types::{Packed, Result, key};

use super::restriction::{Restriction, Test};

/// The most keys or key prefixes that one scan looks up. Past it, fewer key columns are used.
const MAX_PREFIXES: usize = 100_000;

/// The part of a relation that a scan reads.
pub(super) enum Access {
    Full,
    /// Whole keys, ascending.
    Points(Packed),
    /// Disjoint ranges of keys, ascending.
    Ranges(Vec<KeyRange>),
    /// The chunks that may hold values within these bounds, by column.
    Bounds(Vec<(usize, RangeInclusive<i64>)>),
    /// Disjoint ranges of the keys of an index.
    Index(Arc<Relation>, Vec<KeyRange>),
}

/// How narrowly filters pick from a key: the number of its columns that they pin, and then the
/// number of limits that they put on the next.
type Narrowness = (usize, usize);

impl Access {
    /// Chooses how to read the rows of `relation` that may pass all of `filters`.
    pub fn choose(
        relation: &Relation,
        indexes: &[&Arc<Relation>],
        filters: &[Expr],
    ) -> Result<Access> {
        let locate = |column: &Column| relation.schema.index_of(&column.name).ok();
        let resolve = |open: Restriction<&Expr>| {
            open.resolve(relation.schema.field(open.column), |value| value.as_literal().cloned())
        };
        let open = filters.iter().flat_map(|filter| Restriction::all(filter, &locate));
        Access::under(relation, indexes, open.filter_map(resolve).collect())
    }

    /// Chooses how to read the rows of `relation` that may meet all `restrictions`.
    pub fn under(
        relation: &Relation,
        indexes: &[&Arc<Relation>],
        mut restrictions: Vec<Restriction>,
    ) -> Result<Access> {
        let mut best = match &relation.storage {
            Storage::Keyed(key) if !key.is_empty() => {
                let implied = restrictions.iter().filter_map(|it| on_paired_bound(relation, it));
                restrictions.extend(implied.collect::<Vec<_>>());
                by_key(key, &restrictions)?
            }
            Storage::Chunks => (by_bounds(relation, &restrictions), (0, 0)),
            _ => (Access::Full, (0, 0)),
        };
        for index in indexes {
            let Storage::Indexed(key) = &index.storage else { continue };
            let (ranges, narrowness) = match by_key(key, &restrictions)? {
                _ if matches!(best.0, Access::Points(_)) => break,
                (Access::Ranges(ranges), narrowness) => (ranges, narrowness),
                (Access::Points(keys), narrowness) => {
                    let range = |key: &[u8]| KeyRange { start: key.to_vec(), end: successor(key) };
                    (keys.iter().map(range).collect(), narrowness)
                }
                _ => continue,
            };
            if narrowness > best.1 {
                best = (Access::Index(Arc::clone(index), ranges), narrowness);
            }
        }
        Ok(best.0)
    }
}

impl fmt::Display for Access {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Access::Full => f.write_str("full"),
            Access::Points(keys) => write!(f, "point, keys={}", keys.len()),
            Access::Ranges(ranges) => write!(f, "range, key_ranges={}", ranges.len()),
            Access::Index(index, ranges) => {
                write!(f, "index {}, key_ranges={}", index.name, ranges.len())
            }
            Access::Bounds(bounds) => write!(f, "range, bounded_columns={}", bounds.len()),
        }
    }
}

/// A key holds only one bound of a window. This is the restriction on one that follows from
/// `given` on the other.
fn on_paired_bound(relation: &Relation, given: &Restriction) -> Option<Restriction> {
    let (mut column, mut values) = (None, Vec::new());
    for value in &given.values {
        let ScalarValue::TimestampMicrosecond(Some(time), zone) = value else { return None };
        let (other, time) = relation.properties.paired_bound(given.column, *time)?;
        column = Some(other);
        values.push(ScalarValue::TimestampMicrosecond(Some(time), zone.clone()));
    }
    Some(Restriction { column: column?, test: given.test, values })
}

/// The values of each of the `restrictions` that put `test` on `column`.
fn values(
    restrictions: &[Restriction],
    column: usize,
    test: Test,
) -> impl Iterator<Item = &[ScalarValue]> {
    let wanted = restrictions.iter().filter(move |it| it.column == column && it.test == test);
    wanted.map(|it| it.values.as_slice())
}

/// Follows the key for as long as its columns are pinned to a few values, then bounds the next.
fn by_key(key: &[usize], restrictions: &[Restriction]) -> Result<(Access, Narrowness)> {
    let mut prefixes = vec![Vec::new()];
    for (depth, &column) in key.iter().enumerate() {
        let pinned = (values(restrictions, column, Test::OneOf).min_by_key(|values| values.len()))
            .filter(|values| values.len().saturating_mul(prefixes.len()) <= MAX_PREFIXES);
        let Some(pinned) = pinned else {
            let limits = |test| encode(values(restrictions, column, test).flatten());
            let (low, high) =
                (limits(Test::AtLeast)?.pop(), limits(Test::AtMost)?.into_iter().next());
            let narrowness = (depth, low.iter().chain(&high).count());
            if narrowness == (0, 0) {
                return Ok((Access::Full, narrowness));
            }
            let range = |prefix: &Vec<u8>| KeyRange {
                start: [prefix, low.as_deref().unwrap_or_default()].concat(),
                end: successor(&[prefix, high.as_deref().unwrap_or_default()].concat()),
            };
            let holds_keys =
                |range: &KeyRange| range.end.as_ref().is_none_or(|end| range.start < *end);
            let ranges = prefixes.iter().map(range).filter(holds_keys).collect();
            return Ok((Access::Ranges(ranges), narrowness));
        };
        let values = encode(pinned.iter())?;
        prefixes = (prefixes.iter())
            .flat_map(|prefix| values.iter().map(move |value| [&prefix[..], value].concat()))
            .collect();
    }
    Ok((Access::Points(prefixes.iter().map(Vec::as_slice).collect()), (key.len(), 0)))
}

/// The key encodings of `values`, ascending and without repeats.
fn encode<'a>(values: impl Iterator<Item = &'a ScalarValue>) -> Result<Vec<Vec<u8>>> {
    let mut values = values.cloned().peekable();
    if values.peek().is_none() {
        return Ok(Vec::new());
    }
    let array = ScalarValue::iter_to_array(values).map_err(from_datafusion)?;
    let keys = key::encode(std::slice::from_ref(&array), array.len())?;
    let mut keys: Vec<_> = keys.iter().map(<[u8]>::to_vec).collect();
    keys.sort_unstable();
    keys.dedup();
    Ok(keys)
}

fn by_bounds(relation: &Relation, restrictions: &[Restriction]) -> Access {
    let mut bounds = Vec::new();
    for column in 0..relation.schema.fields().len() {
        let lists = |limit| {
            values(restrictions, column, limit).chain(values(restrictions, column, Test::OneOf))
        };
        let least = |list: &[ScalarValue]| list.iter().filter_map(integer).min();
        let greatest = |list: &[ScalarValue]| list.iter().filter_map(integer).max();
        let low = lists(Test::AtLeast).filter_map(least).max();
        let high = lists(Test::AtMost).filter_map(greatest).min();
        if low.is_some() || high.is_some() {
            bounds.push((column, low.unwrap_or(i64::MIN)..=high.unwrap_or(i64::MAX)));
        }
    }
    if bounds.is_empty() { Access::Full } else { Access::Bounds(bounds) }
}

/// The number by which chunks record their least and greatest value.
fn integer(value: &ScalarValue) -> Option<i64> {
    match *value {
        ScalarValue::Int16(value) => value.map(i64::from),
        ScalarValue::Int32(value) | ScalarValue::Date32(value) => value.map(i64::from),
        ScalarValue::Int64(value) | ScalarValue::TimestampMicrosecond(value, _) => value,
        _ => None,
    }
}

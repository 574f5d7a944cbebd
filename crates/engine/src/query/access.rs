//! From a scan's filters to the least that it must read.
//!
//! DataFusion applies every filter again afterwards, so an access path may return too much but
//! never too little. That is why all bounds here are inclusive, and why a filter that is not
//! understood is simply passed over.

use std::fmt;
use std::ops::RangeInclusive;
use std::sync::Arc;

use arrow::datatypes::{DataType, Field};
use datafusion::common::ScalarValue;
use datafusion::logical_expr::utils::split_conjunction;
use datafusion::logical_expr::{BinaryExpr, Expr, Operator, binary_expr, ident, lit};
use freshet_sql::stream::Storage;
use freshet_sql::{Relation, from_datafusion};
use freshet_store::{KeyRange, successor};
use freshet_types::{Packed, Result, key};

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
        let filters: Vec<_> = filters.iter().flat_map(split_conjunction).collect();
        let mut best = match &relation.storage {
            Storage::Keyed(key) if !key.is_empty() => {
                let implied = on_paired_bounds(relation, &filters);
                by_key(relation, key, &filters.iter().copied().chain(&implied).collect::<Vec<_>>())?
            }
            Storage::Chunks => (by_bounds(relation, &filters), (0, 0)),
            _ => (Access::Full, (0, 0)),
        };
        for index in indexes {
            let Storage::Indexed(key) = &index.storage else { continue };
            let (ranges, narrowness) = match by_key(index, key, &filters)? {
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

/// A key holds only one bound of a window. These are the filters on it that follow from those on
/// the other.
fn on_paired_bounds(relation: &Relation, filters: &[&Expr]) -> Vec<Expr> {
    let fields = relation.schema.fields();
    let implied = |column: usize, filter: &Expr| {
        let (op, ScalarValue::TimestampMicrosecond(Some(time), zone)) =
            comparison(filter, &fields[column])?
        else {
            return None;
        };
        let (other, time) = relation.properties.paired_bound(column, *time)?;
        let time = lit(ScalarValue::TimestampMicrosecond(Some(time), zone.clone()));
        // A strict comparison may not stay true, but every bound here is taken as inclusive.
        Some(binary_expr(ident(fields[other].name()), op, time))
    };
    let columns = 0..fields.len();
    columns
        .flat_map(|column| filters.iter().filter_map(move |filter| implied(column, filter)))
        .collect()
}

/// Follows the key for as long as its columns are pinned to a few values, then bounds the next.
fn by_key(relation: &Relation, key: &[usize], filters: &[&Expr]) -> Result<(Access, Narrowness)> {
    let mut prefixes = vec![Vec::new()];
    for (depth, &column) in key.iter().enumerate() {
        let field = relation.schema.field(column);
        let values = (filters.iter().filter_map(|filter| values(filter, field)))
            .min_by_key(Vec::len)
            .filter(|values| values.len().saturating_mul(prefixes.len()) <= MAX_PREFIXES);
        let Some(values) = values else {
            let (lows, highs) = limits(filters, field);
            let (low, high) = (encode(&lows)?.pop(), encode(&highs)?.into_iter().next());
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
        let values = encode(&values)?;
        prefixes = (prefixes.iter())
            .flat_map(|prefix| values.iter().map(move |value| [&prefix[..], value].concat()))
            .collect();
    }
    Ok((Access::Points(prefixes.iter().map(Vec::as_slice).collect()), (key.len(), 0)))
}

/// The key encodings of `values`, ascending and without repeats.
fn encode(values: &[&ScalarValue]) -> Result<Vec<Vec<u8>>> {
    if values.is_empty() {
        return Ok(Vec::new());
    }
    let array = ScalarValue::iter_to_array(values.iter().copied().cloned());
    let keys = key::encode(&[array.map_err(from_datafusion)?], values.len())?;
    let mut keys: Vec<_> = keys.iter().map(<[u8]>::to_vec).collect();
    keys.sort_unstable();
    keys.dedup();
    Ok(keys)
}

fn by_bounds(relation: &Relation, filters: &[&Expr]) -> Access {
    let mut bounds = Vec::new();
    for (column, field) in relation.schema.fields().iter().enumerate() {
        let (mut lows, mut highs) = limits(filters, field);
        for values in filters.iter().filter_map(|filter| values(filter, field)) {
            lows.extend(values.iter().min_by_key(|value| integer(value)));
            highs.extend(values.iter().max_by_key(|value| integer(value)));
        }
        let low = lows.into_iter().filter_map(integer).max();
        let high = highs.into_iter().filter_map(integer).min();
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

/// The only values of `field` that can pass `filter`, if it lists them.
fn values<'a>(filter: &'a Expr, field: &Field) -> Option<Vec<&'a ScalarValue>> {
    let mut values = Vec::new();
    let mut pending = vec![filter];
    while let Some(filter) = pending.pop() {
        match filter {
            // DataFusion spells short IN lists this way.
            Expr::BinaryExpr(BinaryExpr { left, op: Operator::Or, right }) => {
                pending.extend([left.as_ref(), right.as_ref()]);
            }
            Expr::InList(list) if !list.negated && is_column(&list.expr, field) => {
                for item in &list.list {
                    values.push(literal(item, field)?);
                }
            }
            _ => values.push(comparison(filter, field).filter(|(op, _)| *op == Operator::Eq)?.1),
        }
    }
    values.retain(|value| !value.is_null());
    Some(values)
}

/// The lower and the upper limits that `filters` put on `field`.
fn limits<'a>(filters: &[&'a Expr], field: &Field) -> (Vec<&'a ScalarValue>, Vec<&'a ScalarValue>) {
    let (mut lows, mut highs) = (Vec::new(), Vec::new());
    // Arrow orders some values of these types differently from the key encoding.
    let unordered = field.data_type().is_floating()
        || matches!(field.data_type(), DataType::Interval(_) | DataType::List(_));
    for (op, value) in filters.iter().filter_map(|filter| comparison(filter, field)) {
        match op {
            _ if unordered || value.is_null() => {}
            Operator::Gt | Operator::GtEq => lows.push(value),
            Operator::Lt | Operator::LtEq => highs.push(value),
            _ => {}
        }
    }
    (lows, highs)
}

/// Reads `filter` as `field op value`.
fn comparison<'a>(filter: &'a Expr, field: &Field) -> Option<(Operator, &'a ScalarValue)> {
    match filter {
        Expr::BinaryExpr(BinaryExpr { left, op, right }) if is_column(left, field) => {
            Some((*op, literal(right, field)?))
        }
        Expr::BinaryExpr(BinaryExpr { left, op, right }) if is_column(right, field) => {
            Some((op.swap()?, literal(left, field)?))
        }
        _ => None,
    }
}

fn is_column(expr: &Expr, field: &Field) -> bool {
    matches!(expr, Expr::Column(column) if column.name == *field.name())
}

/// A literal of exactly the column's type; any other would encode differently.
fn literal<'a>(expr: &'a Expr, field: &Field) -> Option<&'a ScalarValue> {
    expr.as_literal().filter(|value| value.data_type() == *field.data_type())
}

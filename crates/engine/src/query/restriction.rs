//! What a query's conditions say of single columns, which is all that an access path can use.
//!
//! A restriction may let through more than its condition does, but never less. So limits are
//! inclusive, and a condition that is not understood is passed over.

use arrow::datatypes::{DataType, Field};
use datafusion::common::{Column, ScalarValue};
use datafusion::logical_expr::utils::split_conjunction;
use datafusion::logical_expr::{BinaryExpr, Expr, Operator};

/// How a column relates to the values of a [`Restriction`].
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Test {
    /// It equals one of them.
    OneOf,
    /// It equals an element of the only one, an array. [`Restriction::resolve`] makes it `OneOf`.
    Among,
    AtLeast,
    AtMost,
}

/// A test of one column against values: expressions at first, and in the end those of its type.
pub(super) struct Restriction<V = ScalarValue> {
    pub column: usize,
    pub test: Test,
    pub values: Vec<V>,
}

/// The number that a column of a condition has in the scanned relation, if it is one of those.
pub(super) type Locate<'a> = &'a dyn Fn(&Column) -> Option<usize>;

impl<'a> Restriction<&'a Expr> {
    /// Those that `condition` implies, with values that are the same for every row.
    pub fn all(condition: &'a Expr, locate: Locate) -> Vec<Self> {
        split_conjunction(condition).into_iter().filter_map(|term| Self::of(term, locate)).collect()
    }

    fn of(term: &'a Expr, locate: Locate) -> Option<Self> {
        let new = |tested: &Expr, test, values: Vec<&'a Expr>| {
            let column = locate(column_of(tested)?)?;
            let is_fixed = |value: &&Expr| !value.any_column_refs() && !value.is_volatile();
            values.iter().all(is_fixed).then_some(Restriction { column, test, values })
        };
        match term {
            Expr::BinaryExpr(BinaryExpr { left, op: Operator::Or, right }) => {
                let (mut left, right) = (Self::of(left, locate)?, Self::of(right, locate)?);
                let are_lists = left.test == Test::OneOf && right.test == Test::OneOf;
                left.values.extend(right.values);
                (are_lists && left.column == right.column).then_some(left)
            }
            Expr::BinaryExpr(BinaryExpr { left, op, right }) => {
                let (of_left, of_right) = match op {
                    Operator::Eq => (Test::OneOf, Test::OneOf),
                    Operator::Gt | Operator::GtEq => (Test::AtLeast, Test::AtMost),
                    Operator::Lt | Operator::LtEq => (Test::AtMost, Test::AtLeast),
                    _ => return None,
                };
                new(left, of_left, vec![right]).or_else(|| new(right, of_right, vec![left]))
            }
            Expr::InList(list) if !list.negated => {
                new(&list.expr, Test::OneOf, list.list.iter().collect())
            }
            Expr::ScalarFunction(call) => match call.args.as_slice() {
                [tested, array] if call.name() == "= ANY" => new(tested, Test::Among, vec![array]),
                _ => None,
            },
            _ => None,
        }
    }
}

/// The only texts that `filters` let the column called `name` have, if they list any.
pub(super) fn texts_allowed(name: &str, filters: &[Expr]) -> Option<Vec<String>> {
    let locate = |column: &Column| (column.name == name).then_some(0);
    let text = |value: &&Expr| match value.as_literal()? {
        ScalarValue::Utf8(text) => text.clone(),
        _ => None,
    };
    let all = filters.iter().flat_map(|filter| Restriction::all(filter, &locate));
    all.filter(|it| it.test == Test::OneOf).find_map(|it| it.values.iter().map(text).collect())
}

impl<V> Restriction<V> {
    /// The same with the `value` of each, in the type of `field` and without NULLs. Gives `None` if
    /// a value is not known, or of a type that encodes differently.
    pub fn resolve(
        &self,
        field: &Field,
        value: impl Fn(&V) -> Option<ScalarValue>,
    ) -> Option<Restriction> {
        let ty = field.data_type();
        let mut values: Vec<_> = self.values.iter().map(value).collect::<Option<_>>()?;
        let test = match self.test {
            Test::OneOf => Test::OneOf,
            Test::Among => {
                values = elements(values.first()?)?;
                Test::OneOf
            }
            _ if !compares_as_key(ty) => return None,
            limit => limit,
        };
        for value in values.iter_mut().filter(|value| value.data_type() != *ty) {
            *value = narrowed(value, ty)?;
        }
        values.retain(|value| !value.is_null());
        Some(Restriction { column: self.column, test, values })
    }
}

/// Whether Arrow finds values of `ty` equal, and orders them, just as their key encoding does.
pub(super) fn compares_as_key(ty: &DataType) -> bool {
    !ty.is_floating() && !matches!(ty, DataType::Interval(_) | DataType::List(_))
}

/// The column that `expr` is, perhaps cast. What it is compared with has the type of the cast, so
/// [`Restriction::resolve`] lets only those casts pass that widen an integer.
fn column_of(expr: &Expr) -> Option<&Column> {
    match expr {
        Expr::Cast(cast) => cast.expr.try_as_col(),
        _ => expr.try_as_col(),
    }
}

/// An integer in the narrower type `ty`, or NULL if it does not fit.
fn narrowed(value: &ScalarValue, ty: &DataType) -> Option<ScalarValue> {
    let wide = match *value {
        ScalarValue::Int32(value) => value.map(i64::from),
        ScalarValue::Int64(value) => value,
        _ => return None,
    };
    match ty {
        DataType::Int16 => Some(ScalarValue::Int16(wide.and_then(|wide| wide.try_into().ok()))),
        DataType::Int32 => Some(ScalarValue::Int32(wide.and_then(|wide| wide.try_into().ok()))),
        _ => None,
    }
}

fn elements(array: &ScalarValue) -> Option<Vec<ScalarValue>> {
    let ScalarValue::List(list) = array else { return None };
    let Some(elements) = list.iter().next()? else { return Some(Vec::new()) };
    (0..elements.len()).map(|at| ScalarValue::try_from_array(&elements, at).ok()).collect()
}

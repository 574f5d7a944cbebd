//! Comparing arrays: their order, `@>`, `&&`, and `ANY`.

use std::cmp::Ordering;
use std::sync::Arc;

use arrow::array::{Array, AsArray, BooleanArray};
use datafusion::common::ScalarValue;
use datafusion::logical_expr::Operator;
use freshet_types::{Error, Result, SqlState, SqlType};

use super::{alike, element_type, extent};
use crate::postgres::Operand;
use crate::postgres::arithmetic::operand_type;
use crate::postgres::builtin::apply;
use crate::postgres::compare::{any_of, check_equality, check_order, comparator, compare, in_list};
use crate::postgres::kernel::strict_bool;
use crate::postgres::operators::no_operator;
use crate::postgres::types::array_of;

/// `left < right` and its kin. DataFusion's would put a NULL element first, and not last.
pub(crate) fn compare_arrays(left: Operand, operator: Operator, right: Operand) -> Result<Operand> {
    let (sides, ty) = alike(left, &operator.to_string(), right)?;
    check_order(&ty)?;
    apply(operator.to_string(), sides, SqlType::Boolean, move |columns| {
        let order = comparator(&columns[0], &columns[1])?;
        strict_bool(columns, |row| Ok(holds(operator, order(row, row))))
    })
}

fn holds(operator: Operator, order: Ordering) -> bool {
    match operator {
        Operator::Eq => order.is_eq(),
        Operator::NotEq => order.is_ne(),
        Operator::Lt => order.is_lt(),
        Operator::LtEq => order.is_le(),
        Operator::Gt => order.is_gt(),
        _ => order.is_ge(),
    }
}

/// `left @> right`.
pub(crate) fn contains(left: Operand, right: Operand) -> Result<Operand> {
    share(left, "@>", right, true)
}

/// `left && right`.
pub(crate) fn overlaps(left: Operand, right: Operand) -> Result<Operand> {
    share(left, "&&", right, false)
}

/// Whether `left` has all of the elements of `right`, or else any. NULL equals no element.
fn share(left: Operand, symbol: &'static str, right: Operand, all: bool) -> Result<Operand> {
    let (sides, ty) = alike(left, symbol, right)?;
    check_equality(&ty)?;
    apply(symbol, sides, SqlType::Boolean, move |columns| {
        let (left, right) = (columns[0].as_list::<i32>(), columns[1].as_list::<i32>());
        let order = comparator(left.values(), right.values())?;
        let results = (0..left.len()).map(|row| {
            let is_found = |at| {
                right.values().is_valid(at) && extent(left, row).any(|own| order(own, at).is_eq())
            };
            let mut wanted = extent(right, row);
            (left.is_valid(row) && right.is_valid(row))
                .then(|| if all { wanted.all(is_found) } else { wanted.any(is_found) })
        });
        Ok(Arc::new(results.collect::<BooleanArray>()))
    })
}

/// `value <operator> ANY (array)`.
pub(crate) fn any(value: Operand, operator: Operator, array: Operand) -> Result<Operand> {
    let like = element_type(&array).or(value.ty().cloned()).unwrap_or(SqlType::Text);
    let (value, array) = (value.or_like(&like)?, array.or_like(&array_of(like)?)?);
    let Some(element) = element_type(&array) else {
        return Err(Error::new(
            SqlState::WRONG_OBJECT_TYPE,
            "op ANY/ALL (array) requires array on right side",
        ));
    };
    let ty = value.ty().and_then(|ty| operand_type(ty, &element));
    if let Some(ScalarValue::List(constant)) = array.value()
        && constant.is_valid(0)
    {
        // Unlike the items of an `IN`, elements do not become reals beside a real.
        let value =
            if ty == Some(SqlType::Double) { value.coerce(&SqlType::Double)? } else { value };
        let elements = constant.value(0);
        let items = (0..elements.len())
            .map(|at| Operand::first_of(&elements.slice(at, 1), element.clone()));
        return Ok(Operand::boolean(match operator {
            Operator::Eq => in_list(value, items.collect::<Result<_>>()?)?,
            _ => any_of(
                items
                    .map(|item| compare(value.repeat()?, operator, item?))
                    .collect::<Result<_>>()?,
            ),
        }));
    }
    let Some(ty) = ty else {
        return Err(no_operator(
            &value,
            &operator.to_string(),
            &Operand::Literal(None).or_like(&element)?,
        ));
    };
    let ty_of_array = array_of(ty.clone())?;
    let name = format!("{} ANY", operator.to_string().replace("!=", "<>"));
    if ty != SqlType::Jsonb || !matches!(operator, Operator::Eq | Operator::NotEq) {
        check_order(&ty)?;
    }
    apply(
        name,
        [value.coerce(&ty)?, array.coerce(&ty_of_array)?],
        SqlType::Boolean,
        move |columns| {
            let (value, arrays) = (&columns[0], columns[1].as_list::<i32>());
            let order = comparator(value, arrays.values())?;
            let results = (0..value.len()).map(|row| {
                let mut result = arrays.is_valid(row).then_some(false);
                for at in extent(arrays, row) {
                    if value.is_null(row) || arrays.values().is_null(at) {
                        result = None;
                    } else if holds(operator, order(row, at)) {
                        return Some(true);
                    }
                }
                result
            });
            Ok(Arc::new(results.collect::<BooleanArray>()))
        },
    )
}

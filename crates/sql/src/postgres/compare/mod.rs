//! Comparisons and `IN`.
//!
//! Both sides are brought to one type and compared by DataFusion, so that its optimizer still
//! recognises join keys and ranges. A constant takes the type of the other side whenever that loses
//! nothing, which leaves a column uncast.

mod order;

use arrow::datatypes::DataType;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::logical_expr::{self as logical, Expr, Operator, binary_expr};
use freshet_types::{Error, Result, SqlType};

pub(crate) use self::order::{canonical, check_equality, equals_may_differ, key, sort_key};
pub(super) use self::order::{check_order, comparator, key_type, without_negative_zero};
use super::arithmetic::{operand_type, to_numeric};
use super::numeric::Digits;
use super::operators::no_operator;
use super::types::{common, is_float, is_number};
use super::{Coercion, Operand, arrays, datetime};
use crate::planner::from_datafusion;

/// `left <operator> right`, for the six comparisons and `IS [NOT] DISTINCT FROM`.
pub(crate) fn compare(left: Operand, operator: Operator, right: Operand) -> Result<Expr> {
    let orders = matches!(operator, Operator::Lt | Operator::LtEq | Operator::Gt | Operator::GtEq);
    if orders && [left.ty(), right.ty()].iter().any(|ty| matches!(ty, Some(SqlType::Array(_)))) {
        return arrays::compare_arrays(left, operator, right)?.into_expr();
    }
    let (left, right) = comparable(left, operator, right)?;
    Ok(binary_expr(left, operator, right))
}

/// Both sides in one Arrow type whose order is the SQL order.
pub(crate) fn comparable(
    left: Operand,
    operator: Operator,
    right: Operand,
) -> Result<(Expr, Expr)> {
    let known = left.ty().or(right.ty()).cloned().unwrap_or(SqlType::Text);
    let symbol = match operator {
        Operator::NotEq => "<>".into(),
        Operator::IsDistinctFrom | Operator::IsNotDistinctFrom => "=".into(),
        _ => operator.to_string(),
    };
    if *known.scalar() == SqlType::Json {
        return Err(no_operator(&left, &symbol, &right));
    }
    let (left, right) = (left.or_like(&known)?, right.or_like(&known)?);
    let types = left.ty().cloned().zip(right.ty().cloned());
    let Some((ty, (of_left, of_right))) =
        types.and_then(|types| Some((operand_type(&types.0, &types.1)?, types)))
    else {
        return Err(no_operator(&left, &symbol, &right));
    };
    let is_equality = matches!(symbol.as_str(), "=" | "<>");
    if !is_equality {
        check_order(&ty)?;
    }
    if let Some(right) = exactly_as(&right, &of_left, &ty) {
        return Ok((key(left)?, key(right)?));
    }
    if let Some(left) = exactly_as(&left, &of_right, &ty) {
        return Ok((key(left)?, key(right)?));
    }
    // Two numerics may need more than 38 digits between them. Join keys cannot have that many.
    let Digits { whole, scale } = Digits::of(&of_left).max(Digits::of(&of_right));
    let may_be_join_key = operator == Operator::Eq && left.value().or(right.value()).is_none();
    if matches!(ty, SqlType::Numeric(_))
        && whole + scale > SqlType::MAX_PRECISION.into()
        && !may_be_join_key
    {
        let wide = DataType::Decimal256(2 * SqlType::MAX_PRECISION, scale as i8);
        let widen =
            |side| Ok::<_, Error>(logical::cast(to_numeric(side)?.0.into_expr()?, wide.clone()));
        return Ok((widen(left)?, widen(right)?));
    }
    Ok((key(left.coerce(&ty)?)?, key(right.coerce(&ty)?)?))
}

/// `constant` in the type `other`, if comparing there gives what comparing in `common` would.
fn exactly_as(constant: &Operand, other: &SqlType, common: &SqlType) -> Option<Operand> {
    let (value, own) = (constant.value()?, constant.ty()?);
    let is_exact = (is_number(common) && !is_float(common)) || datetime::is_instant(common);
    // Where clocks change, times on the clock are not in the order of their instants.
    let is_unordered = (own, other) == (&SqlType::TimestampTz, &SqlType::Timestamp)
        && datetime::cast_needs_zone(own, other);
    if !is_exact || is_unordered || own == other {
        return None;
    }
    let converted = constant.clone().cast(other, Coercion::Assignment).ok()?;
    let back = converted.clone().cast(own, Coercion::Assignment).ok()?;
    (back.value()? == value).then_some(converted)
}

/// `needle IN (list)`.
pub(crate) fn in_list(needle: Operand, list: Vec<Operand>) -> Result<Expr> {
    let shared = shared_number_type(&needle, &list);
    let needle = match shared.as_ref().or_else(|| list.iter().find_map(Operand::ty)) {
        Some(ty) => needle.or_like(ty)?,
        None => needle.settled()?,
    };
    // A list is looked up by the bytes of its items.
    let needle = without_negative_zero(needle)?;
    let like = needle.ty().cloned().unwrap_or(SqlType::Text);
    let mut forms = Forms::of(needle);
    // Items that need the same form of the needle share one list; as a rule that is all of them.
    let mut lists: Vec<Vec<Expr>> = Vec::new();
    for item in list {
        let item = match shared.as_ref().filter(|_| is_constant(&item)) {
            Some(ty) if is_float(ty) => item.coerce(ty),
            // Exact numbers compare alike in any type that holds them.
            ty => item.or_like(ty.unwrap_or(&like)),
        };
        let (form, item) = forms.beside(without_negative_zero(item?)?)?;
        lists.resize_with(lists.len().max(form + 1), Vec::new);
        lists[form].push(item);
    }
    let forms = forms.finish()?.into_iter().zip(lists);
    Ok(any_of(forms.map(|(form, items)| form.in_list(items, false)).collect()))
}

/// The type that the constants of a list of numbers take. As in PostgreSQL, several have one in
/// common with the needle: so they become reals beside a real, though one alone does not.
fn shared_number_type(needle: &Operand, list: &[Operand]) -> Option<SqlType> {
    let constants = || list.iter().filter(|item| is_constant(item));
    constants().nth(1)?;
    let mut known = constants().chain([needle]).filter_map(Operand::ty);
    let first = known.next()?.clone();
    known.try_fold(first, |so_far, next| common(&so_far, next)).filter(is_number)
}

fn is_constant(item: &Operand) -> bool {
    !matches!(item, Operand::Typed(expr, _) if expr.any_column_refs())
}

/// The forms that one value must take to be tested for equality with many others. They are worked
/// out on a stand-in, so that a large expression is not copied for each.
pub(super) struct Forms {
    value: Operand,
    stand_in: Operand,
    forms: Vec<Expr>,
}

impl Forms {
    pub fn of(value: Operand) -> Self {
        let stand_in = match &value {
            Operand::Typed(expr, ty) if expr.as_literal().is_none() => {
                Operand::Typed(logical::ident(""), ty.clone())
            }
            _ => value.clone(),
        };
        Self { value, stand_in, forms: Vec::new() }
    }

    /// The number of the form that `other` needs, and `other` in the same type.
    pub fn beside(&mut self, other: Operand) -> Result<(usize, Expr)> {
        let (form, other) = comparable(self.stand_in.repeat()?, Operator::Eq, other)?;
        let known = self.forms.iter().position(|known| *known == form);
        let number = known.unwrap_or(self.forms.len());
        self.forms.extend(known.is_none().then_some(form));
        Ok((number, other))
    }

    /// The forms, by their numbers.
    pub fn finish(self) -> Result<Vec<Expr>> {
        let is_alone = self.forms.len() == 1;
        let fill = |form: Expr| {
            let value = if is_alone { self.value.clone() } else { self.value.repeat()? };
            let mut value = Some(value.into_expr()?);
            let filled =
                form.transform_up(|part| match value.take_if(|_| part.try_as_col().is_some()) {
                    Some(value) => Ok(Transformed::yes(value)),
                    None => Ok(Transformed::no(part)),
                });
            Ok(filled.map_err(from_datafusion)?.data)
        };
        self.forms.into_iter().map(fill).collect()
    }
}

/// The disjunction of `conditions`, as a balanced tree so that its depth stays small.
pub(crate) fn any_of(mut conditions: Vec<Expr>) -> Expr {
    if conditions.len() < 2 {
        return conditions.pop().unwrap_or(logical::lit(false));
    }
    let right = conditions.split_off(conditions.len() / 2);
    any_of(conditions).or(any_of(right))
}

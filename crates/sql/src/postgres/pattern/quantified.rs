//! `LIKE`, `~` and their kin with `ANY` or `ALL` of an array of patterns.
//!
//! The first pattern of every row is tried, then the second, and so on. So the patterns of a constant
//! array are compiled once for a batch, and not once for a row.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BooleanArray, UInt32Array};
use arrow::compute::kernels::comparison::{ilike, like};
use arrow::compute::take;
use freshet_types::{Result, SqlType};
use sqlparser::ast::BinaryOperator;

use super::{check_like_pattern, functions};
use crate::postgres::builtin::apply;
use crate::postgres::kernel::strings;
use crate::postgres::operators::no_operator;
use crate::postgres::types::array_of;
use crate::postgres::{Coercion, Operand, arrays};

type Test = fn(&[ArrayRef; 2]) -> Result<ArrayRef>;

/// How `operator` tests texts against patterns, and whether it negates that.
fn test_of(operator: &BinaryOperator) -> Option<(Test, bool)> {
    use BinaryOperator as Is;
    let test: Test = match operator {
        Is::PGLikeMatch | Is::PGNotLikeMatch => |sides| are_like(sides, false),
        Is::PGILikeMatch | Is::PGNotILikeMatch => |sides| are_like(sides, true),
        Is::PGRegexMatch | Is::PGRegexNotMatch => |sides| functions::are_matches(sides, ""),
        Is::PGRegexIMatch | Is::PGRegexNotIMatch => |sides| functions::are_matches(sides, "i"),
        _ => return None,
    };
    Some((test, operator.to_string().starts_with('!')))
}

fn are_like([texts, patterns]: &[ArrayRef; 2], ignores_case: bool) -> Result<ArrayRef> {
    strings(patterns).iter().flatten().try_for_each(check_like_pattern)?;
    Ok(Arc::new(if ignores_case { ilike(texts, patterns)? } else { like(texts, patterns)? }))
}

/// Whether `operator` matches a text against a pattern.
pub fn is_matching(operator: &BinaryOperator) -> bool {
    test_of(operator).is_some()
}

/// `subject <operator> ANY (patterns)`, or `ALL`.
pub fn quantified(
    subject: Operand,
    operator: &BinaryOperator,
    patterns: Operand,
    is_all: bool,
) -> Result<Operand> {
    let texts = array_of(SqlType::Text)?;
    let fits = subject.converts_to(&SqlType::Text, Coercion::Implicit)
        && patterns.converts_to(&texts, Coercion::Implicit);
    let Some((test, is_negated)) = test_of(operator).filter(|_| fits) else {
        return Err(no_operator(&subject, &operator.to_string(), &patterns));
    };
    let name = format!("{operator} {}", if is_all { "ALL" } else { "ANY" });
    let sides = [subject.coerce(&SqlType::Text)?, patterns.coerce(&texts)?];
    apply(name, sides, SqlType::Boolean, move |columns| {
        let lists = columns[1].as_list::<i32>();
        let extents = || (0..lists.len()).map(|row| arrays::extent(lists, row));
        let mut results: Vec<_> =
            (0..lists.len()).map(|row| lists.is_valid(row).then_some(is_all)).collect();
        for round in 0..extents().map(|extent| extent.len()).max().unwrap_or(0) {
            let picks: UInt32Array =
                extents().map(|mut extent| extent.nth(round).map(|at| at as u32)).collect();
            let found = test(&[Arc::clone(&columns[0]), take(lists.values(), &picks, None)?])?;
            for ((result, found), pick) in results.iter_mut().zip(found.as_boolean()).zip(&picks) {
                let holds = found.map(|found| found != is_negated);
                if pick.is_some() && *result != Some(!is_all) && holds != Some(is_all) {
                    *result = holds;
                }
            }
        }
        Ok(Arc::new(BooleanArray::from(results)))
    })
}

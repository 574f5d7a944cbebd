//! The values that differ between two executions of one plan: its parameters, and `now()`.

use arrow::array::ArrayRef;
use datafusion::common::tree_node::TreeNode;
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::expr::Placeholder;
use datafusion::logical_expr::{Expr, Volatility};
use freshet_types::{Error, SqlType, Timestamp};

use super::raise;

/// The name of the placeholder that stands for `now()`.
const NOW: &str = "$now";

/// Names one of the [`Givens`].
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Given {
    Parameter(usize),
    Now,
}

impl Given {
    /// The one that `expr` stands for.
    pub fn of(expr: &Expr) -> Option<Given> {
        match expr {
            Expr::Placeholder(placeholder) if placeholder.id == NOW => Some(Given::Now),
            Expr::Placeholder(placeholder) => {
                parameter_index(&placeholder.id).map(Given::Parameter)
            }
            Expr::ScalarFunction(call) if call.name() == "now" => Some(Given::Now),
            _ => None,
        }
    }

    /// A `now()` that the optimizer cannot take for a constant.
    pub fn opaque_now() -> Expr {
        let field = SqlType::TimestampTz.field("", false);
        Expr::Placeholder(Placeholder::new_with_field(NOW.to_owned(), Some(field.into())))
    }
}

/// What one execution is given.
#[derive(Clone, Copy)]
pub(crate) struct Givens<'a> {
    pub parameters: &'a [ArrayRef],
    pub now: Timestamp,
}

impl Givens<'_> {
    /// Those of an execution without parameters.
    pub fn at(now: Timestamp) -> Self {
        Givens { parameters: &[], now }
    }

    pub fn get(self, given: Given) -> Result<ScalarValue> {
        let Given::Parameter(index) = given else {
            let zone = Some(SqlType::UTC.into());
            return Ok(ScalarValue::TimestampMicrosecond(Some(self.now.0), zone));
        };
        let missing = || raise(Error::internal(format!("no value for ${}", index + 1)));
        ScalarValue::try_from_array(self.parameters.get(index).ok_or_else(missing)?, 0)
    }
}

/// The index of the parameter that a placeholder such as `$1` stands for.
pub(crate) fn parameter_index(placeholder: &str) -> Option<usize> {
    placeholder.strip_prefix('$')?.parse::<usize>().ok()?.checked_sub(1)
}

/// Whether `expr` needs more of an execution than its givens: the session, the catalog or a timer.
pub(super) fn needs_more(expr: &Expr) -> bool {
    let needs = |part: &Expr| {
        let Expr::ScalarFunction(call) = part else { return Ok(false) };
        let is_pure = call.func.signature().volatility == Volatility::Immutable;
        Ok(!is_pure && !matches!(call.name(), "now" | "random" | "uuid"))
    };
    expr.exists(needs).unwrap_or(true)
}

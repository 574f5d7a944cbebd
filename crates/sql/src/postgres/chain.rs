//! Long chains of operators, as expressions that are wide and not deep.
//!
//! DataFusion works out the name and type of each part of an expression from those of all its
//! parts, which takes time cubic in the depth. So a stretch of `a + b + c + …` becomes one call
//! with an argument for each term, which runs the same kernels in the same order.

use std::sync::Arc;

use arrow::datatypes::DataType;
use datafusion::common::Result;
use datafusion::logical_expr::expr::ScalarFunction;
use datafusion::logical_expr::utils::{split_conjunction, split_conjunction_owned};
use datafusion::logical_expr::{
    BinaryExpr, ColumnarValue, Expr, Operator, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl,
    Signature, Volatility, binary_expr, lit,
};

use super::builtin::Builtin;
use crate::parse::SHORT_CHAIN;

/// Builtins, each of which takes the result of the one before as its first argument.
#[derive(Debug, PartialEq, Eq, Hash)]
pub(super) struct Chain {
    name: String,
    signature: Signature,
    /// Each with the number of its other arguments.
    steps: Vec<(Arc<ScalarUDF>, usize)>,
}

/// Makes one call of the builtins that `expr` nests in their first arguments.
pub(crate) fn fuse(mut expr: Expr) -> Expr {
    let (mut steps, mut arguments) = (Vec::new(), Vec::new());
    loop {
        match expr {
            Expr::ScalarFunction(ScalarFunction { func, mut args })
                if Builtin::behind(&func).is_some() && !args.is_empty() =>
            {
                steps.push((func, args.len() - 1));
                arguments.extend(args.drain(1..).rev());
                expr = args.remove(0);
            }
            first if steps.is_empty() => return first,
            first => break arguments.push(first),
        }
    }
    steps.reverse();
    arguments.reverse();
    let name = steps.iter().map(|(step, _)| step.name()).collect();
    let signature = Signature::any(arguments.len(), Volatility::Immutable);
    ScalarUDF::new_from_impl(Chain { name, signature, steps }).call(arguments)
}

/// `terms` joined by `AND` or `OR` in their order: as a balanced tree, if there are many.
pub(crate) fn connect(mut terms: Vec<Expr>, op: Operator) -> Option<Expr> {
    if terms.len() > SHORT_CHAIN {
        let right = connect(terms.split_off(terms.len() / 2), op)?;
        return Some(binary_expr(connect(terms, op)?, op, right));
    }
    terms.into_iter().reduce(|left, right| binary_expr(left, op, right))
}

/// `terms` joined by `AND`.
pub(crate) fn conjunction(terms: impl IntoIterator<Item = Expr>) -> Option<Expr> {
    connect(terms.into_iter().collect(), Operator::And)
}

/// The same condition with few terms. The optimizer takes those apart and joins them again as a
/// chain, so all but the first, and those that may be keys of a join, become one.
pub(crate) fn with_few_terms(condition: Expr) -> Expr {
    const KEPT_TERMS: usize = 256;
    if split_conjunction(&condition).len() <= KEPT_TERMS {
        return condition;
    }
    let is_key = |term: &Expr| {
        matches!(term, Expr::BinaryExpr(BinaryExpr { left, op: Operator::Eq, right })
            if left.try_as_col().and(right.try_as_col()).is_some())
    };
    let mut terms = split_conjunction_owned(condition);
    let (keys, rest): (Vec<_>, Vec<_>) = terms.split_off(KEPT_TERMS).into_iter().partition(is_key);
    let rest = conjunction(rest).map(Expr::is_true);
    conjunction(terms.into_iter().chain(keys).chain(rest)).unwrap_or(lit(true))
}

impl Chain {
    /// What [`fuse`] made `expr` of, if it did.
    pub fn unfuse(expr: &Expr) -> Option<Expr> {
        let Expr::ScalarFunction(call) = expr else { return None };
        let function: &dyn std::any::Any = call.func.inner().as_ref();
        let (chain, mut arguments) = (function.downcast_ref::<Self>()?, call.args.iter().cloned());
        let first = arguments.next()?;
        Some(chain.steps.iter().fold(first, |so_far, (step, others)| {
            step.call([so_far].into_iter().chain(arguments.by_ref().take(*others)).collect())
        }))
    }

    fn builtins(&self) -> impl Iterator<Item = (&Builtin, usize)> {
        self.steps.iter().filter_map(|(step, others)| Some((Builtin::behind(step)?, *others)))
    }
}

impl ScalarUDFImpl for Chain {
    fn name(&self) -> &str {
        &self.name
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(self.builtins().last().map_or(DataType::Null, |(last, _)| last.result.arrow()))
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let mut arguments = call.args.into_iter();
        let mut operands: Vec<_> = arguments.next().into_iter().collect();
        for (step, others) in self.builtins() {
            operands.extend(arguments.by_ref().take(others));
            operands = vec![step.run(&operands, call.number_rows)?];
        }
        Ok(operands.remove(0))
    }
}

//! DataFusion's expression simplifier, kept from reasoning about `AND` and `OR`.
//!
//! Its rules for those treat comparisons as sets of values and forget NULL: it makes
//! `x IN (1, 2) AND x NOT IN (1, NULL)` true for 2. So while it runs, each connective is a function
//! that it knows nothing about. It still folds constants and simplifies the operands.
//!
//! It also turns a `CASE` of booleans into `AND`s and `OR`s that repeat each test for every later
//! branch. It leaves `CASE true WHEN …` alone, so an intricate one is written in that way meanwhile.

use std::sync::{Arc, LazyLock};

use arrow::array::AsArray;
use arrow::compute::{and_kleene, or_kleene};
use arrow::datatypes::DataType;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::expr::ScalarFunction;
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::{
    BinaryExpr, Case, ColumnarValue, Expr, LogicalPlan, Operator, ScalarUDF, Volatility,
    binary_expr, create_udf, lit,
};
use datafusion::optimizer::simplify_expressions::{ExprSimplifier, SimplifyExpressions};
use datafusion::optimizer::{OptimizerConfig, OptimizerRule};

const CONNECTIVES: [Operator; 2] = [Operator::And, Operator::Or];

/// A function for each of [`CONNECTIVES`].
static STAND_INS: LazyLock<[Arc<ScalarUDF>; 2]> = LazyLock::new(|| {
    CONNECTIVES.map(|op| {
        let kernel = Arc::new(move |arguments: &[ColumnarValue]| {
            let sides = ColumnarValue::values_to_arrays(arguments)?;
            let connect = if op == Operator::And { and_kleene } else { or_kleene };
            Ok(ColumnarValue::Array(Arc::new(connect(
                sides[0].as_boolean(),
                sides[1].as_boolean(),
            )?)))
        });
        let (name, sides) = (op.to_string(), vec![DataType::Boolean; 2]);
        Arc::new(create_udf(&name, sides, DataType::Boolean, Volatility::Immutable, kernel))
    })
});

/// Simplifies one expression.
pub(super) fn expression(simplifier: &ExprSimplifier, expr: Expr) -> Result<Expr> {
    let simplified = simplifier.simplify(expr.transform_up(hide)?.data)?;
    Ok(simplified.transform_up(reveal)?.data)
}

/// Simplifies the expressions of one step of a plan.
pub(super) fn step(
    plan: LogicalPlan,
    config: &dyn OptimizerConfig,
) -> Result<Transformed<LogicalPlan>> {
    let simplified = SimplifyExpressions::new().rewrite(rewrite_each(plan, hide)?, config)?;
    simplified.map_data(|plan| rewrite_each(plan, reveal))
}

fn rewrite_each(
    node: LogicalPlan,
    rewrite: fn(Expr) -> Result<Transformed<Expr>>,
) -> Result<LogicalPlan> {
    let names = NamePreserver::new(&node);
    let rewritten = node.map_expressions(|expr| {
        let name = names.save(&expr);
        Ok(expr.transform_up(rewrite)?.update_data(|expr| name.restore(expr)))
    });
    Ok(rewritten?.data)
}

fn hide(expr: Expr) -> Result<Transformed<Expr>> {
    Ok(match expr {
        Expr::BinaryExpr(BinaryExpr { left, op, right })
            if let Some(which) = CONNECTIVES.iter().position(|&known| known == op) =>
        {
            Transformed::yes(STAND_INS[which].call(vec![*left, *right]))
        }
        Expr::Case(case) if case.expr.is_none() && is_intricate(&case)? => {
            Transformed::yes(Expr::Case(Case { expr: Some(lit(true).into()), ..case }))
        }
        Expr::ScalarFunction(mut call) if let Some(items) = long_array(&call) => {
            Transformed::yes(call.args.swap_remove(0).in_list(items, false))
        }
        other => Transformed::no(other),
    })
}

/// Whether `case` has many branches, or tests another.
fn is_intricate(case: &Case) -> Result<bool> {
    const FEW_BRANCHES: usize = 8;
    let branches = &case.when_then_expr;
    branches.iter().try_fold(branches.len() > FEW_BRANCHES, |found, (test, _)| {
        Ok(found || test.exists(|part| Ok(matches!(part, Expr::Case(_))))?)
    })
}

/// The elements in `x = ANY (array)`, if a parameter has made that a long constant. `IN` looks them
/// up, where `ANY` would compare each row with them all.
fn long_array(call: &ScalarFunction) -> Option<Vec<Expr>> {
    const LEAST_ELEMENTS: usize = 64;
    let [_, Expr::Literal(ScalarValue::List(array), _)] = &call.args[..] else { return None };
    let elements =
        array.iter().next()?.filter(|it| it.len() >= LEAST_ELEMENTS && call.name() == "= ANY")?;
    (0..elements.len()).map(|at| ScalarValue::try_from_array(&elements, at).ok().map(lit)).collect()
}

fn reveal(expr: Expr) -> Result<Transformed<Expr>> {
    let (op, mut sides) = match expr {
        Expr::ScalarFunction(call)
            if let Some(which) = STAND_INS.iter().position(|known| *known == call.func) =>
        {
            (CONNECTIVES[which], call.args)
        }
        Expr::Case(case) if case.expr.as_deref() == Some(&lit(true)) => {
            return Ok(Transformed::yes(Expr::Case(Case { expr: None, ..case })));
        }
        other => return Ok(Transformed::no(other)),
    };
    let is = |side: &Expr, truth| side.as_literal() == Some(&ScalarValue::Boolean(Some(truth)));
    let decides = op == Operator::Or;
    if let Some(decisive) = sides.iter().position(|side| is(side, decides)) {
        return Ok(Transformed::yes(sides.swap_remove(decisive)));
    }
    let others = sides.into_iter().filter(|side| !is(side, !decides));
    let connected = others.reduce(|left, right| binary_expr(left, op, right));
    Ok(Transformed::yes(connected.unwrap_or(lit(!decides))))
}

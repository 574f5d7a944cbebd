//! Steps of an optimized plan that DataFusion runs rightly only in another form.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{DFSchema, Result, ScalarValue};
use datafusion::functions_window::row_number::row_number_udwf;
use datafusion::logical_expr::expr::WindowFunction;
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::{
    BinaryExpr, Case, Expr, LogicalPlan, Operator, Projection, RecursiveQuery, Sort, Window, ident,
    lit,
};

use super::rows::columns_of;

/// `plan` with each such step rewritten, and the same columns.
pub(super) fn steps(plan: LogicalPlan) -> Result<LogicalPlan> {
    let corrected = plan.transform_up(|node| {
        let schema = Arc::clone(node.schema());
        let wider = match without_null_terms(node)? {
            LogicalPlan::Window(window) => return by_columns(window),
            LogicalPlan::Sort(sort) if has_sets(&sort.input) => stable(sort)?,
            LogicalPlan::RecursiveQuery(query) if query.is_distinct => row_by_row(query)?,
            other => return Ok(Transformed::yes(other)),
        };
        named_as(wider, &schema).map(Transformed::yes)
    });
    corrected.data()
}

/// The first columns of `plan`, under the names that `schema` has.
pub(super) fn named_as(plan: LogicalPlan, schema: &DFSchema) -> Result<LogicalPlan> {
    let columns = columns_of(&plan).into_iter().zip(schema.columns());
    let columns = columns.map(|(column, name)| match column.try_as_col() {
        Some(own) if *own == name => column,
        _ => column.alias_qualified(name.relation, name.name),
    });
    Projection::try_new(columns.collect(), Arc::new(plan)).map(LogicalPlan::Projection)
}

/// `step` with a `CASE` for each `x OR NULL` and `x AND NULL` that it computes. DataFusion takes
/// those to be in order if `x` is, but their NULLs are then at the wrong end.
fn without_null_terms(step: LogicalPlan) -> Result<LogicalPlan> {
    use LogicalPlan::{Aggregate, Projection, Window};
    if !matches!(step, Aggregate(_) | Projection(_) | Window(_)) {
        return Ok(step);
    }
    let is_null = |term: &Expr| term.as_literal().is_some_and(ScalarValue::is_null);
    let as_case = |part| match part {
        Expr::BinaryExpr(BinaryExpr { left, op: op @ (Operator::And | Operator::Or), right })
            if is_null(&left) || is_null(&right) =>
        {
            let term = if is_null(&left) { *right } else { *left };
            let (test, result) = if op == Operator::Or { (term, true) } else { (!term, false) };
            let branch = (Box::new(test), Box::new(lit(result)));
            Ok(Transformed::yes(Expr::Case(Case::new(None, vec![branch], None))))
        }
        other => Ok(Transformed::no(other)),
    };
    let names = NamePreserver::new(&step);
    let rewritten = step.map_expressions(|expr| {
        let name = names.save(&expr);
        Ok(expr.transform_up(as_case)?.update_data(|expr| name.restore(expr)))
    });
    rewritten.data()
}

/// A window whose keys are columns. DataFusion can lose track of the order of an expression.
fn by_columns(mut window: Window) -> Result<Transformed<LogicalPlan>> {
    let mut computed: Vec<(Expr, String)> = Vec::new();
    for call in &mut window.window_expr {
        let Expr::Alias(named) = call else { continue };
        let Expr::WindowFunction(call) = &mut *named.expr else { continue };
        let order = call.params.order_by.iter_mut().map(|key| &mut key.expr);
        let keys = call.params.partition_by.iter_mut().chain(order);
        for key in keys.filter(|key| key.try_as_col().is_none()) {
            let at = computed.iter().position(|(known, _)| known == key).unwrap_or_else(|| {
                let name = unused(format!("#key{}", computed.len()), &window.schema);
                computed.push((key.clone(), name));
                computed.len() - 1
            });
            *key = ident(&computed[at].1);
        }
    }
    if computed.is_empty() {
        return Ok(Transformed::no(LogicalPlan::Window(window)));
    }
    let input = extended(window.input, computed.into_iter().map(|(key, name)| key.alias(name)))?;
    let wider = Arc::new(LogicalPlan::Window(Window::try_new(window.window_expr, input)?));
    let columns = window.schema.columns().into_iter().map(Expr::Column).collect();
    Ok(Transformed::yes(LogicalPlan::Projection(Projection::try_new(columns, wider)?)))
}

/// Whether the rows of `plan` are those of a set-returning function, in its order.
fn has_sets(plan: &LogicalPlan) -> bool {
    match plan {
        LogicalPlan::Unnest(_) => true,
        LogicalPlan::Projection(_) | LogicalPlan::SubqueryAlias(_) | LogicalPlan::Filter(_) => {
            plan.inputs().into_iter().all(has_sets)
        }
        _ => false,
    }
}

/// A sort that leaves ties in the order they came, as the elements of one array must stay.
fn stable(Sort { mut expr, input, fetch }: Sort) -> Result<LogicalPlan> {
    let name = unused("#place".into(), input.schema());
    let place = Expr::from(WindowFunction::new(row_number_udwf(), Vec::new())).alias(&name);
    let input = Arc::new(LogicalPlan::Window(Window::try_new(vec![place], input)?));
    expr.push(ident(name).sort(true, false));
    Ok(LogicalPlan::Sort(Sort { expr, input, fetch }))
}

/// A recursive `UNION` that loses no row. DataFusion takes a row for new if its number is above
/// all before it, but numbers rows whose hashes collide last, as those of `(1, NULL)` and
/// `(NULL, 1)` do. With a column of a type that it has no fast way for, it takes them in order.
fn row_by_row(query: RecursiveQuery) -> Result<LogicalPlan> {
    let widened = |term: Arc<LogicalPlan>| {
        let name = unused("#nothing".into(), term.schema());
        extended(term, [lit(ScalarValue::Null).alias(name)])
    };
    let (start, step) = (widened(query.static_term)?, widened(query.recursive_term)?);
    RecursiveQuery::try_new(query.name, start, step, true).map(LogicalPlan::RecursiveQuery)
}

fn extended(
    plan: Arc<LogicalPlan>,
    columns: impl IntoIterator<Item = Expr>,
) -> Result<Arc<LogicalPlan>> {
    let columns = columns_of(&plan).into_iter().chain(columns).collect();
    Ok(Arc::new(LogicalPlan::Projection(Projection::try_new(columns, plan)?)))
}

/// `name`, made longer until no column of `schema` has it.
fn unused(mut name: String, schema: &DFSchema) -> String {
    while schema.has_column_with_unqualified_name(&name) {
        name.push('#');
    }
    name
}

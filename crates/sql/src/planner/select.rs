//! `SELECT`: its clauses, stacked in the order in which SQL evaluates them.
//!
//! Every expression is first bound against the `FROM` clause, with aggregates, window functions and
//! set-returning functions still inside it. Each later step then takes out the calls that it
//! computes and leaves references to its own columns in their place.

use std::collections::HashSet;
use std::sync::Arc;

use datafusion::common::NullHandling;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::{self as logical, Expr, LogicalPlan, lit};
use freshet_types::{Error, Result, SqlState};
use sqlparser::ast::{
    self, Distinct, OrderByExpr, Select, SelectItem, SelectItemQualifiedWildcardKind, Spanned,
};

use super::binder::{Binder, Clause, ExprContext, from_outside, missing_table};
use super::from_datafusion;
use super::order::{distinct_on, precedes_sets, sort};
use super::rows::{Output, Rows, columns_of, filter, project};
use crate::postgres::compare::check_equality;
use crate::postgres::{Operand, column_name, identifier};

/// The most columns of a result, as in PostgreSQL.
const MAX_COLUMNS: usize = 1664;

impl Binder<'_> {
    pub(super) fn select(&mut self, select: &Select, order: &[OrderByExpr]) -> Result<Rows> {
        self.check_windows(&select.named_window)?;
        let first_reference = self.self_references.len();
        let mut input = self.from(&select.from)?;
        let context = ExprContext {
            columns: &input.columns,
            clause: Clause::Select,
            windows: &select.named_window,
        };
        let mut targets = self.select_list(select, context)?;
        targets.iter_mut().for_each(|target| target.trace(context.columns));
        let width = targets.len();
        let condition = select
            .selection
            .as_ref()
            .map(|it| self.condition(it, context.within(Clause::Where)))
            .transpose()?;
        let mut having = select
            .having
            .as_ref()
            .map(|it| self.condition(it, context.within(Clause::Having)))
            .transpose()?;
        // `QUALIFY` filters by window functions, which it may name as the select list does.
        let is_new = |target: &&Output| !context.columns.iter().any(|it| it.name == target.name);
        let bind = |condition| {
            let visible = context.columns.iter().chain(targets.iter().filter(is_new));
            let columns: Vec<_> = visible.cloned().collect();
            self.condition(condition, ExprContext { columns: &columns, ..context })
        };
        let mut qualify = select.qualify.as_ref().map(bind).transpose()?;
        let grouping = self.grouping(&select.group_by, &mut targets, context)?;
        let order = self.sort_keys(order, &mut targets, width, context)?;
        let mut distinct_keys = match &select.distinct {
            Some(Distinct::On(keys)) => {
                check_width("DISTINCT ON lists", keys.len())?;
                let keys = keys
                    .iter()
                    .map(|key| self.target(key, &mut targets, width, context, "DISTINCT ON"));
                Some(keys.collect::<Result<Vec<_>>>()?)
            }
            _ => None,
        };
        // A constant of open type would stay out of the plan, and might leave it without a key.
        for &key in distinct_keys.iter().flatten() {
            targets[key].value = targets[key].value.clone().settled()?;
        }

        if let Some(condition) = condition {
            input = input.filter(condition)?;
        }
        let mut exprs: Vec<_> =
            targets.iter_mut().filter_map(|target| target.value.expr_mut()).collect();
        exprs.extend(&mut qualify);
        let computed = exprs.iter().map(|expr| &**expr).chain(&having);
        self.refuse_recursive_aggregates(first_reference, computed)?;
        let mut plan = self.aggregate(input, grouping, &mut exprs, having.as_mut(), select)?;
        if let Some(having) = having {
            plan = filter(plan, having)?;
        }
        plan = self.window_functions(plan, &mut exprs)?;
        if let Some(condition) = exprs.pop_if(|_| select.qualify.is_some()) {
            plan = filter(plan, condition.clone())?;
        }
        if let Some(keys) = distinct_keys.take_if(|keys| precedes_sets(keys, &order, &targets)) {
            plan = self.distinct_input(plan, &keys, &order, &mut targets)?;
        }
        let mut exprs: Vec<_> =
            targets.iter_mut().filter_map(|target| target.value.expr_mut()).collect();
        plan = self.set_functions(plan, &mut exprs)?;
        plan = self.compute(plan, &mut targets)?;

        if let Some(keys) = distinct_keys {
            plan = distinct_on(plan, &keys, &order, &targets)?;
        } else if select.distinct == Some(Distinct::Distinct) {
            if targets.len() > width {
                let message =
                    "for SELECT DISTINCT, ORDER BY expressions must appear in select list";
                return Err(Error::new(SqlState::INVALID_COLUMN_REFERENCE, message));
            }
            targets.iter().try_for_each(|target| check_equality(&target.ty()))?;
            plan = LogicalPlan::Distinct(logical::Distinct::All(Arc::new(plan)));
        }
        plan = sort(plan, &order, &targets)?;
        targets.truncate(width);
        Ok(Rows { plan, columns: targets, keys: Vec::new() })
    }

    fn select_list(&mut self, select: &Select, context: ExprContext) -> Result<Vec<Output>> {
        let mut targets = Vec::new();
        for item in &select.projection {
            match item {
                SelectItem::UnnamedExpr(expr) => {
                    targets.push(Output::new(column_name(expr), self.expr(expr, context)?))
                }
                SelectItem::ExprWithAlias { expr, alias } => {
                    targets.push(Output::new(identifier(alias), self.expr(expr, context)?))
                }
                _ => targets.extend(
                    wildcard(item, select, context, &self.outer)
                        .map_err(|error| self.locate(error, item.span()))?,
                ),
            }
            check_width("target lists", targets.len())?;
        }
        Ok(targets)
    }

    fn set_functions(&mut self, plan: LogicalPlan, exprs: &mut [&mut Expr]) -> Result<LogicalPlan> {
        let calls = find(exprs.iter().map(|expr| &**expr), |expr| matches!(expr, Expr::Unnest(_)));
        if calls.is_empty() {
            return Ok(plan);
        }
        let arrays = calls.iter().filter_map(|call| {
            if let Expr::Unnest(call) = call { Some(*call.expr.clone()) } else { None }
        });
        let (plan, elements) = self.unnest(plan, arrays.collect(), NullHandling::Drop)?;
        let replacements: Vec<_> = calls.into_iter().zip(elements).collect();
        exprs.iter_mut().try_for_each(|expr| replace(expr, &replacements))?;
        Ok(plan)
    }

    /// Projects the targets, and makes each a reference to its column. Constants of open type stay
    /// out of the plan.
    fn compute(&mut self, plan: LogicalPlan, targets: &mut [Output]) -> Result<LogicalPlan> {
        let mut columns = Vec::new();
        for target in targets.iter() {
            let Operand::Typed(expr, _) = &target.value else { continue };
            // Names of their own tell apart two subqueries that read alike, such as `(SELECT random())`.
            let name = match expr.try_as_col() {
                _ if self.outer.is_empty() => target.name.clone(),
                Some(column) if column.name == target.name => target.name.clone(),
                _ => self.fresh(&format!("#{}", target.name)),
            };
            columns.push((name, expr.clone()));
        }
        if columns.is_empty() {
            columns.push((self.fresh("#row"), lit(true)));
        }
        let plan = project(plan, columns)?;
        for (expr, column) in
            targets.iter_mut().filter_map(|target| target.value.expr_mut()).zip(columns_of(&plan))
        {
            *expr = column;
        }
        Ok(plan)
    }
}

/// Refuses one of `lists` with more than [`MAX_COLUMNS`] entries.
pub(super) fn check_width(lists: &str, entries: usize) -> Result<()> {
    if entries <= MAX_COLUMNS {
        return Ok(());
    }
    let message = format!("{lists} can have at most {MAX_COLUMNS} entries");
    Err(Error::new(SqlState::TOO_MANY_COLUMNS, message))
}

/// The columns that `*` or `table.*` stands for.
fn wildcard(
    item: &SelectItem,
    select: &Select,
    context: ExprContext,
    outer: &[Vec<Output>],
) -> Result<Vec<Output>> {
    let is_plain = |options: &ast::WildcardAdditionalOptions| options.to_string().is_empty();
    let table = match item {
        SelectItem::Wildcard(_) if select.from.is_empty() => {
            return Err(Error::new(
                SqlState::SYNTAX_ERROR,
                "SELECT * with no tables specified is not valid",
            ));
        }
        SelectItem::Wildcard(options) if is_plain(options) => None,
        SelectItem::QualifiedWildcard(
            SelectItemQualifiedWildcardKind::ObjectName(name),
            options,
        ) if is_plain(options) => name.0.last().and_then(|part| part.as_ident()).map(identifier),
        _ => return Err(Error::unsupported(format!("{item} is not supported in a select list"))),
    };
    let is_meant = |column: &&Output| column.belongs_to(table.as_deref());
    let own = context.columns.iter().filter(is_meant);
    let own: Vec<_> = own.map(|column| Output::new(&column.name, column.value.clone())).collect();
    let Some(name) = table.as_deref().filter(|_| own.is_empty()) else { return Ok(own) };
    let nearest = outer.iter().rfind(|level| level.iter().any(|column| is_meant(&column)));
    (nearest.ok_or_else(|| missing_table(name))?.iter().filter(is_meant))
        .map(|column| Ok(Output::new(&column.name, from_outside(column.value.repeat()?)?)))
        .collect()
}

/// The outermost parts of `exprs` that are `wanted`, each once.
pub(super) fn find<'e>(
    exprs: impl IntoIterator<Item = &'e Expr>,
    wanted: impl Fn(&Expr) -> bool,
) -> Vec<Expr> {
    let (mut found, mut seen) = (Vec::new(), HashSet::new());
    for expr in exprs {
        // The visitor never fails.
        let _ = expr.apply(|part| {
            if !wanted(part) {
                return Ok(TreeNodeRecursion::Continue);
            }
            if seen.insert(part) {
                found.push(part.clone());
            }
            Ok(TreeNodeRecursion::Jump)
        });
    }
    found
}

/// Replaces the outermost parts of `expr` that are the first of a pair by the second.
pub(super) fn replace(expr: &mut Expr, replacements: &[(Expr, Expr)]) -> Result<()> {
    let replaced = std::mem::take(expr).transform_down(|part| {
        Ok(match replacements.iter().find(|(old, _)| *old == part) {
            Some((_, new)) => Transformed::new(new.clone(), true, TreeNodeRecursion::Jump),
            None => Transformed::no(part),
        })
    });
    *expr = replaced.map_err(from_datafusion)?.data;
    Ok(())
}

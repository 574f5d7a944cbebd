//! `WITH` queries. Each is planned once, and its plan copied to wherever it is used.

use std::sync::Arc;

use arrow::datatypes::{Fields, Schema};
use datafusion::catalog::cte_worktable::CteWorkTable;
use datafusion::common::TableReference;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::datasource::provider_as_source;
use datafusion::logical_expr::{LogicalPlan, LogicalPlanBuilder};
use freshet_types::{Error, Result, SqlState, SqlType};
use sqlparser::ast::{self, SetExpr, SetOperator, SetQuantifier, With};

use super::binder::Binder;
use super::from_datafusion;
use super::rows::Rows;
use super::self_reference::SelfReference;
use crate::parse::{MAX_RELATIONS, too_complex};
use crate::postgres::compare::{check_equality, equals_may_differ};
use crate::postgres::extent::Extent;
use crate::postgres::{Coercion, identifier, types};

/// A `WITH` query that is in scope.
pub(super) struct Cte {
    name: String,
    /// `None` while `RECURSIVE` has put its name in scope, and it is yet to be planned.
    rows: Option<Rows>,
    /// How many relations its plan reads.
    relations: usize,
    uses: usize,
    /// Its rows are those of the step before, in its own recursive step.
    is_step: bool,
}

impl Cte {
    fn new(name: String, rows: Option<Rows>, relations: usize) -> Self {
        Self { name, rows, relations, uses: 0, is_step: false }
    }
}

impl Binder<'_> {
    pub(super) fn with(&mut self, with: &With) -> Result<()> {
        if self.ctes.iter().filter(|cte| cte.rows.is_some()).count() + with.cte_tables.len()
            > MAX_RELATIONS
        {
            return Err(too_complex(format_args!("more than {MAX_RELATIONS} WITH queries")));
        }
        if with.recursive {
            let names = with.cte_tables.iter().map(|cte| identifier(&cte.alias.name));
            self.ctes.extend(names.map(|name| Cte::new(name, None, 0)));
        }
        let first = self.ctes.len();
        for cte in &with.cte_tables {
            let name = identifier(&cte.alias.name);
            if self.ctes[first..].iter().any(|earlier| earlier.name == name) {
                let message = format!("WITH query name \"{name}\" specified more than once");
                return Err(self
                    .locate(Error::new(SqlState::DUPLICATE_ALIAS, message), cte.alias.name.span));
            }
            let before = self.relations;
            let recursive = if with.recursive { self.recursive(cte, &name)? } else { None };
            let rows = match recursive {
                Some(rows) => rows,
                None => self.query(&cte.query)?.rename(&cte.alias)?.materialize()?,
            };
            // Its relations count where it is used.
            let relations = std::mem::replace(&mut self.relations, before) - before;
            self.ctes.push(Cte::new(name, Some(rows), relations));
        }
        Ok(())
    }

    /// The `WITH` query called `name`, if there is one.
    pub(super) fn cte(&mut self, name: &str) -> Result<Option<Rows>> {
        let Some(cte) = self.ctes.iter_mut().rfind(|cte| cte.name == name) else { return Ok(None) };
        let Some(rows) = &cte.rows else {
            let message = format!("WITH query \"{name}\" is read before it is defined");
            return Err(Error::new(SqlState::INVALID_RECURSION, message).with_hint(
                "Put it before the queries that read it. It may read itself only after its UNION.",
            ));
        };
        cte.uses += 1;
        self.self_references.extend(cte.is_step.then(|| SelfReference::to(name)));
        if cte.uses > 1 {
            Extent::of_plan(&rows.plan).copy(1)?;
        }
        if cte.uses > 1 && is_volatile(&rows.plan) {
            let message = format!(
                "WITH query \"{name}\" calls a volatile function, and can be used only once"
            );
            return Err(Error::unsupported(message));
        }
        let (rows, relations) = (rows.clone(), cte.relations);
        self.read_relations(relations)?;
        Ok(Some(rows))
    }

    /// Plans `start UNION [ALL] step`, if the query has that form and `step` refers to it.
    fn recursive(&mut self, cte: &ast::Cte, name: &str) -> Result<Option<Rows>> {
        let query = &cte.query;
        let SetExpr::SetOperation { left, op: SetOperator::Union, set_quantifier, right } =
            &*query.body
        else {
            return Ok(None);
        };
        let visible = self.ctes.len();
        if let Some(with) = &query.with {
            self.with(with)?;
        }
        let start = self.body(left, &[])?.rename(&cte.alias)?.materialize()?;
        let work_table = self.fresh(name);
        let mut heading = start.heading();
        for (_, ty) in &mut heading {
            *ty = roomy(ty);
        }
        // A numeric that gains digits at each step must become a bare one, and the step be
        // replanned.
        let step = loop {
            let Some(step) = self.step(right, name, &work_table, &heading)? else {
                self.ctes.truncate(visible);
                return Ok(None);
            };
            if !widen(&mut heading, &step, name)? {
                break step;
            }
        };
        self.ctes.truncate(visible);
        if query.order_by.is_some() || query.limit_clause.is_some() || query.fetch.is_some() {
            return Err(Error::unsupported(
                "ORDER BY and LIMIT are not supported in a recursive query",
            ));
        }
        let conform = |rows: Rows| {
            rows.convert(|at, value| value.cast(&heading[at].1, Coercion::Assignment))?
                .materialize()
        };
        let is_distinct = *set_quantifier != SetQuantifier::All;
        if is_distinct {
            heading.iter().try_for_each(|(_, ty)| check_repeats(ty))?;
        }
        let (start, step) = (conform(start)?.plan, conform(step)?.plan);
        let plan =
            LogicalPlanBuilder::from(start).to_recursive_query(work_table, step, is_distinct);
        Ok(Some(Rows::of(
            plan.and_then(LogicalPlanBuilder::build).map_err(from_datafusion)?,
            heading,
        )))
    }

    /// Plans the second half of a recursive query, if it reads the rows of the step before.
    fn step(
        &mut self,
        step: &SetExpr,
        name: &str,
        work_table: &str,
        heading: &[(String, SqlType)],
    ) -> Result<Option<Rows>> {
        let fields = heading
            .iter()
            .enumerate()
            .map(|(at, (name, ty))| ty.field(format!("{name}:{at}"), true));
        let rows = Rows::of(scan_work_table(work_table, fields.collect())?, heading.to_vec());
        self.ctes.push(Cte { is_step: true, ..Cte::new(name.into(), Some(rows), 0) });
        let step = self.body(step, &[])?;
        self.self_references.retain(|reference| !reference.is_to(name));
        match self.ctes.pop().map_or(0, |cte| cte.uses) {
            0 => Ok(None),
            1 => Ok(Some(step)),
            _ => Err(Error::new(
                SqlState::INVALID_RECURSION,
                format!("recursive reference to query \"{name}\" must not appear more than once"),
            )),
        }
    }
}

/// A scan of the rows that the step before has made, in the recursive query `name`.
pub(super) fn scan_work_table(name: &str, fields: Fields) -> Result<LogicalPlan> {
    let source =
        provider_as_source(Arc::new(CteWorkTable::new(name, Arc::new(Schema::new(fields)))));
    let scan = LogicalPlanBuilder::scan(TableReference::bare(name), source, None);
    scan.and_then(LogicalPlanBuilder::build).map_err(from_datafusion)
}

/// Refuses a type whose repeats a recursive `UNION`, which compares bytes, would not all find.
fn check_repeats(ty: &SqlType) -> Result<()> {
    if equals_may_differ(ty) && !types::is_float(ty) {
        return Err(Error::unsupported(format!("a recursive UNION of type {ty} is not supported"))
            .with_hint("Use UNION ALL, or another type for the column."));
    }
    check_equality(ty)
}

/// The type with room for values to grow from step to step.
fn roomy(ty: &SqlType) -> SqlType {
    match ty {
        SqlType::Numeric(Some((_, scale))) => {
            SqlType::Numeric(Some((SqlType::MAX_PRECISION, *scale)))
        }
        SqlType::Varchar(_) => SqlType::Varchar(None),
        SqlType::Array(element) => SqlType::Array(Box::new(roomy(element))),
        other => other.clone(),
    }
}

/// Checks that the step yields the types of `heading`. True if one of those had to change.
fn widen(heading: &mut [(String, SqlType)], step: &Rows, name: &str) -> Result<bool> {
    if heading.len() != step.columns.len() {
        return Err(super::set_operation::unequal_widths("UNION"));
    }
    let mut has_changed = false;
    for (at, ((_, ty), column)) in heading.iter_mut().zip(&step.columns).enumerate() {
        let Some(given) = column.value.ty() else { continue };
        let overall = types::common(ty, given).map_or(given.clone(), |overall| roomy(&overall));
        if types::base(&overall) != types::base(ty)
            && !(types::is_string(ty) && types::is_string(given))
        {
            let (number, start, overall) = (at + 1, types::base(ty), types::base(&overall));
            let message = format!(
                "recursive query \"{name}\" column {number} has type {start} in non-recursive \
                 term but type {overall} overall"
            );
            return Err(Error::new(SqlState::DATATYPE_MISMATCH, message)
                .with_hint("Cast the output of the non-recursive term."));
        }
        if overall != *ty && types::base(ty) != *ty {
            (*ty, has_changed) = (types::base(ty), true);
        }
    }
    Ok(has_changed)
}

/// Whether `plan`, or a subquery in it, calls a volatile function.
pub(super) fn is_volatile(plan: &LogicalPlan) -> bool {
    let searched = plan.apply_with_subqueries(|node| {
        node.apply_expressions(|expr| {
            Ok(if expr.is_volatile() {
                TreeNodeRecursion::Stop
            } else {
                TreeNodeRecursion::Continue
            })
        })
    });
    matches!(searched, Ok(TreeNodeRecursion::Stop))
}

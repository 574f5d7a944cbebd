//! Where the rows of a direct query come from.

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::compute::concat_batches;
use arrow::datatypes::SchemaRef;
use datafusion::common::{Column, DFSchema, ScalarValue};
use datafusion::logical_expr::utils::split_conjunction;
use datafusion::logical_expr::{Expr, LogicalPlan};
use freshet_sql::stream::Storage;
use freshet_sql::{Relation, RelationKind, RelationSource, from_datafusion};
use freshet_types::{Changes, Result};

use super::lookup::Lookup;
use super::step::{Step, unnamed};
use super::{UNIT, admit};
use crate::query::access::Access;
use crate::query::formula::{Compiler, Formula};
use crate::query::provider::Origin;
use crate::query::restriction::Restriction;
use crate::query::{Context, Input};
use crate::write::Writes;

/// The most rows that are read, and keys or ranges that are looked up. Reading may wait for the
/// disk, on a thread that other sessions need.
const MAX_ROWS: usize = 128;

pub(super) enum Source {
    Lookup(Lookup),
    Values { rows: Vec<Vec<Formula>>, schema: SchemaRef },
    Scan { relation: Arc<Relation>, restrictions: Vec<Restriction<Formula>> },
}

impl Source {
    /// Compiles `leaf`, whose rows then pass through `chain`. Filters that it makes needless leave that.
    pub fn new(
        leaf: &LogicalPlan,
        chain: &mut Vec<&LogicalPlan>,
        compiler: Compiler,
        inputs: &[Input],
    ) -> Option<Source> {
        let nothing = DFSchema::empty();
        let fixed = |expr: &Expr| admit(expr, |expr| compiler.value(expr, &nothing));
        match leaf {
            LogicalPlan::EmptyRelation(unit) if unit.produce_one_row => {
                Some(Source::Values { rows: vec![Vec::new()], schema: unnamed(&unit.schema) })
            }
            LogicalPlan::Values(list) if list.values.len() <= MAX_ROWS => {
                let rows = list.values.iter().map(|row| row.iter().map(fixed).collect());
                let rows = rows.collect::<Option<_>>()?;
                Some(Source::Values { rows, schema: unnamed(&list.schema) })
            }
            LogicalPlan::TableScan(scan) => {
                let relation = RelationSource::relation_of(scan.source.as_ref())?.clone();
                let (open, exhausted) = restrictions(relation.columns.len(), chain);
                let may_be_few = match Input::find(inputs, &relation) {
                    Some(Input::Rows(_)) => true,
                    None if matches!(relation.kind, RelationKind::System) => false,
                    _ => !open.is_empty() || has_one_row(&relation),
                };
                if !may_be_few || open.iter().any(|it| it.values.len() > MAX_ROWS) {
                    return None;
                }
                if let Some(lookup) = Lookup::new(&relation, &open, compiler) {
                    chain.retain(|node| !exhausted.iter().any(|it| std::ptr::eq(*it, *node)));
                    return Some(Source::Lookup(lookup));
                }
                let compile = |Restriction { column, test, values }: Restriction<&Expr>| {
                    let values = values.into_iter().map(fixed).collect::<Option<_>>()?;
                    Some(Restriction { column, test, values })
                };
                let restrictions = open.into_iter().map(compile).collect::<Option<_>>()?;
                Some(Source::Scan { relation, restrictions })
            }
            _ => None,
        }
    }

    /// Its rows, or `None` if they may be many.
    pub fn read(
        &self,
        context: &Context,
        writes: &Writes,
        inputs: &[Input],
    ) -> Result<Option<RecordBatch>> {
        let value = |formula: &Formula| formula.scalar(&UNIT, context.givens());
        let (relation, restrictions) = match self {
            Source::Lookup(lookup) => return lookup.read(context, writes).map(Some),
            Source::Scan { relation, restrictions } => (relation, restrictions),
            Source::Values { rows, schema } => {
                if let [only] = &rows[..] {
                    let cells = only.iter().map(|cell| cell.column(&UNIT, context.givens()));
                    return Changes::batch(schema, cells.collect::<Result<_>>()?, 1).map(Some);
                }
                let column = |column: usize| {
                    let cells = rows.iter().map(|row| value(&row[column]));
                    ScalarValue::iter_to_array(cells.collect::<Result<Vec<_>>>()?)
                        .map_err(from_datafusion)
                };
                let columns = (0..schema.fields().len()).map(column).collect::<Result<_>>()?;
                return Changes::batch(schema, columns, rows.len()).map(Some);
            }
        };
        let stored = match context.origin(relation, writes, inputs)? {
            Origin::Stored(stored) => stored,
            Origin::Given(rows) => return Ok((rows.num_rows() <= MAX_ROWS).then_some(rows)),
            Origin::System(..) => return Ok(None),
        };
        let resolve = |open: &Restriction<Formula>| {
            open.resolve(relation.schema.field(open.column), |formula| value(formula).ok())
        };
        let restrictions = restrictions.iter().filter_map(resolve).collect();
        let access = Access::under(relation, &stored.indexes(), restrictions)?;
        let is_narrow = match &access {
            Access::Points(keys) => keys.len() <= MAX_ROWS,
            Access::Ranges(ranges) | Access::Index(_, ranges) => ranges.len() <= MAX_ROWS,
            _ => has_one_row(relation),
        };
        if !is_narrow {
            return Ok(None);
        }
        let (mut pages, mut count) = (Vec::new(), 0);
        for page in stored.read(&access, relation.schema.clone()) {
            let page = page?;
            count += page.num_rows();
            if count > MAX_ROWS {
                return Ok(None);
            }
            pages.push(page);
        }
        Ok(Some(match <[_; 1]>::try_from(pages) {
            Ok([only]) => only,
            Err(pages) => concat_batches(&relation.schema, &pages)?,
        }))
    }
}

/// Whether `relation` is an aggregate without `GROUP BY`, or the like.
fn has_one_row(relation: &Relation) -> bool {
    matches!(&relation.storage, Storage::Keyed(key) if key.is_empty())
}

/// What the filters of `chain` say of the `width` columns that enter it, and those of them whose
/// every term is among that.
fn restrictions<'a>(
    width: usize,
    chain: &[&'a LogicalPlan],
) -> (Vec<Restriction<&'a Expr>>, Vec<&'a LogicalPlan>) {
    // For each column so far, the one that it shows unchanged.
    let mut origins: Vec<_> = (0..width).map(Some).collect();
    let (mut found, mut exhausted) = (Vec::new(), Vec::new());
    for node in chain {
        let Some(input) = Step::input(node) else { break };
        let locate = |column: &Column| origins[input.schema().maybe_index_of_column(column)?];
        match node {
            LogicalPlan::Filter(filter) => {
                let implied = Restriction::all(&filter.predicate, &locate);
                if implied.len() == split_conjunction(&filter.predicate).len() {
                    exhausted.push(*node);
                }
                found.extend(implied);
            }
            LogicalPlan::Projection(projection) => {
                let origin = |expr: &Expr| match expr {
                    Expr::Alias(alias) => locate(alias.expr.try_as_col()?),
                    _ => locate(expr.try_as_col()?),
                };
                origins = projection.expr.iter().map(origin).collect();
            }
            // It counts rows that later filters drop.
            LogicalPlan::Limit(_) => break,
            _ => {}
        }
    }
    (found, exhausted)
}

//! Runs a query over a few rows in place, with no optimizer, operators or other thread.
//!
//! It takes a chain of filters, projections, sorts and limits (`step`) over a `VALUES` list, a
//! statement's input, or one relation whose key or index the conditions narrow (`source`, `lookup`). All
//! of it is compiled once, for any parameters.
//!
//! An attempt changes nothing, so it can always give way to DataFusion. It does so when it finds
//! many rows, and on any error, which is thus reported by one path only.

mod lookup;
mod source;
mod step;

use std::sync::LazyLock;

use arrow::array::{RecordBatch, RecordBatchOptions};
use arrow::datatypes::Schema;
use datafusion::logical_expr::Expr;
use freshet_sql::QueryPlan;
use freshet_types::Result;

use self::source::Source;
use self::step::Step;
use super::formula::Compiler;
use super::given::needs_more;
use super::heading::Heading;
use super::{Context, Input};
use crate::write::Writes;

/// One row without columns, on which formulas that read none are evaluated.
static UNIT: LazyLock<RecordBatch> = LazyLock::new(|| {
    let options = RecordBatchOptions::new().with_row_count(Some(1));
    RecordBatch::try_new_with_options(Schema::empty().into(), Vec::new(), &options)
        .expect("no column can have another length")
});

/// A query that is ready to run in place.
pub(super) struct Direct {
    source: Source,
    steps: Vec<Step>,
    /// Which of the columns that the steps leave are its result, if that is not all of them in order.
    picks: Option<Vec<usize>>,
    heading: Heading,
}

impl Direct {
    /// Compiles `query`, if it has the right shape.
    pub fn new(query: &QueryPlan, compiler: Compiler, inputs: &[Input]) -> Option<Direct> {
        let (mut leaf, mut chain) = (&query.plan, Vec::new());
        while let Some(input) = Step::input(leaf) {
            chain.push(std::mem::replace(&mut leaf, input));
        }
        chain.reverse();
        let source = Source::new(leaf, &mut chain, compiler, inputs)?;
        let mut steps = Vec::with_capacity(chain.len());
        for node in chain {
            steps.extend(Step::new(node, compiler)?);
        }
        let picks = steps.last().and_then(Step::picks);
        steps.truncate(steps.len() - usize::from(picks.is_some()));
        Some(Direct { source, steps, picks, heading: Heading::new(&query.schema).ok()? })
    }

    /// The query's rows; `None` if there are too many to read here.
    pub fn run(
        &self,
        context: &Context,
        writes: &Writes,
        inputs: &[Input],
    ) -> Result<Option<RecordBatch>> {
        crate::fault::bug("query-direct");
        let Some(rows) = self.source.read(context, writes, inputs)? else { return Ok(None) };
        let rows = self.steps.iter().try_fold(rows, |it, step| step.apply(it, context.givens()))?;
        let picked = |at: usize| rows.column(self.picks.as_ref().map_or(at, |picks| picks[at]));
        self.heading.over(picked, rows.num_rows()).map(Some)
    }
}

/// Compiles `expr` with `compile`, unless its value takes more than the givens.
fn admit<T>(expr: &Expr, compile: impl FnOnce(&Expr) -> Result<T>) -> Option<T> {
    if needs_more(expr) { None } else { compile(expr).ok() }
}

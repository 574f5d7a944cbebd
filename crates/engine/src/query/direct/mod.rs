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
use datafusion::logical_expr::{Expr, LogicalPlan};
use freshet_types::Result;

use self::source::Source;
use self::step::Step;
use super::formula::Compiler;
use super::given::needs_more;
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
}

impl Direct {
    /// Compiles `plan`, if it has the right shape.
    pub fn new(plan: &LogicalPlan, compiler: Compiler, inputs: &[Input]) -> Option<Direct> {
        let (mut leaf, mut chain) = (plan, Vec::new());
        while let Some(input) = Step::input(leaf) {
            chain.push(std::mem::replace(&mut leaf, input));
        }
        chain.reverse();
        let source = Source::new(leaf, &mut chain, compiler, inputs)?;
        let mut steps = Vec::with_capacity(chain.len());
        for node in chain {
            steps.extend(Step::new(node, compiler)?);
        }
        Some(Direct { source, steps })
    }

    /// The query's rows, in whatever Arrow types its expressions give; `None` if there are too many
    /// to read here.
    pub fn run(
        &self,
        context: &Context,
        writes: &Writes,
        inputs: &[Input],
    ) -> Result<Option<RecordBatch>> {
        let Some(rows) = self.source.read(context, writes, inputs)? else { return Ok(None) };
        self.steps.iter().try_fold(rows, |rows, step| step.apply(rows, context.givens())).map(Some)
    }
}

/// Compiles `expr` with `compile`, unless its value takes more than the givens.
fn admit<T>(expr: &Expr, compile: impl FnOnce(&Expr) -> Result<T>) -> Option<T> {
    if needs_more(expr) { None } else { compile(expr).ok() }
}

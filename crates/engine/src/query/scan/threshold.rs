//! Rules chunks out by conditions such as `window_start >= $1` or `ts::date = '2024-01-01'`.
//!
//! Where a monotone function of a column must be above some value, a chunk can have such a row only
//! if its greatest value is one; and where it must be below, only if its least value is.

use arrow::array::{Array, ArrayRef, AsArray, Int64Array};
use arrow::compute::cast;
use arrow::datatypes::{DataType, SchemaRef};
use datafusion::catalog::Session;
use datafusion::common::DFSchema;
use datafusion::logical_expr::utils::split_conjunction;
use datafusion::logical_expr::{BinaryExpr, Expr, Operator, binary_expr};
use freshet_store::ChunkInfo;
use freshet_types::Result;

use super::columns::Term;
use super::monotone::is_monotone;

/// A condition on one column that holds for all values from some value on, or up to it.
#[derive(Debug)]
pub(in crate::query) struct Threshold {
    condition: Term,
    column: usize,
    ty: DataType,
    is_lower: bool,
}

impl Threshold {
    /// Those among `filters` that are on a function of a column. Others are passed over.
    pub fn among(filters: &[Expr], schema: &SchemaRef, session: &dyn Session) -> Vec<Threshold> {
        let comparisons =
            filters.iter().flat_map(split_conjunction).filter_map(|filter| match filter {
                Expr::BinaryExpr(BinaryExpr { left, op, right }) => Some((&**left, *op, &**right)),
                _ => None,
            });
        let mut thresholds = Vec::new();
        for (left, op, right) in comparisons {
            if matches!(left, Expr::Column(_)) || right.as_literal().is_none() {
                continue;
            }
            let ops =
                if op == Operator::Eq { vec![Operator::GtEq, Operator::LtEq] } else { vec![op] };
            thresholds.extend(
                ops.into_iter().filter_map(|op| Threshold::new(left, op, right, schema, session)),
            );
        }
        thresholds
    }

    fn new(
        left: &Expr,
        op: Operator,
        right: &Expr,
        schema: &SchemaRef,
        session: &dyn Session,
    ) -> Option<Threshold> {
        let is_lower = match op {
            Operator::Gt | Operator::GtEq => true,
            Operator::Lt | Operator::LtEq => false,
            _ => return None,
        };
        let condition = binary_expr(left.clone(), op, right.clone());
        let condition = session
            .create_physical_expr(condition, &DFSchema::try_from(schema.clone()).ok()?)
            .ok()?;
        if !is_monotone(condition.children().first()?.as_ref(), schema) {
            return None;
        }
        let condition = Term::new(&condition, schema).ok()?;
        let column = condition.only_input()?;
        Some(Threshold {
            condition,
            column,
            ty: schema.field(column).data_type().clone(),
            is_lower,
        })
    }

    /// Removes the `chunks` in which no row can meet the condition.
    pub(super) fn sift(&self, chunks: &mut Vec<ChunkInfo>) {
        // If the condition fails on some bound, it is for the rows to say whether that is an error.
        let Ok(met) = self.at_best(chunks) else { return };
        let met = met.as_boolean();
        let mut may_hold = (0..met.len()).map(|at| met.is_null(at) || met.value(at));
        chunks
            .retain(|chunk| may_hold.next() != Some(false) || chunk.bounds(self.column).is_none());
    }

    /// The condition for the value in each of `chunks` that comes closest to meeting it.
    fn at_best(&self, chunks: &[ChunkInfo]) -> Result<ArrayRef> {
        let best = |chunk: &ChunkInfo| {
            let bounds = chunk.bounds(self.column)?;
            Some(*if self.is_lower { bounds.end() } else { bounds.start() })
        };
        self.condition.of(cast(&chunks.iter().map(best).collect::<Int64Array>(), &self.ty)?)
    }
}

//! The logical plan node for `TUMBLE` and `HOP`.

use std::cmp::Ordering;
use std::collections::HashSet;
use std::fmt;
use std::sync::Arc;

use arrow::datatypes::{DataType, Field};
use datafusion::common::{DFSchema, DFSchemaRef, Result, internal_err};
use datafusion::logical_expr::{
    Expr, ExprSchemable, Extension, LogicalPlan, UserDefinedLogicalNodeCore,
};
use freshet_types::{Error, SqlState, SqlType};

use super::{WINDOW_END, WINDOW_START, WindowShape, raise};

/// Repeats each input row once for every window that holds its time, and appends the window's
/// bounds. A row whose time is NULL is in no window.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct WindowNode {
    /// The rows to put in windows.
    pub input: LogicalPlan,
    /// The column that holds their time.
    pub time: Expr,
    /// The windows.
    pub shape: WindowShape,
    /// The input's columns, then `window_start` and `window_end` in the type of `time`.
    pub schema: DFSchemaRef,
}

impl WindowNode {
    /// Puts the rows of `input` in the windows of `shape`, by the column `time`.
    pub fn try_new(input: LogicalPlan, time: Expr, shape: WindowShape) -> Result<Self> {
        let (_, field) = time.to_field(input.schema())?;
        if !matches!(field.data_type(), DataType::Timestamp(..)) {
            let ty = SqlType::of(&field).map_err(raise)?;
            let message = format!(
                "window column \"{}\" must be of type timestamp or timestamptz, not {ty}",
                field.name()
            );
            let error = Error::new(SqlState::DATATYPE_MISMATCH, message);
            return Err(raise(error.with_hint("Convert it in a subquery or a generated column.")));
        }
        if shape.zone().is_some() && matches!(field.data_type(), DataType::Timestamp(_, None)) {
            let message = format!(
                "a window with a time zone needs a timestamptz column, but \"{}\" is a timestamp",
                field.name()
            );
            let error = Error::new(SqlState::DATATYPE_MISMATCH, message);
            return Err(raise(error.with_hint("It holds local time already: leave out timezone.")));
        }
        let mut fields: Vec<_> = (input.schema().iter())
            .map(|(qualifier, field)| (qualifier.cloned(), Arc::clone(field)))
            .collect();
        for bound in [WINDOW_START, WINDOW_END] {
            if input.schema().has_column_with_unqualified_name(bound) {
                let message = format!("the input of a window already has a column \"{bound}\"");
                let error = Error::new(SqlState::DUPLICATE_COLUMN, message);
                return Err(raise(
                    error.with_hint("Rename or leave out that column in a subquery."),
                ));
            }
            fields.push((None, Arc::new(Field::new(bound, field.data_type().clone(), false))));
        }
        let schema = DFSchema::new_with_metadata(fields, input.schema().metadata().clone())?;
        Ok(Self { input, time, shape, schema: Arc::new(schema) })
    }

    /// The window node at the root of `plan`, if that is one.
    pub fn of(plan: &LogicalPlan) -> Option<&Self> {
        match plan {
            LogicalPlan::Extension(extension) => extension.node.as_any().downcast_ref(),
            _ => None,
        }
    }
}

impl From<WindowNode> for LogicalPlan {
    fn from(node: WindowNode) -> Self {
        Self::Extension(Extension { node: Arc::new(node) })
    }
}

impl PartialOrd for WindowNode {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        (self == other).then_some(Ordering::Equal)
    }
}

impl UserDefinedLogicalNodeCore for WindowNode {
    fn name(&self) -> &str {
        "TimeWindow"
    }

    fn inputs(&self) -> Vec<&LogicalPlan> {
        vec![&self.input]
    }

    fn schema(&self) -> &DFSchemaRef {
        &self.schema
    }

    fn expressions(&self) -> Vec<Expr> {
        vec![self.time.clone()]
    }

    fn prevent_predicate_push_down_columns(&self) -> HashSet<String> {
        [WINDOW_START, WINDOW_END].map(str::to_owned).into()
    }

    fn fmt_for_explain(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "TimeWindow: {} on {}", self.shape, self.time)
    }

    fn with_exprs_and_inputs(
        &self,
        mut exprs: Vec<Expr>,
        mut inputs: Vec<LogicalPlan>,
    ) -> Result<Self> {
        match (inputs.pop(), exprs.pop()) {
            (Some(input), Some(time)) => Self::try_new(input, time.unalias(), self.shape.clone()),
            _ => internal_err!("a window takes one input and one time column"),
        }
    }

    fn necessary_children_exprs(&self, output_columns: &[usize]) -> Option<Vec<Vec<usize>>> {
        let width = self.input.schema().fields().len();
        Some(vec![output_columns.iter().copied().filter(|&column| column < width).collect()])
    }
}

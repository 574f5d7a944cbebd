//! The logical plan node for a window function in `FROM`.

use std::cmp::Ordering;
use std::fmt;
use std::sync::Arc;

use arrow::datatypes::{DataType, Field};
use datafusion::common::{DFSchema, DFSchemaRef, Result, internal_err};
use datafusion::logical_expr::{
    Expr, ExprSchemable, Extension, LogicalPlan, UserDefinedLogicalNodeCore,
};
use freshet_types::{Error, SqlState, SqlType};

use super::{WINDOW_END, WINDOW_START, WindowShape};
use crate::planner::to_datafusion;

/// Which windows a row is in. `K` is how a column is named.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Windows<K> {
    /// Those that hold its time.
    Fixed(WindowShape),
    /// Its session.
    Sessions {
        /// The microseconds after its last row at which a session ends.
        gap: i64,
        /// The columns whose values each have sessions of their own.
        keys: Vec<K>,
    },
}

impl<K> Windows<K> {
    /// The columns that divide the rows.
    pub fn keys(&self) -> &[K] {
        match self {
            Self::Fixed(_) => &[],
            Self::Sessions { keys, .. } => keys,
        }
    }

    /// The same windows, with the keys named another way.
    pub fn with_keys<T>(&self, keys: Vec<T>) -> Windows<T> {
        match self {
            Self::Fixed(shape) => Windows::Fixed(shape.clone()),
            Self::Sessions { gap, .. } => Windows::Sessions { gap: *gap, keys },
        }
    }
}

/// Repeats each input row once for every window that holds its time, and appends the window's
/// bounds. A row whose time is NULL is in no window.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct WindowNode {
    /// The rows to put in windows.
    pub input: LogicalPlan,
    /// The column that holds their time.
    pub time: Expr,
    /// The windows.
    pub windows: Windows<Expr>,
    /// The input's columns, then `window_start` and `window_end` in the type of `time`.
    pub schema: DFSchemaRef,
}

impl WindowNode {
    /// Puts the rows of `input` in `windows`, by the column `time`.
    pub fn try_new(input: LogicalPlan, time: Expr, windows: Windows<Expr>) -> Result<Self> {
        let (_, field) = time.to_field(input.schema())?;
        if !matches!(field.data_type(), DataType::Timestamp(..)) {
            let ty = SqlType::of(&field).map_err(to_datafusion)?;
            let message = format!(
                "window column \"{}\" must be of type timestamp or timestamptz, not {ty}",
                field.name()
            );
            let error = Error::new(SqlState::DATATYPE_MISMATCH, message);
            return Err(to_datafusion(
                error.with_hint("Convert it in a subquery or a generated column."),
            ));
        }
        let has_zone = matches!(&windows, Windows::Fixed(shape) if shape.zone().is_some());
        if has_zone && matches!(field.data_type(), DataType::Timestamp(_, None)) {
            let message = format!(
                "a window with a time zone needs a timestamptz column, but \"{}\" is a timestamp",
                field.name()
            );
            let error = Error::new(SqlState::DATATYPE_MISMATCH, message);
            return Err(to_datafusion(
                error.with_hint("It holds local time already: leave out timezone."),
            ));
        }
        let mut fields: Vec<_> = (input.schema().iter())
            .map(|(qualifier, field)| (qualifier.cloned(), Arc::clone(field)))
            .collect();
        // DataFusion cannot tell that a session's bounds are never NULL.
        let is_computed = matches!(windows, Windows::Sessions { .. });
        for bound in [WINDOW_START, WINDOW_END] {
            if input.schema().has_column_with_unqualified_name(bound) {
                let message = format!("the input of a window already has a column \"{bound}\"");
                let error = Error::new(SqlState::DUPLICATE_COLUMN, message);
                return Err(to_datafusion(
                    error.with_hint("Rename or leave out that column in a subquery."),
                ));
            }
            fields
                .push((None, Arc::new(Field::new(bound, field.data_type().clone(), is_computed))));
        }
        let schema = DFSchema::new_with_metadata(fields, input.schema().metadata().clone())?;
        Ok(Self { input, time, windows, schema: Arc::new(schema) })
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
        self.windows.keys().iter().chain([&self.time]).cloned().collect()
    }

    fn fmt_for_explain(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "TimeWindow: {:?} on {}", self.windows, self.time)
    }

    fn with_exprs_and_inputs(
        &self,
        mut exprs: Vec<Expr>,
        mut inputs: Vec<LogicalPlan>,
    ) -> Result<Self> {
        match (inputs.pop(), exprs.pop()) {
            (Some(input), Some(time)) => {
                let keys = exprs.into_iter().map(Expr::unalias).collect();
                Self::try_new(input, time.unalias(), self.windows.with_keys(keys))
            }
            _ => internal_err!("a window takes one input and one time column"),
        }
    }
}

//! The operators that a view can be made of, as data. The dataflow crate runs them.

use std::collections::BTreeSet;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use datafusion::physical_expr::PhysicalExpr;
use freshet_types::RelationId;

use super::{Properties, TimeSource, Timeline};
use crate::WindowShape;

/// All the operators of one view.
#[derive(Debug)]
pub struct StreamPlan {
    /// The operator whose output is the view.
    pub root: Node,
}

impl StreamPlan {
    /// What is known of the view's rows.
    pub fn properties(&self) -> &Properties {
        &self.root.properties
    }

    /// The stored relations that it reads, each once.
    pub fn inputs(&self) -> Vec<RelationId> {
        let scans = self.nodes().filter_map(|node| match node.operation {
            Operation::Scan(relation) => Some(relation),
            _ => None,
        });
        scans.collect::<BTreeSet<_>>().into_iter().collect()
    }

    /// The sources of time whose progress closes its windows.
    pub fn time_sources(&self) -> BTreeSet<TimeSource> {
        let closings = self.aggregates().filter_map(|aggregate| aggregate.closing.as_ref());
        closings.flat_map(|closing| closing.timeline.sources()).copied().collect()
    }

    pub(super) fn aggregates(&self) -> impl Iterator<Item = &Aggregate> {
        self.nodes().filter_map(|node| match &node.operation {
            Operation::Aggregate(aggregate) => Some(aggregate),
            _ => None,
        })
    }

    /// Every node, each before its inputs.
    pub(super) fn nodes(&self) -> impl Iterator<Item = &Node> {
        let mut stack = vec![&self.root];
        std::iter::from_fn(move || {
            let node = stack.pop()?;
            stack.extend(node.inputs.iter().rev());
            Some(node)
        })
    }
}

/// One operator and its inputs.
#[derive(Debug)]
pub struct Node {
    /// What it does.
    pub operation: Operation,
    /// Its inputs. In each step it gets all changes of one before any of the next.
    pub inputs: Vec<Node>,
    /// The columns of its output, all nullable.
    pub schema: SchemaRef,
    /// What is known of its output.
    pub properties: Properties,
}

/// What an operator does.
#[derive(Debug)]
pub enum Operation {
    /// Passes on the changes of a stream, table or view.
    Scan(RelationId),
    /// Inserts these rows when the view is created.
    Values(RecordBatch),
    /// Keeps the rows for which a condition is true.
    Filter(Scalar),
    /// Computes columns.
    Project(Vec<Scalar>),
    /// `UNION ALL`. Lists, for each input, the sources of event time that only the others have.
    Union(Vec<BTreeSet<TimeSource>>),
    /// `TUMBLE` or `HOP`.
    Window(Window),
    /// `GROUP BY`.
    Aggregate(Aggregate),
    /// A lookup join. Input 0 is the reference relation, input 1 the stream.
    Lookup(Lookup),
}

/// An expression over the columns of an operator's input.
#[derive(Clone, Debug)]
pub struct Scalar {
    /// Computes it for a batch.
    pub physical: Arc<dyn PhysicalExpr>,
    /// Its SQL, for `EXPLAIN`.
    pub text: String,
}

/// Appends the bounds of each open window that a row lies in.
#[derive(Clone, Debug)]
pub struct Window {
    /// The column that holds the row's time.
    pub time: usize,
    /// The windows.
    pub shape: WindowShape,
    /// Whether rows' marks refer to this column.
    pub can_be_late: bool,
    /// Emit each row once, with the numbers of its first and last open window as the bounds.
    pub panes: bool,
}

/// Groups rows. Its output is the keys, then the calls.
#[derive(Clone, Debug)]
pub struct Aggregate {
    /// Names its state among that of the view's operators.
    pub id: u16,
    /// What the rows of a group have in common.
    pub keys: Vec<GroupKey>,
    /// What is computed for each group.
    pub calls: Vec<AggregateCall>,
    /// Set if the input's last two columns are the first and last window of a pane of this shape.
    pub panes: Option<WindowShape>,
    /// Set if groups end when their window closes.
    pub closing: Option<Closing>,
}

/// One key of an aggregate.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum GroupKey {
    /// A column of the input.
    Column(usize),
    /// The start of each window of the row's pane.
    WindowStart,
    /// The end of each window of the row's pane.
    WindowEnd,
}

/// How the groups of an aggregate end.
#[derive(Clone, Debug)]
pub struct Closing {
    /// The key that is a window bound.
    pub key: usize,
    /// Its watermark.
    pub timeline: Timeline,
    /// Whether a group is emitted only then: `EMIT ON WINDOW CLOSE`.
    pub emit: bool,
}

/// One aggregate function and its argument. A `FILTER` has become a NULL argument.
#[derive(Clone, Debug)]
pub struct AggregateCall {
    /// Which function.
    pub function: AggregateFunction,
    /// The input column, or `None` for `count(*)`.
    pub argument: Option<usize>,
    /// Whether the function sees each value once, which takes a stored count for each. That is so
    /// for `DISTINCT`, and for `min` and `max` of rows that can be retracted.
    pub distinct: bool,
}

/// The aggregate functions that a view can maintain.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AggregateFunction {
    /// `count`.
    Count,
    /// `sum`.
    Sum,
    /// `avg`.
    Avg,
    /// `min`.
    Min,
    /// `max`.
    Max,
}

impl AggregateFunction {
    pub(super) const ALL: [Self; 5] = [Self::Count, Self::Sum, Self::Avg, Self::Min, Self::Max];

    /// Its name in SQL.
    pub fn name(self) -> &'static str {
        match self {
            Self::Count => "count",
            Self::Sum => "sum",
            Self::Avg => "avg",
            Self::Min => "min",
            Self::Max => "max",
        }
    }
}

/// Joins each row of a stream to a reference relation as it is when the row arrives. Its output
/// is the stream's columns, then the relation's.
#[derive(Clone, Debug)]
pub struct Lookup {
    /// Names its state among that of the view's operators.
    pub id: u16,
    /// Whether a row without a match is kept, with NULLs.
    pub outer: bool,
    /// Over the stream: must equal `reference_keys`.
    pub stream_keys: Vec<Scalar>,
    /// Over the reference relation.
    pub reference_keys: Vec<Scalar>,
    /// Over the output's columns: what else a match must satisfy.
    pub condition: Option<Scalar>,
}

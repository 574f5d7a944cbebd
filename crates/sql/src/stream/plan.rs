//! The operators that a view can be made of, as data. The dataflow crate runs them.

use std::collections::BTreeSet;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::expressions::Column;
use freshet_types::RelationId;

use super::{
    Aggregate, Aging, Join, Lookup, Over, Properties, Sessions, TimeSource, Timeline, Top,
};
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
        self.root.scans().collect::<BTreeSet<_>>().into_iter().collect()
    }

    /// The stored relations that feed the reference side of a lookup.
    pub fn looked_up(&self) -> BTreeSet<RelationId> {
        let lookups = self.nodes().filter(|node| matches!(node.operation, Operation::Lookup(_)));
        lookups.flat_map(|lookup| lookup.inputs[0].scans()).collect()
    }

    /// The sources of time whose progress makes its operators act.
    pub fn time_sources(&self) -> BTreeSet<TimeSource> {
        let timelines = self.nodes().flat_map(|node| node.operation.timelines());
        timelines.flat_map(Timeline::sources).copied().collect()
    }

    /// Those of them by which it frees state for good, so that no row may come from behind them.
    pub fn closing_sources(&self) -> BTreeSet<TimeSource> {
        let closing = self.nodes().filter(|node| !matches!(node.operation, Operation::Aging(_)));
        let timelines = closing.flat_map(|node| node.operation.timelines());
        timelines.flat_map(Timeline::sources).copied().collect()
    }

    /// Every node, each before its inputs.
    pub fn nodes(&self) -> impl Iterator<Item = &Node> {
        self.root.descendants()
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

impl Node {
    /// `operation` over this node, for one that leaves out rows and does nothing else.
    pub(super) fn followed_by(self, operation: Operation) -> Node {
        let (schema, properties) = (self.schema.clone(), self.properties.clone());
        Node { operation, inputs: vec![self], schema, properties }
    }

    /// Becomes a projection of the given columns of what it was.
    pub(super) fn select(&mut self, columns: &[usize], schema: SchemaRef) {
        let copy = |&column: &usize| {
            let text = self.schema.field(column).name().clone();
            let physical = Arc::new(Column::new(&text, column));
            Scalar { physical, text, columns: vec![column], is_plain: true, is_inert: true }
        };
        let operation = Operation::Project(columns.iter().map(copy).collect());
        let copies: Vec<_> = columns.iter().copied().map(Some).collect();
        let properties = self.properties.project(&copies);
        let input =
            std::mem::replace(self, Node { operation, inputs: Vec::new(), schema, properties });
        self.inputs.push(input);
    }

    pub(super) fn descendants(&self) -> impl Iterator<Item = &Node> {
        let mut stack = vec![self];
        std::iter::from_fn(move || {
            let node = stack.pop()?;
            stack.extend(node.inputs.iter().rev());
            Some(node)
        })
    }

    fn scans(&self) -> impl Iterator<Item = RelationId> {
        self.descendants().filter_map(|node| match node.operation {
            Operation::Scan(relation) => Some(relation),
            _ => None,
        })
    }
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
    /// `TUMBLE`, `HOP` or `CUMULATE`.
    Window(Window),
    /// `GROUP BY`.
    Aggregate(Aggregate),
    /// A lookup join. Input 0 is the reference relation, input 1 the stream.
    Lookup(Lookup),
    /// A join that is kept up to date from both sides. Input 0 is the left.
    Join(Join),
    /// Repeats each row for the elements of its arrays.
    Unnest(Unnest),
    /// Top-N.
    Top(Top),
    /// Window functions.
    Over(Over),
    /// `SESSION`.
    Sessions(Sessions),
    /// A condition on `now()`.
    Aging(Aging),
    /// Emits each window's rows when it closes.
    Hold(Hold),
    /// Drops the rows that are behind the watermark.
    OnTime(OnTime),
}

impl Operation {
    /// The watermarks that it acts on, also in a step that brings it no rows.
    fn timelines(&self) -> Vec<&Timeline> {
        match self {
            Self::Aggregate(aggregate) => aggregate.closing.iter().map(|c| &c.timeline).collect(),
            Self::Join(join) => join.expiry.iter().flat_map(|expiry| &expiry.timelines).collect(),
            Self::Top(Top { sorting, .. }) | Self::Over(Over { sorting, .. }) => {
                sorting.closing.iter().map(|(_, timeline)| timeline).collect()
            }
            Self::Sessions(sessions) => sessions.closing.iter().collect(),
            Self::Aging(aging) => vec![&aging.now],
            Self::Hold(hold) => vec![&hold.timeline],
            _ => Vec::new(),
        }
    }
}

/// An expression over the columns of an operator's input.
#[derive(Clone, Debug)]
pub struct Scalar {
    /// Computes it for a batch.
    pub physical: Arc<dyn PhysicalExpr>,
    /// Its SQL, for `EXPLAIN`.
    pub text: String,
    /// The columns that its SQL names, whatever a simplifier makes of that.
    pub(super) columns: Vec<usize>,
    /// Whether it is just a column or a constant.
    pub(super) is_plain: bool,
    /// Whether it is that, or a column in another Arrow type, so that no row can make it fail.
    pub(super) is_inert: bool,
}

impl Scalar {
    /// The columns that it may read.
    pub fn columns(&self) -> &[usize] {
        &self.columns
    }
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

/// Keeps the rows of each window back until it closes: `EMIT ON WINDOW CLOSE` for a query that does
/// not end in an aggregate.
#[derive(Clone, Debug)]
pub struct Hold {
    /// Names its state among that of the view's operators.
    pub id: u16,
    /// The column that is a window bound.
    pub window: usize,
    /// Its watermark.
    pub timeline: Timeline,
}

/// Sets aside, as late, every row that is behind the watermark. It goes before whatever frees state
/// by a row's own time.
#[derive(Clone, Debug)]
pub struct OnTime {
    /// The column that holds the row's time.
    pub time: usize,
    /// Other streams that feed the same state. The slowest one's watermark rules.
    pub others: BTreeSet<TimeSource>,
}

/// Replaces arrays by their elements, side by side. The shorter ones are padded with NULL.
#[derive(Clone, Debug)]
pub struct Unnest {
    /// The columns that hold the arrays.
    pub arrays: Vec<usize>,
    /// Whether a row without any element is kept, with NULLs.
    pub keeps_empty: bool,
}

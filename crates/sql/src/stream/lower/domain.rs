//! The distinct outer values for which a correlated subquery is computed, where no plain join does.
//!
//! They are an artefact of planning, so they must not take part in a lookup: on either side, a value
//! would for ever keep the result that it had when it first appeared.

use datafusion::logical_expr::LogicalPlan;
use freshet_types::{Error, Result};

use super::Lowering;
use crate::planner::Reads;
use crate::stream::Node;

impl Lowering<'_> {
    pub(super) fn domain(&mut self, values: &LogicalPlan, subquery: Reads) -> Result<Node> {
        let mut node = self.lower(values, Vec::new())?;
        let properties = &mut node.properties;
        let are_stream_rows = properties.append_only && properties.stream_fed;
        if are_stream_rows && subquery == Reads::References && self.options.lookup_joins {
            return Err(Error::unsupported(
                "this correlated subquery cannot be a lookup for the rows of a stream",
            )
            .with_hint(
                "Under an aggregate, LIMIT or set operation, refer to the stream only by equalities \
                 in WHERE. Or create the view WITH (lookup_joins = false), so that changes to the \
                 table rewrite earlier results.",
            ));
        }
        properties.append_only = false;
        properties.stream_fed |= subquery == Reads::Streams;
        Ok(node)
    }
}

//! Planning `unnest`, and with it every function that returns a set.

use datafusion::common::NullHandling;
use datafusion::logical_expr::logical_plan;
use freshet_types::Result;

use super::{Lowering, refuse, schema_of};
use crate::stream::{Node, Operation, Properties, Unnest};

impl Lowering<'_> {
    pub(super) fn unnest(&mut self, unnest: &logical_plan::Unnest) -> Result<Node> {
        let keeps_empty = match unnest.options.null_handling {
            NullHandling::Drop => false,
            NullHandling::PreserveAndExpandEmpty => true,
            NullHandling::Preserve => return Err(refuse("this form of unnest")),
        };
        let input = self.lower(&unnest.input, Vec::new())?;
        let arrays = unnest.list_type_columns.iter().map(|(column, _)| *column).collect();
        Ok(Node {
            operation: Operation::Unnest(Unnest { arrays, keeps_empty }),
            schema: schema_of(&unnest.schema),
            properties: Properties { key: None, ..input.properties.clone() },
            inputs: vec![input],
        })
    }
}

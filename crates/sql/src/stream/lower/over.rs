//! Planning window functions.

use datafusion::logical_expr::{Expr, Window};
use freshet_types::Result;

use super::sorting::Columns;
use super::top::{Pick, bounded_ranking, window_call};
use super::{Lowering, refuse, schema_of};
use crate::stream::{Node, TopOutput};

impl Lowering<'_> {
    pub(super) fn over(&mut self, window: &Window, conditions: Vec<Expr>) -> Result<Node> {
        let call = if let [only] = &window.window_expr[..] { window_call(only) } else { None };
        let Some((call, (ranking, numbers, rest))) = call.zip(bounded_ranking(window, &conditions))
        else {
            return Err(refuse("a window function (OVER)"));
        };
        let input = self.lower(&window.input, Vec::new())?;
        let mut columns = Columns::new(window.input.schema());
        let sorting =
            columns.sorting(&call.params.partition_by, &call.params.order_by, &input.properties);
        let input = self.with_columns(input, columns)?;
        let pick = Pick { ranking, numbers, output: TopOutput::NumberedRows };
        let top = self.top(input, sorting, pick, schema_of(&window.schema));
        self.filter(top, rest, &window.schema)
    }
}

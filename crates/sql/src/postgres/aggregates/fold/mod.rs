//! Users' aggregates: a state, and a function that takes it from one row to the next.
//!
//! A call is planned in one of two ways. With `ORDER BY` or `DISTINCT` it is a function of the
//! group's list, as `array_agg` is, which any view can maintain. Otherwise it is an aggregate that
//! folds rows as they come: a view stores only the state, and an ad hoc query uses [`ad_hoc`].
//!
//! A state depends on the one before, so the rows of one group cannot be computed side by side.
//! Those of different groups can: see [`Fold::in_rounds`].

mod ad_hoc;
mod machine;

use std::sync::Arc;

use arrow::array::ArrayRef;
use arrow::compute::take_arrays;
use datafusion::common::ScalarValue;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::logical_expr::{Expr, ident};
use freshet_types::{Result, SqlType, row};

pub use self::machine::Fold;
use super::composed::Written;
use super::entry::Keeps;
use super::list;
use crate::planner::from_datafusion;
use crate::postgres::builtin::apply;
use crate::postgres::functions::no_function;
use crate::postgres::{Coercion, Operand};

/// An aggregate of a user's, with its functions inlined.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct FoldDefinition {
    pub name: String,
    pub state: SqlType,
    pub parameters: Vec<SqlType>,
    pub initial: ScalarValue,
    /// The next state, from [`slot`] 0, which is the state, and the arguments after it.
    pub step: Expr,
    /// Whether a row with a NULL argument is skipped.
    pub is_strict: bool,
    /// The result, from slot 0.
    pub finish: Expr,
    pub returns: SqlType,
}

/// The column that stands for the state or an argument in a [`FoldDefinition`].
pub(crate) fn slot(number: usize) -> Expr {
    ident(format!("${number}"))
}

impl FoldDefinition {
    pub(super) fn call(&self, call: &Written) -> Result<Operand> {
        let pairs = call.arguments.iter().zip(&self.parameters);
        if call.arguments.len() != self.parameters.len()
            || !pairs.clone().all(|(given, ty)| given.converts_to(ty, Coercion::Implicit))
        {
            return Err(no_function(&self.name, &call.arguments));
        }
        let arguments = pairs.map(|(given, ty)| given.clone().coerce(ty));
        let arguments = arguments.collect::<Result<Vec<_>>>()?;
        let state = if call.is_distinct || !call.order.is_empty() {
            self.over_list(call.list(arguments, Keeps::Nulls)?)?
        } else {
            let fold = Fold::new(self, call.filter.is_some())?;
            let arguments = arguments.into_iter().map(|argument| call.filtered(argument));
            let arguments = arguments.chain(call.filter.clone().map(Ok));
            ad_hoc::function(fold).call(arguments.collect::<Result<_>>()?)
        };
        let result = self.finish.clone().transform_up(|part| match part {
            Expr::Column(_) => Ok(Transformed::yes(state.clone())),
            other => Ok(Transformed::no(other)),
        });
        Operand::Typed(result.map_err(from_datafusion)?.data, self.returns.clone()).repeat()
    }

    /// The state after the values of `list`.
    fn over_list(&self, list: Operand) -> Result<Expr> {
        let fold = Fold::new(self, false)?;
        let types: Vec<_> = self.parameters.iter().map(SqlType::arrow).collect();
        let kernel = move |columns: &[ArrayRef]| {
            let (rows, offsets) = list::rows(&columns[0])?;
            let arguments = row::decode(&types, rows)?;
            let lengths = (0u32..).zip(offsets.lengths());
            let groups: Vec<_> =
                lengths.flat_map(|(group, rows)| std::iter::repeat_n(group, rows)).collect();
            let start = fold.start(columns[0].len())?;
            let end = Fold::in_rounds(&start, &groups, |progress, rows| {
                fold.step(&progress, &take_arrays(&arguments, rows, None)?)
            })?;
            Ok(Arc::clone(&end[0]))
        };
        // The name is there because a function is identified by its own name and its arguments.
        apply("fold", [Operand::text(&self.name), list], self.state.clone(), move |columns| {
            kernel(&columns[1..])
        })?
        .into_expr()
    }
}

//! Where a recursive query may read itself.
//!
//! A step sees only the rows of the step before. So, as in PostgreSQL, it may not read them in a
//! place where more rows could take a result back.

use std::ops::Range;

use datafusion::logical_expr::Expr;
use freshet_types::{Error, Result, SqlState};

use super::binder::Binder;
use super::select::find;

/// A place where the step of a recursive query reads the rows of the step before.
pub(super) struct SelfReference {
    name: String,
    /// The `SELECT` that has it in its `FROM` is planned.
    is_enclosed: bool,
}

impl SelfReference {
    pub fn to(name: &str) -> Self {
        Self { name: name.into(), is_enclosed: false }
    }

    pub fn is_to(&self, name: &str) -> bool {
        self.name == name
    }
}

impl Binder<'_> {
    /// Refuses those of [`Self::self_references`] that lie in `range`, and so within `place`.
    pub(super) fn refuse_self_references(&self, range: Range<usize>, place: &str) -> Result<()> {
        let Some([SelfReference { name, .. }, ..]) = self.self_references.get(range) else {
            return Ok(());
        };
        let message =
            format!("recursive reference to query \"{name}\" must not appear within {place}");
        Err(Error::new(SqlState::INVALID_RECURSION, message))
    }

    /// Refuses aggregates in the `exprs` of a `SELECT`, if its own `FROM` has one of the references
    /// from `first` on.
    pub(super) fn refuse_recursive_aggregates<'e>(
        &mut self,
        first: usize,
        exprs: impl IntoIterator<Item = &'e Expr>,
    ) -> Result<()> {
        let mut is_own = false;
        for reference in self.self_references.iter_mut().skip(first) {
            is_own |= !std::mem::replace(&mut reference.is_enclosed, true);
        }
        if is_own && !find(exprs, |part| matches!(part, Expr::AggregateFunction(_))).is_empty() {
            let message =
                "aggregate functions are not allowed in a recursive query's recursive term";
            return Err(Error::new(SqlState::INVALID_RECURSION, message)
                .with_hint("Aggregate in the query that reads it."));
        }
        Ok(())
    }
}

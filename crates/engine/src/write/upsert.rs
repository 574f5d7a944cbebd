//! `INSERT … ON CONFLICT`.
//!
//! The proposed rows are looked up by key, all at once. Those that are new are inserted. For
//! `DO UPDATE`, one query then pairs each of the others, as `excluded`, with the row it met.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::array::{AsArray, RecordBatch};
use arrow::compute::interleave_record_batch;
use arrow::datatypes::Int64Type;
use freshet_sql::Relation;
use freshet_types::{Changes, Error, Packed, Result, SqlState, row};
use sqlparser::ast::{self, ConflictTarget, Ident, OnConflictAction, SelectItem};

use super::assign::Assignments;
use super::table::{constraint_name, keys, primary_key, take};
use super::{Composer, Numbering, Table, Writes, check_per_row, gather, listed_columns, syntax};
use crate::query::{Context, Query};

/// A planned `ON CONFLICT` clause.
pub(super) struct Upsert {
    /// `None` for `DO NOTHING`. The query gives the position of each pair to update, then the values.
    update: Option<(Query, Assignments)>,
}

impl Upsert {
    /// Plans `clause` for `target`, known as `name`. Gives `None` if no row can conflict.
    pub fn plan(
        clause: &ast::OnConflict,
        target: &Arc<Relation>,
        name: &Ident,
        composer: &mut Composer,
    ) -> Result<Option<Upsert>> {
        if let Some(conflict) = &clause.conflict_target {
            check_target(conflict, target, composer)?;
        }
        let OnConflictAction::DoUpdate(update) = &clause.action else {
            return Ok((!primary_key(target).is_empty()).then_some(Upsert { update: None }));
        };
        if clause.conflict_target.is_none() {
            let message =
                "ON CONFLICT DO UPDATE requires inference specification or constraint name";
            return Err(Error::new(SqlState::SYNTAX_ERROR, message)
                .with_hint("List the primary key: ON CONFLICT (column) DO UPDATE."));
        }
        let mut items = vec![SelectItem::UnnamedExpr(syntax::position(name))];
        let mut targets = vec![syntax::position_field()];
        let assignments =
            Assignments::plan(&update.assignments, target, composer, &mut items, &mut targets)?;
        let from = syntax::zipped(&[name, &Ident::new("excluded")]);
        let query = syntax::select(items, from, update.selection.clone());
        let input = syntax::extended(&target.schema, syntax::position_field())?;
        let query = composer.plan(&query, &[input.clone(), input], Some(&targets))?;
        check_per_row(&query, "UPDATE")?;
        Ok(Some(Upsert { update: Some((Query::new(query), assignments)) }))
    }

    /// Writes the `proposed` rows. Gives those inserted or updated, in the order proposed.
    pub async fn run(
        &self,
        table: &Arc<Relation>,
        proposed: &RecordBatch,
        context: &Context,
        writes: &mut Writes,
    ) -> Result<RecordBatch> {
        let proposed_keys = keys(table, proposed)?;
        let stored = Table::new(table, context, writes).get(&proposed_keys).await?;
        let (mut fresh, mut conflicting, mut met) = (Vec::new(), Vec::new(), Packed::new());
        // The last proposal of each key.
        let mut last = HashMap::new();
        for (index, stored) in stored.iter().enumerate() {
            match (last.insert(proposed_keys.get(index), index), stored) {
                (None, None) => fresh.push(index as u32),
                (Some(_), None) if self.update.is_some() => return Err(twice(table, index)),
                (Some(_), None) => {}
                (_, Some(row)) => {
                    conflicting.push(index as u32);
                    met.push(row);
                }
            }
        }
        let inserted = take(proposed, &fresh)?;
        let Some((query, assignments)) = self.update.as_ref().filter(|_| !met.is_empty()) else {
            Table::new(table, context, writes).insert(&inserted, Numbering::UNNUMBERED).await?;
            return Ok(inserted);
        };

        let types: Vec<_> = table.columns.iter().map(|column| column.ty.arrow()).collect();
        let met = Changes::batch(&table.schema, row::decode(&types, met.iter())?, met.len())?;
        let excluded = take(proposed, &conflicting)?;
        let inputs = [syntax::with_positions(&met)?, syntax::with_positions(&excluded)?];
        let found = gather(context, query, writes, &inputs).await?;
        let pairs = found.column(0).as_primitive::<Int64Type>().values().iter();
        let pairs: Vec<_> = pairs.map(|&position| position as u32).collect();
        if last.len() < stored.len() {
            // A key may be proposed again for as long as `WHERE` has passed over its row.
            for proposal in pairs.iter().map(|&pair| conflicting[pair as usize] as usize) {
                let again = last[proposed_keys.get(proposal)];
                if again != proposal {
                    return Err(twice(table, again));
                }
            }
        }
        let old = take(&met, &pairs)?;
        let updated = assignments.apply(&old, &found.columns()[1..], context.now)?;

        let mut writer = Table::new(table, context, writes);
        writer.update(&keys(table, &old)?, &old, &updated).await?;
        writer.insert(&inserted, Numbering::UNNUMBERED).await?;

        let inserts = fresh.iter().enumerate().map(|(row, &proposal)| (proposal, (0, row)));
        let updates =
            pairs.iter().enumerate().map(|(row, &pair)| (conflicting[pair as usize], (1, row)));
        let mut order: Vec<_> = inserts.chain(updates).collect();
        order.sort_unstable();
        let order: Vec<_> = order.into_iter().map(|(_, source)| source).collect();
        Ok(interleave_record_batch(&[&inserted, &updated], &order)?)
    }
}

/// Checks that `conflict` names the primary key, the only constraint there is.
fn check_target(conflict: &ConflictTarget, target: &Relation, composer: &Composer) -> Result<()> {
    let key = primary_key(target);
    match conflict {
        ConflictTarget::Columns(names) => {
            let columns = listed_columns(composer, target, names)?;
            if columns.len() == key.len() && columns.iter().all(|column| key.contains(column)) {
                return Ok(());
            }
            let message =
                "there is no unique or exclusion constraint matching the ON CONFLICT specification";
            Err(Error::new(SqlState::INVALID_COLUMN_REFERENCE, message)
                .with_hint("List exactly the columns of the table's primary key."))
        }
        ConflictTarget::OnConstraint(name) => {
            let given = name.0.last().and_then(|part| part.as_ident()).map(syntax::identifier);
            if !key.is_empty() && given == Some(constraint_name(target)) {
                return Ok(());
            }
            let message = format!("constraint {name} for table \"{}\" does not exist", target.name);
            Err(Error::new(SqlState::UNDEFINED_OBJECT, message).with_hint(
                "A primary key is always named after its table. List its columns instead: ON \
                 CONFLICT (column).",
            ))
        }
    }
}

fn twice(table: &Relation, row: usize) -> Error {
    let message = "ON CONFLICT DO UPDATE command cannot affect row a second time";
    let error = Error::new(SqlState::CARDINALITY_VIOLATION, message)
        .with_hint("Propose each key only once in a statement.");
    Numbering::new("INSERT INTO", 0).name(error, table, row, None)
}

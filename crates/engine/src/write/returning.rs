//! `RETURNING`: a query over the rows that a statement wrote.
//!
//! After `UPDATE … FROM` or `DELETE … USING` it may also name the other relations. The statement
//! then carries along the row of each that it matched, and the query pairs them up again.

use std::ops::ControlFlow;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use freshet_types::Result;
use sqlparser::ast::{self, Ident, SelectItem, SelectItemQualifiedWildcardKind};

use super::syntax::{self, identifier};
use super::{Composer, Writes, check_per_row, gather};
use crate::query::{Context, Input, Query};

/// A relation that `RETURNING` may name, and its columns.
pub(super) type Side = (Ident, SchemaRef);

/// A planned `RETURNING` clause.
pub(super) struct Returning {
    query: Query,
    reads_relations: bool,
}

impl Returning {
    /// Plans `items` over `sides`, of which the first is the written relation.
    pub fn plan(
        items: &[SelectItem],
        sides: &[Side],
        composer: &mut Composer,
    ) -> Result<Returning> {
        let (from, inputs) = match sides {
            [(alias, schema)] => (vec![syntax::input(0, alias)], vec![schema.clone()]),
            _ => {
                let aliases: Vec<_> = sides.iter().map(|(alias, _)| alias).collect();
                let zipped =
                    |(_, schema): &Side| syntax::extended(schema, syntax::position_field());
                (syntax::zipped(&aliases), sides.iter().map(zipped).collect::<Result<Vec<_>>>()?)
            }
        };
        let items = items.iter().flat_map(|item| expand(item, sides)).collect();
        let query = syntax::select(items, from, None);
        let mut relations = 0;
        let _: ControlFlow<()> = ast::visit_relations(&query, |_| {
            relations += 1;
            ControlFlow::Continue(())
        });
        let query = composer.plan(&query, &inputs, None)?;
        check_per_row(&query, "RETURNING")?;
        Ok(Returning { query: Query::new(query), reads_relations: relations > inputs.len() })
    }

    pub fn schema(&self) -> SchemaRef {
        self.query.schema.clone()
    }

    /// Whether it reads anything but the written rows.
    pub fn reads_relations(&self) -> bool {
        self.reads_relations
    }

    /// The rows to return, given those of each side.
    pub async fn run(
        &self,
        context: &Context,
        writes: &Writes,
        sides: Vec<RecordBatch>,
    ) -> Result<RecordBatch> {
        let inputs = match sides.as_slice() {
            [rows] => vec![Input::Rows(rows.clone())],
            sides => sides.iter().map(syntax::with_positions).collect::<Result<_>>()?,
        };
        gather(context, &self.query, writes, &inputs).await
    }
}

/// Spells out a wildcard, so that it leaves out the column that pairs the sides.
fn expand(item: &SelectItem, sides: &[Side]) -> Vec<SelectItem> {
    let columns = |(alias, schema): &Side| syntax::columns(alias, schema);
    let side = match item {
        SelectItem::Wildcard(_) => return sides.iter().flat_map(columns).collect(),
        SelectItem::QualifiedWildcard(SelectItemQualifiedWildcardKind::ObjectName(name), _) => {
            let name = name.0.last().and_then(|part| part.as_ident()).map(identifier);
            sides.iter().find(|(alias, _)| Some(identifier(alias)) == name)
        }
        _ => None,
    };
    side.map_or_else(|| vec![item.clone()], columns)
}

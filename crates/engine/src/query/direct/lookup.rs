//! The most common read of all: one row, whose whole key is given.

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::DataType;
use datafusion::common::DFSchema;
use datafusion::logical_expr::{Expr, ExprSchemable};
use freshet_sql::Relation;
use freshet_sql::stream::Storage;
use freshet_types::{Changes, Packed, Result, key, row};

use super::{UNIT, admit};
use crate::query::Context;
use crate::query::formula::{Compiler, Formula};
use crate::query::restriction::{Restriction, Test, compares_as_key};
use crate::write::Writes;

/// Reads just the row that meets some restrictions, so that no filter has to test them again.
pub(super) struct Lookup {
    relation: Arc<Relation>,
    key: Vec<Formula>,
    /// Those of its columns.
    types: Vec<DataType>,
}

impl Lookup {
    /// One for `restrictions`, if they are an equality for each column of the key and nothing else.
    pub fn new(
        relation: &Arc<Relation>,
        restrictions: &[Restriction<&Expr>],
        compiler: Compiler,
    ) -> Option<Lookup> {
        let Storage::Keyed(key) = &relation.storage else { return None };
        if key.is_empty() || key.len() != restrictions.len() {
            return None;
        }
        let nothing = DFSchema::empty();
        let value = |&column: &usize| {
            let restriction = restrictions.iter().find(|it| it.column == column)?;
            let (Test::OneOf, [value]) = (restriction.test, &restriction.values[..]) else {
                return None;
            };
            let ty = relation.schema.field(column).data_type();
            if !compares_as_key(ty) || value.get_type(&nothing).ok()? != *ty {
                return None;
            }
            admit(value, |value| compiler.value(value, &nothing))
        };
        Some(Lookup {
            relation: relation.clone(),
            key: key.iter().map(value).collect::<Option<_>>()?,
            types: relation.schema.fields().iter().map(|it| it.data_type().clone()).collect(),
        })
    }

    /// The row, if there is one.
    pub fn read(&self, context: &Context, writes: &Writes) -> Result<RecordBatch> {
        let (version, relation) = (&context.version, &self.relation);
        context.check_exists(relation)?;
        let values = self.key.iter().map(|value| value.column(&UNIT, context.givens()));
        let values: Vec<_> = values.collect::<Result<_>>()?;
        // A view may have a row under NULL, which equals nothing.
        let found = match values.iter().all(|value| value.null_count() == 0) {
            true => writes.to(relation.id).get(version, relation.id, &key::encode(&values, 1)?)?,
            false => Vec::new(),
        };
        let row = found.first().and_then(Option::as_deref);
        let stored = version.catalog.get(relation.id);
        if stored.is_some_and(|stored| !Arc::ptr_eq(&stored.schema, &relation.schema)) {
            return version.decoder(relation)(&Packed::from_iter(row));
        }
        Changes::batch(&relation.schema, row::decode(&self.types, row)?, usize::from(row.is_some()))
    }
}

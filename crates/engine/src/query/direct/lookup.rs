//! The most common read of all: one row, whose whole key is given.

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::DataType;
use datafusion::common::DFSchema;
use datafusion::logical_expr::{Expr, ExprSchemable};
use freshet_sql::Relation;
use freshet_sql::stream::Storage;
use freshet_types::{Packed, Result, key};

use super::{UNIT, admit};
use crate::query::Context;
use crate::query::formula::{Compiler, Formula};
use crate::query::restriction::{Restriction, Test};
use crate::write::Writes;

/// Reads just the row that meets some restrictions, so that no filter has to test them again.
pub(super) struct Lookup {
    relation: Arc<Relation>,
    key: Vec<Formula>,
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
            // Of these types, two values with one key need not be equal to Arrow.
            let is_loose =
                ty.is_floating() || matches!(ty, DataType::Interval(_) | DataType::List(_));
            if is_loose || value.get_type(&nothing).ok()? != *ty {
                return None;
            }
            admit(value, |value| compiler.value(value, &nothing))
        };
        Some(Lookup {
            relation: relation.clone(),
            key: key.iter().map(value).collect::<Option<_>>()?,
        })
    }

    /// The row, if there is one.
    pub fn read(&self, context: &Context, writes: &Writes) -> Result<RecordBatch> {
        let (version, relation) = (&context.version, &self.relation);
        context.check_exists(relation)?;
        let values = self.key.iter().map(|value| value.column(&UNIT, context.givens()));
        let values: Vec<_> = values.collect::<Result<_>>()?;
        let mut rows = Packed::new();
        // A view may have a row under NULL, which equals nothing.
        if values.iter().all(|value| value.null_count() == 0) {
            let found =
                writes.to(relation.id).get(version, relation.id, &key::encode(&values, 1)?)?;
            rows.extend(found.iter().flatten());
        }
        version.decoder(relation)(&rows)
    }
}

//! Reads an alias for a role that may not read what lies behind it.
//!
//! Inlined, the alias would be optimized together with the reader's query, whose conditions could
//! then meet rows that the alias filters out, and tell of them in an error. So it runs as a query of
//! its own, of which the reader's plan sees only the result.

use std::fmt;
use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use datafusion::catalog::TableProvider;
use datafusion::catalog::streaming::StreamingTable;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::streaming::PartitionStream;
use freshet_sql::{QueryPlan, Relation, RelationKind, from_datafusion};
use freshet_types::{Error, Result};
use futures::{TryStreamExt, stream};

use super::{Context, Query, raise};
use crate::write::Writes;

#[derive(Clone)]
struct Sealed {
    alias: Arc<Relation>,
    query: Arc<LogicalPlan>,
    context: Context,
    writes: Arc<Writes>,
}

/// The rows of `scanned`, if it stands for an alias; see [`freshet_sql::Catalog::sealing`].
pub(super) fn provider(
    context: &Context,
    scanned: &Relation,
    writes: &Writes,
) -> Result<Option<Arc<dyn TableProvider>>> {
    let Some(alias) = context.version.catalog.get(scanned.id).cloned() else { return Ok(None) };
    let RelationKind::Alias(definition) = &alias.kind else { return Ok(None) };
    let (query, writes) = (definition.plan.clone(), Arc::new(writes.snapshot()));
    let sealed = Sealed { alias, query, context: context.clone(), writes };
    let table = StreamingTable::try_new(scanned.schema.clone(), vec![Arc::new(sealed)]);
    Ok(Some(Arc::new(table.map_err(from_datafusion)?)))
}

impl PartitionStream for Sealed {
    fn schema(&self) -> &SchemaRef {
        &self.alias.schema
    }

    fn execute(&self, _: Arc<TaskContext>) -> SendableRecordBatchStream {
        let Sealed { alias, query, context, writes } = self.clone();
        let (plan, schema) = (LogicalPlan::clone(&query), alias.schema.clone());
        let query =
            QueryPlan { plan, schema: schema.clone(), parameters: Vec::new(), origins: Vec::new() };
        let query = Query::new(query);
        let batches = stream::once(async move { context.run(&query, &writes, &[]).await })
            .try_flatten()
            .map_err(move |error| {
                raise(without_values(error, &format!("view \"{}\"", alias.name)))
            });
        Box::pin(RecordBatchStreamAdapter::new(schema, batches))
    }
}

impl fmt::Debug for Sealed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.alias.fmt(f)
    }
}

/// `error` without anything that it may quote from the rows of `source`.
pub(crate) fn without_values(error: Error, source: &str) -> Error {
    const HINT: &str = "The details are kept from a role that may not read those rows.";
    match &error.state().code()[..2] {
        // Transactions, names, resources and interruptions: no row has a part in these.
        "25" | "40" | "42" | "53" | "54" | "57" => error,
        // A constraint has the row in its detail.
        "23" => Error::new(error.state(), error.message()).with_hint(HINT),
        _ => {
            Error::new(error.state(), format!("a row of {source} raised an error")).with_hint(HINT)
        }
    }
}

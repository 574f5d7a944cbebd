//! The catalog on disk: one JSON document.
//!
//! Plans are not stored, since their form belongs to a version of DataFusion. The document holds
//! each relation's `CREATE` statement and what its names meant, and [`Catalog::restore`] plans
//! them all again. A view's state is readable only if that yields the same operators, so their
//! layout is stored too, and compared.

use std::collections::BTreeSet;
use std::sync::Arc;

use freshet_types::{Error, RelationId, Result, SqlState};
use serde::{Deserialize, Serialize};

use super::create::Draft;
use super::name::WrittenName;
use super::scope::Bindings;
use super::{Catalog, Relation, RelationKind, RelationName, SYSTEM_SCHEMA, columns, view};
use crate::parse::{Ddl, Statement, StatementKind, parse};
use crate::planner::Planner;

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Document {
    next_id: u32,
    schemas: BTreeSet<String>,
    /// The `CREATE` statement of each, after those of the functions that it calls.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    functions: Vec<String>,
    /// In id order.
    relations: Vec<Entry>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Entry {
    id: u32,
    schema: String,
    name: String,
    /// The `CREATE` statement as it was typed.
    sql: String,
    /// Each column's name and type, which stored rows depend on.
    columns: Vec<(String, String)>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    bindings: Vec<Binding>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    layout: Option<String>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    paused: bool,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Binding {
    #[serde(default, skip_serializing_if = "Option::is_none")]
    schema: Option<String>,
    name: String,
    /// Absent for a system table, whose name is stable and whose id is not.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    id: Option<u32>,
}

impl Catalog {
    /// The document that [`restore`](Self::restore) reads.
    pub fn to_bytes(&self) -> Vec<u8> {
        let document = Document {
            next_id: self.next_id.0,
            schemas: BTreeSet::clone(&self.schemas),
            functions: self.functions.iter().map(|function| function.text.clone()).collect(),
            relations: self.relations().map(|relation| entry(relation)).collect(),
        };
        serde_json::to_vec(&document).expect("strings and numbers always serialize")
    }

    /// The catalog that `bytes` describes, with the system tables of this one, which is empty.
    pub fn restore(&self, bytes: &[u8], planner: &Planner) -> Result<Self> {
        let document: Document = serde_json::from_slice(bytes)
            .map_err(|error| Error::corrupt(format!("the stored catalog is damaged: {error}")))?;
        let mut catalog = self.clone();
        catalog.schemas = Arc::new(document.schemas);
        catalog.next_id = RelationId(document.next_id);
        for text in &document.functions {
            reparse(text).and_then(|create| catalog.add_function(&create, planner)).map_err(
                |error| {
                    Error::new(
                        error.state(),
                        format!("cannot restore a function: {}", error.message()),
                    )
                    .with_detail(text)
                    .with_hint("Open the data directory with the version that wrote it.")
                },
            )?;
        }
        for entry in document.relations {
            let name = RelationName::new(&entry.schema, &entry.name);
            let relation = catalog.rebuild(&entry, name.clone(), planner).map_err(|error| {
                Error::new(error.state(), format!("cannot restore \"{name}\": {}", error.message()))
                    .with_hint("Open the data directory with the version that wrote it.")
            })?;
            catalog.insert(relation);
        }
        Ok(catalog)
    }

    fn rebuild(&self, entry: &Entry, name: RelationName, planner: &Planner) -> Result<Relation> {
        let id = RelationId(entry.id);
        if id >= self.next_id || self.get(id).is_some() || self.names.contains_key(&name) {
            return Err(Error::corrupt("its id or name is not its own"));
        }
        let statement = reparse(&entry.sql)?;
        let draft = Draft { id, name, statement: &statement, planner };
        let mut relation = match &statement.kind {
            StatementKind::Ddl(Ddl::CreateStream(create) | Ddl::CreateTable(create)) => {
                columns::define(draft, create)?
            }
            StatementKind::Ddl(Ddl::CreateView(create)) => {
                view::define(self, draft, create, self.rebind(&entry.bindings)?)?
            }
            _ => return Err(Error::corrupt("its text is not a CREATE statement")),
        };
        if layout(&relation) != entry.layout || column_types(&relation) != entry.columns {
            return Err(Error::new(
                SqlState::OBJECT_NOT_IN_PREREQUISITE_STATE,
                "this version plans it differently, and would misread what it has stored",
            ));
        }
        if let RelationKind::Stream(stream) = &mut relation.kind {
            stream.paused = entry.paused;
        }
        Ok(relation)
    }

    fn rebind(&self, stored: &[Binding]) -> Result<Bindings> {
        let rebind = |Binding { schema, name, id }: &Binding| {
            let system = || self.names.get(&RelationName::new(SYSTEM_SCHEMA, name)).copied();
            let id = id.map(RelationId).or_else(system).filter(|id| self.get(*id).is_some());
            let id =
                id.ok_or_else(|| Error::corrupt(format!("its input \"{name}\" is missing")))?;
            Ok((WrittenName { schema: schema.clone(), name: name.clone() }, id))
        };
        stored.iter().map(rebind).collect()
    }
}

/// The statement whose text a relation keeps.
pub(super) fn reparse(text: &str) -> Result<Statement> {
    let [statement] = <[Statement; 1]>::try_from(parse(text)?)
        .map_err(|_| Error::corrupt("its text is not one statement"))?;
    Ok(statement)
}

fn entry(relation: &Relation) -> Entry {
    let bindings = relation.bindings.iter().map(|(written, id)| Binding {
        schema: written.schema.clone(),
        name: written.name.clone(),
        id: (*id < super::FIRST_SYSTEM_ID).then_some(id.0),
    });
    Entry {
        id: relation.id.0,
        schema: relation.name.schema.clone(),
        name: relation.name.name.clone(),
        sql: relation.text.to_string(),
        columns: column_types(relation),
        bindings: bindings.collect(),
        layout: layout(relation),
        paused: matches!(&relation.kind, RelationKind::Stream(stream) if stream.paused),
    }
}

fn column_types(relation: &Relation) -> Vec<(String, String)> {
    relation.columns.iter().map(|column| (column.name.clone(), column.ty.to_string())).collect()
}

fn layout(relation: &Relation) -> Option<String> {
    match &relation.kind {
        RelationKind::View(view) => Some(view.plan.layout()),
        _ => None,
    }
}

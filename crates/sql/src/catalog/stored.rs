//! The catalog on disk: one JSON document.
//!
//! Plans are not stored, since their form belongs to a version of DataFusion. The document holds
//! each relation's `CREATE` statement and what its names meant, and [`Catalog::restore`] plans
//! them all again. A view's state is readable only if that yields the same operators, so their
//! layout is stored too, and compared. A view for which it differs is [`Misplanned`].

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow::array::ArrayRef;
use freshet_types::{Error, RelationId, Result, SqlState, row};
use serde::{Deserialize, Serialize};

use super::create::Draft;
use super::name::WrittenName;
use super::scope::{Bindings, BoundRelation};
use super::{Access, Catalog, Commented, Relation, RelationKind, RelationName, SYSTEM_SCHEMA};
use crate::parse::{CreateHead, CreateView, Ddl, Statement, StatementKind, parse};
use crate::planner::Planner;

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Document {
    next_id: u32,
    next_schema_id: u32,
    /// Each with its id.
    schemas: BTreeMap<String, u32>,
    /// The `CREATE` statement of each, after those of the functions that it calls.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    functions: Vec<String>,
    /// Each after those that it reads.
    relations: Vec<Entry>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    comments: Vec<(Commented, String)>,
    access: Access,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Entry {
    id: u32,
    /// Absent if it is the id.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    identity: Option<u32>,
    schema: String,
    name: String,
    /// The `CREATE` statement as it was typed.
    sql: String,
    time_zone: String,
    /// Each column's name and type, which stored rows depend on.
    columns: Vec<(String, String)>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    bindings: Vec<Binding>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    layout: Option<String>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    paused: bool,
    /// For each added column, what older rows have in it, in the row encoding.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    added: Vec<Vec<u8>>,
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
    /// How many columns it had.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    columns: Option<usize>,
}

/// How a view was planned by the build that stored it, where this one plans it otherwise. Its
/// operators must not run; a new version of it has none of this.
pub struct Misplanned {
    layout: Option<String>,
    columns: Vec<(String, String)>,
    /// Whether the difference is in the operators' state alone.
    pub rows_are_readable: bool,
}

impl Catalog {
    /// The document that [`restore`](Self::restore) reads.
    pub fn to_bytes(&self) -> Vec<u8> {
        let document = Document {
            next_id: self.next_id.0,
            next_schema_id: self.next_schema_id,
            schemas: BTreeMap::clone(&self.schemas),
            functions: self.functions.iter().map(|function| function.text.clone()).collect(),
            relations: self.relations().map(|relation| entry(relation)).collect(),
            comments: BTreeMap::clone(&self.comments).into_iter().collect(),
            access: Access::clone(&self.access),
        };
        serde_json::to_vec(&document).expect("strings and numbers always serialize")
    }

    /// The catalog that `bytes` describes, with the system tables of this one, which is empty.
    pub fn restore(&self, bytes: &[u8], planner: &Planner) -> Result<Self> {
        let document: Document = serde_json::from_slice(bytes)
            .map_err(|error| Error::corrupt(format!("the stored catalog is damaged: {error}")))?;
        let mut catalog = self.clone();
        catalog.schemas = Arc::new(document.schemas);
        catalog.access = Arc::new(document.access);
        catalog.next_schema_id = document.next_schema_id;
        catalog.comments = Arc::new(document.comments.into_iter().collect());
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
        let time_zone = entry.time_zone.as_str().into();
        let identity = entry.identity.map_or(id, RelationId);
        let draft = Draft { id, identity, name, statement: &statement, planner, time_zone };
        let mut relation = self.define(draft, self.rebind(&entry.bindings)?)?;
        relation.misplanned = compare(&relation, entry)?.map(Arc::new);
        relation.set_paused(entry.paused);
        for (column, value) in relation.columns.iter().rev().zip(entry.added.iter().rev()) {
            relation.added.splice(..0, row::decode(&[column.ty.arrow()], [&value[..]])?);
        }
        Ok(relation)
    }

    fn rebind(&self, stored: &[Binding]) -> Result<Bindings> {
        let rebind = |Binding { schema, name, id, columns }: &Binding| {
            let written = WrittenName { schema: schema.clone(), name: name.clone() };
            let input = match id {
                Some(id) => self.get(RelationId(*id)),
                None => self.find(&written, &[SYSTEM_SCHEMA.into(), "information_schema".into()]),
            };
            let input =
                input.ok_or_else(|| Error::corrupt(format!("its input \"{name}\" is missing")))?;
            Ok((written, BoundRelation { id: input.id, width: *columns }))
        };
        stored.iter().map(rebind).collect()
    }
}

/// How `entry` differs from `relation` as planned now. Fails if that leaves rows unreadable which
/// nothing can compute again.
fn compare(relation: &Relation, entry: &Entry) -> Result<Option<Misplanned>> {
    let (planned, has_same_columns) = (layout(relation), column_types(relation) == entry.columns);
    if planned == entry.layout && has_same_columns {
        return Ok(None);
    }
    // A layout starts with that of the rows.
    let [rows, stored_rows] =
        [&planned, &entry.layout].map(|it| it.as_deref().and_then(|it| it.split(';').next()));
    let rows_are_readable = has_same_columns && rows == stored_rows;
    match relation.kind {
        RelationKind::Alias(_) if entry.layout.is_none() => Ok(None),
        RelationKind::View(_) if rows_are_readable || relation.sink().is_none() => {
            let (layout, columns) = (entry.layout.clone(), entry.columns.clone());
            Ok(Some(Misplanned { layout, columns, rows_are_readable }))
        }
        _ => Err(Error::new(
            SqlState::OBJECT_NOT_IN_PREREQUISITE_STATE,
            "this version plans it differently, and would misread what it has stored",
        )),
    }
}

/// The statement whose text a relation keeps.
pub(super) fn reparse(text: &str) -> Result<Statement> {
    let [statement] = <[Statement; 1]>::try_from(parse(text)?)
        .map_err(|_| Error::corrupt("its text is not one statement"))?;
    Ok(statement)
}

/// The head and options of a `CREATE`, and all of it if it has a query.
pub(super) type Creation<'a> = (&'a CreateHead, &'a [(String, String)], Option<&'a CreateView>);

/// The parts of the statement that created a relation.
pub(super) fn creation(statement: &Statement) -> Result<Creation<'_>> {
    match &statement.kind {
        StatementKind::Ddl(Ddl::CreateStream(it) | Ddl::CreateTable(it)) => {
            Ok((&it.head, &it.options, None))
        }
        StatementKind::Ddl(Ddl::CreateView(it)) => Ok((&it.head, &it.options, Some(it))),
        _ => Err(Error::internal("the text of a relation is not its CREATE")),
    }
}

fn entry(relation: &Relation) -> Entry {
    let bindings = relation.bindings.iter().map(|(written, bound)| Binding {
        schema: written.schema.clone(),
        name: written.name.clone(),
        id: (bound.id < super::FIRST_SYSTEM_ID).then_some(bound.id.0),
        columns: bound.width,
    });
    let (columns, layout) = match relation.misplanned.as_deref() {
        Some(stored) => (stored.columns.clone(), stored.layout.clone()),
        None => (column_types(relation), layout(relation)),
    };
    Entry {
        id: relation.id.0,
        identity: (relation.identity != relation.id).then_some(relation.identity.0),
        schema: relation.name.schema.clone(),
        name: relation.name.name.clone(),
        sql: relation.text.to_string(),
        time_zone: relation.time_zone.to_string(),
        columns,
        bindings: bindings.collect(),
        layout,
        paused: relation.is_paused(),
        added: relation.added.iter().map(encode).collect(),
    }
}

fn encode(value: &ArrayRef) -> Vec<u8> {
    let rows = row::encode(std::slice::from_ref(value), 1);
    rows.expect("a value of a column's type has a row encoding").get(0).to_vec()
}

fn column_types(relation: &Relation) -> Vec<(String, String)> {
    relation.columns.iter().map(|column| (column.name.clone(), column.ty.to_string())).collect()
}

fn layout(relation: &Relation) -> Option<String> {
    relation.plan().map(|plan| plan.layout())
}

//! `DROP`, which never leaves a view without one of its inputs.

use std::collections::BTreeSet;
use std::sync::Arc;

use freshet_types::{Error, Notice, RelationId, Result, SqlState};
use sqlparser::ast::{DataType, Ident, ObjectName};

use super::create::undefined_schema;
use super::name::is_system_schema;
use super::{Edit, PUBLIC_SCHEMA, Relation};
use crate::parse::ObjectKind;
use crate::postgres::identifier;

/// What stands in the way of a `DROP`, and what it depends on.
struct Dependant {
    object: String,
    needs: String,
}

impl Edit<'_> {
    pub fn drop_relations(
        &mut self,
        kind: ObjectKind,
        names: &[ObjectName],
        if_exists: bool,
        cascade: bool,
    ) -> Result<()> {
        let mut targets = Vec::new();
        for name in names {
            targets.extend(self.target(kind, name, if_exists)?);
        }
        let described: Vec<_> = targets.iter().map(|target| describe(target)).collect();
        let ids = targets.iter().map(|target| target.id).collect();
        self.drop_with_dependants(&described, ids, Vec::new(), &[], cascade)
    }

    pub fn drop_functions(
        &mut self,
        written: &[(ObjectName, Option<Vec<DataType>>)],
        if_exists: bool,
        cascade: bool,
    ) -> Result<()> {
        let mut names = Vec::new();
        for (name, types) in written {
            names.extend(self.target_function(name, types.as_deref(), if_exists)?);
        }
        let described: Vec<_> = names.iter().map(|name| describe_function(name)).collect();
        self.drop_with_dependants(&described, BTreeSet::new(), names, &[], cascade)
    }

    pub fn drop_schemas(&mut self, names: &[Ident], if_exists: bool, cascade: bool) -> Result<()> {
        let mut schemas = Vec::new();
        for name in names.iter().map(identifier) {
            if is_system_schema(&name) {
                let message = format!("cannot drop schema {name} because it belongs to the system");
                return Err(Error::new(SqlState::DEPENDENT_OBJECTS_STILL_EXIST, message));
            } else if self.catalog.schemas.contains_key(&name) {
                schemas.push(name);
            } else {
                self.skip_if(if_exists, undefined_schema(&name))?;
            }
        }
        let described: Vec<_> = schemas.iter().map(|name| format!("schema {name}")).collect();
        self.drop_with_dependants(&described, BTreeSet::new(), Vec::new(), &schemas, cascade)?;
        Arc::make_mut(&mut self.catalog.schemas).retain(|name, _| !schemas.contains(name));
        Ok(())
    }

    /// Drops the relations `doomed` and the `functions`, and with `cascade` whatever needs them or
    /// lies in `schemas`. `targets` describes what the statement names.
    fn drop_with_dependants(
        &mut self,
        targets: &[String],
        mut doomed: BTreeSet<RelationId>,
        mut functions: Vec<String>,
        schemas: &[String],
        cascade: bool,
    ) -> Result<()> {
        // One pass finds indirect dependants too, since every relation comes after its inputs.
        let mut dependants = Vec::new();
        for function in self.catalog.functions.iter() {
            let needs = if schemas.iter().any(|schema| schema == PUBLIC_SCHEMA) {
                Some(format!("schema {PUBLIC_SCHEMA}"))
            } else {
                functions
                    .iter()
                    .find(|name| function.calls(name))
                    .map(|name| describe_function(name))
            };
            if let Some(needs) = needs.filter(|_| !functions.contains(&function.name)) {
                functions.push(function.name.clone());
                dependants.push(Dependant { object: describe_function(&function.name), needs });
            }
        }
        for relation in self.catalog.relations() {
            if relation.index().is_some_and(|index| doomed.contains(&index.on)) {
                doomed.insert(relation.id);
                continue;
            }
            let called = if functions.is_empty() { Vec::new() } else { relation.called()? };
            let needs = if schemas.contains(&relation.name.schema) {
                Some(format!("schema {}", relation.name.schema))
            } else if let Some(name) = called.iter().find(|name| functions.contains(name)) {
                Some(describe_function(name))
            } else {
                let input = relation.dependencies().find(|input| doomed.contains(input));
                input.and_then(|id| self.catalog.get(id)).map(|input| describe(input))
            };
            if let Some(needs) = needs
                && doomed.insert(relation.id)
            {
                dependants.push(Dependant { object: describe(relation), needs });
            }
        }
        if !cascade && !dependants.is_empty() {
            return Err(still_needed(targets, &dependants));
        }
        for Dependant { object, .. } in &dependants {
            self.notices.push(Notice::info(format!("drop cascades to {object}")));
        }
        Arc::make_mut(&mut self.catalog.functions).retain(|it| !functions.contains(&it.name));
        doomed.into_iter().for_each(|id| self.catalog.remove(id));
        Ok(())
    }
}

/// Its kind and name without quotes, as PostgreSQL's messages about dependencies give them.
pub(super) fn describe(relation: &Relation) -> String {
    format!("{} {}", relation.kind_name(), relation.name)
}

fn describe_function(name: &str) -> String {
    format!("function {name}")
}

fn still_needed(targets: &[String], dependants: &[Dependant]) -> Error {
    let message = match targets {
        [target] => format!("cannot drop {target} because other objects depend on it"),
        _ => "cannot drop desired object(s) because other objects depend on them".to_owned(),
    };
    let lines: Vec<_> = (dependants.iter())
        .map(|Dependant { object, needs }| format!("{object} depends on {needs}"))
        .collect();
    Error::new(SqlState::DEPENDENT_OBJECTS_STILL_EXIST, message)
        .with_detail(lines.join("\n"))
        .with_hint("Use DROP ... CASCADE to drop the dependent objects too.")
}

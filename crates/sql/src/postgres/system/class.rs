//! Relations as PostgreSQL would have them: the rows of `pg_class`.
//!
//! A stream is a table, and every view is a plain view, stored or not. A primary key has an index,
//! as tools expect. A sink cannot be read, so it does not appear.

use std::collections::BTreeSet;

use freshet_types::RelationId;
use sqlparser::ast;

use super::oid::{self, Kind};
use super::reference::{qualified, quoted};
use super::{Viewpoint, tables};
use crate::catalog::{ColumnDefinition, Fill, Privilege, Relation, RelationKind};
use crate::parse::ObjectKind;
use crate::postgres::types::base;

/// What follows a table's name in that of its primary key.
const KEY_SUFFIX: &str = "_pkey";

/// A table, view or index.
pub(super) struct Class<'a> {
    pub oid: u32,
    pub name: String,
    /// `r`, `v` or `i`.
    pub kind: char,
    /// What it stands for. That of a primary key's index is the table.
    pub relation: &'a Relation,
    pub index: Option<Index<'a>>,
}

/// What only an index has.
#[derive(Clone, Copy)]
pub(super) struct Index<'a> {
    pub on: &'a Relation,
    pub columns: &'a [usize],
    pub is_primary: bool,
}

impl<'a> Class<'a> {
    pub fn schema(&self) -> &'a str {
        &self.relation.name.schema
    }

    pub fn columns(&self) -> Vec<&'a ColumnDefinition> {
        match self.index {
            Some(index) => index.columns.iter().map(|at| &index.on.columns[*at]).collect(),
            None => self.relation.columns.iter().collect(),
        }
    }

    /// Whether it is the index of a primary key.
    pub fn is_key(&self) -> bool {
        self.index.is_some_and(|index| index.is_primary)
    }

    /// Whether it is a view that a user made.
    pub fn has_query(&self) -> bool {
        self.kind == 'v' && !matches!(self.relation.kind, RelationKind::System)
    }

    /// The names of its columns, as an index or a key lists them.
    pub fn column_list(&self) -> String {
        self.columns().iter().map(|column| quoted(&column.name)).collect::<Vec<_>>().join(", ")
    }

    /// The index of the primary key of `relation`, if it has one.
    pub fn key_of(relation: &'a Relation) -> Option<Self> {
        let RelationKind::Table(table) = &relation.kind else { return None };
        (!table.primary_key.is_empty()).then(|| Self {
            oid: Kind::KeyIndex.oid(relation.id.0),
            name: format!("{}{KEY_SUFFIX}", relation.name.name),
            kind: 'i',
            relation,
            index: Some(Index { on: relation, columns: &table.primary_key, is_primary: true }),
        })
    }
}

impl Viewpoint {
    /// All of them, the users' first.
    pub(super) fn classes(&self) -> impl Iterator<Item = Class<'_>> {
        self.own_classes().chain(self.catalog.system_tables().filter_map(|it| self.class_of(it)))
    }

    /// Those that users made.
    pub(super) fn own_classes(&self) -> impl Iterator<Item = Class<'_>> {
        let both = |relation| [self.class_of(relation), Class::key_of(relation)];
        self.catalog.relations().map(AsRef::as_ref).flat_map(both).flatten()
    }

    pub(super) fn class_of<'a>(&'a self, relation: &'a Relation) -> Option<Class<'a>> {
        let oid = self.relation_oid(relation);
        let kind = match relation.object_kind() {
            ObjectKind::Sink => return None,
            ObjectKind::Index => 'i',
            ObjectKind::View => 'v',
            _ if matches!(relation.kind, RelationKind::System) && oid >= oid::FIRST_VIEW => 'v',
            ObjectKind::Stream | ObjectKind::Table => 'r',
        };
        let index = relation.index().and_then(|index| {
            let on = self.catalog.get(index.on)?;
            Some(Index { on, columns: &index.columns, is_primary: false })
        });
        Some(Class { oid, name: relation.name.name.clone(), kind, relation, index })
    }

    pub(super) fn relation_oid(&self, relation: &Relation) -> u32 {
        if !matches!(relation.kind, RelationKind::System) {
            return Kind::Relation.oid(relation.identity.0);
        }
        tables::oid_of(&relation.name).unwrap_or_else(|| {
            let before = self.catalog.system_tables().take_while(|it| it.id != relation.id);
            oid::FIRST_OWN_TABLE + before.count() as u32
        })
    }

    pub(super) fn class(&self, oid: u32) -> Option<Class<'_>> {
        let relation = |kind: Kind| self.catalog.identified(RelationId(kind.id(oid)?));
        match (relation(Kind::Relation), relation(Kind::KeyIndex)) {
            (Some(relation), _) => self.class_of(relation),
            (_, Some(table)) => Class::key_of(table),
            _ => match tables::name_of(oid) {
                Some((schema, name)) => self.class_named(Some(schema), name),
                None => {
                    let before = oid.checked_sub(oid::FIRST_OWN_TABLE)?;
                    let table = self.catalog.system_tables().nth(before as usize)?;
                    self.class_of(table).filter(|class| class.oid == oid)
                }
            },
        }
    }

    /// The one called `name`, in `schema` or else on the search path.
    pub(super) fn class_named(&self, schema: Option<&str>, name: &str) -> Option<Class<'_>> {
        let schemas = schema.map_or_else(|| self.path(true), |schema| vec![schema]);
        schemas.into_iter().find_map(|schema| {
            let find = |name| self.catalog.lookup(Some(schema), name, &[]);
            match find(name) {
                Some(relation) => self.class_of(relation),
                None => Class::key_of(find(name.strip_suffix(KEY_SUFFIX)?)?),
            }
        })
    }

    /// Whether its bare name finds it.
    pub(super) fn is_visible(&self, class: &Class) -> bool {
        self.class_named(None, &class.name).is_some_and(|found| found.oid == class.oid)
    }

    /// Its name as a statement must spell it.
    pub(super) fn spelling(&self, class: &Class) -> String {
        match self.is_visible(class) {
            true => quoted(&class.name),
            false => qualified(class.schema(), &class.name),
        }
    }

    pub(super) fn has_index(&self, class: &Class) -> bool {
        let relation = class.relation;
        class.index.is_none()
            && (Class::key_of(relation).is_some()
                || self.catalog.indexes(relation.id).next().is_some())
    }

    /// What its query names.
    pub(super) fn inputs(&self, class: &Class) -> impl Iterator<Item = Class<'_>> + use<'_> {
        let ids: BTreeSet<_> = class.relation.dependencies().collect();
        ids.into_iter().filter_map(|id| self.class_of(self.catalog.get(id)?))
    }

    /// The query of a view, for those who may read the view.
    pub(super) fn view_definition(&self, class: &Class) -> Option<String> {
        let is_shown = class.has_query() && self.may(Privilege::Select, class.relation);
        Some(format!(" {};", is_shown.then(|| self.catalog.query_text(class.relation))??))
    }

    /// The statement that would make an index. If it is `pretty`, it relies on the search path.
    pub(super) fn index_definition(&self, class: &Class, pretty: bool) -> Option<String> {
        let on = self.class_of(class.index?.on)?;
        let on = if pretty { self.spelling(&on) } else { qualified(on.schema(), &on.name) };
        let (name, columns) = (quoted(&class.name), class.column_list());
        let unique = if class.is_key() { "UNIQUE " } else { "" };
        Some(format!("CREATE {unique}INDEX {name} ON {on} USING btree ({columns})"))
    }
}

/// The expression that fills a column. A quoted literal says its type, as in PostgreSQL.
pub(super) fn fill_text(column: &ColumnDefinition) -> Option<String> {
    let (Fill::Default(expr) | Fill::Generated(expr)) = &column.fill else {
        return matches!(column.fill, Fill::ProcTime).then(|| "proctime()".to_owned());
    };
    Some(match expr {
        ast::Expr::Value(ast::ValueWithSpan {
            value: ast::Value::SingleQuotedString(text),
            ..
        }) => {
            let ty = base(&column.ty);
            format!("'{}'::{ty}", text.replace('\'', "''"))
        }
        _ => expr.to_string(),
    })
}

//! A sink's columns, each with its column in the target. Making one proves that the target can be
//! kept equal to the sink's rows.

use std::collections::BTreeMap;

use arrow::array::{Array, RecordBatch};
use freshet_types::{Error, Result, SqlState, SqlType};

use super::dialect::{Dialect, Verb, list};
use super::endpoint::unsuitable;
use super::fit::{Fit, Kind, is_text};
use super::table::{Table, TableColumn, TableName, find_name};

pub(super) struct Mapping {
    /// The target's name, quoted.
    pub(super) table: String,
    pub(super) columns: Vec<Mapped>,
    /// Places in `columns`. Empty if rows are not found by key.
    pub(super) key: Vec<usize>,
}

pub(super) struct Mapped {
    pub(super) ty: SqlType,
    pub(super) target: TableColumn,
    /// The name of `target`, quoted.
    pub(super) quoted: String,
    fit: Fit,
}

impl Mapping {
    pub(super) fn new<D: Dialect>(
        name: &TableName,
        table: &Table,
        columns: &[(&str, SqlType)],
        key: &[usize],
    ) -> Result<Self> {
        if let Some(reason) = &table.unsafe_because {
            return Err(unsuitable(format!("{name} {reason}"))
                .with_detail("Rows and the sink's position must commit and roll back together."));
        }
        let map = |(ours, ty): &(&str, SqlType)| Mapped::new::<D>(name, table, ours, ty);
        let columns = columns.iter().map(map).collect::<Result<_>>()?;
        let mapping = Self { table: name.quoted::<D>(), columns, key: key.to_vec() };

        // Every row would be refused, and one error says that better.
        let is_filled = |name: &str| mapping.columns.iter().any(|it| it.target.name == name);
        let mut needed = table.columns.iter().filter(|it| !it.nullable && !it.has_default);
        if let Some(TableColumn { name: column, .. }) = needed.find(|it| !is_filled(&it.name)) {
            let message = format!("the sink has no value for column \"{column}\" of {name}");
            return Err(unsuitable(message).with_hint("Give the column a default."));
        }
        if !key.is_empty() {
            mapping.check_key(name, table)?;
        }
        Ok(mapping)
    }

    fn check_key(&self, name: &TableName, table: &Table) -> Result<()> {
        let key = || self.key.iter().map(|&place| &self.columns[place]);
        let is_key = |unique: &Vec<String>| {
            unique.len() == self.key.len() && key().all(|it| unique.contains(&it.target.name))
        };
        if !table.unique_keys.iter().any(is_key) {
            let columns = list(key(), ", ", |column| column.quoted.clone());
            return Err(unsuitable(format!("{name} has no unique key on exactly ({columns})"))
                .with_hint("Add a primary key or a unique index on the sink's key."));
        }
        // Our `jsonb` is compared as text too: `1.0` and `1.00` are two keys here, and one there.
        let is_parsed = |kind: &Kind| match kind {
            Kind::Array(element) => **element == Kind::Parsed,
            kind => *kind == Kind::Parsed,
        };
        match key().find(|column| is_text(column.ty.scalar()) && is_parsed(&column.target.kind)) {
            None => Ok(()),
            Some(Mapped { target: TableColumn { name: column, declared, .. }, .. }) => {
                let message = format!(
                    "key column \"{column}\" of {name} has type {declared}, which may take \
                     different strings for one"
                );
                Err(unsuitable(message).with_hint("Make it a varchar, or cast in the query."))
            }
        }
    }

    /// The columns whose values `verb` needs, each with its place.
    pub(super) fn used(&self, verb: Verb) -> impl Iterator<Item = (usize, &Mapped)> + Clone {
        let columns = self.columns.iter().enumerate();
        columns.filter(move |(place, _)| verb != Verb::Delete || self.key.contains(place))
    }

    /// The columns outside the key.
    pub(super) fn values(&self) -> impl Iterator<Item = &Mapped> {
        let columns = self.columns.iter().enumerate();
        columns.filter(|(place, _)| !self.key.contains(place)).map(|(_, column)| column)
    }

    /// The rows that the target would alter without complaint, each with the reason.
    pub(super) fn screen(&self, verb: Verb, rows: &RecordBatch) -> BTreeMap<usize, Error> {
        let mut misfits = BTreeMap::new();
        for (place, Mapped { target, fit, .. }) in self.used(verb) {
            let (column, name) = (rows.column(place), &target.name);
            let altered = fit.misfits(column).into_iter();
            misfits.extend(altered.map(|row| (row, fit.error(name, &target.declared))));
            // A unique index lets NULLs repeat, and MySQL makes up values for some NULLs.
            if column.null_count() > 0 && (!target.nullable || self.key.contains(&place)) {
                let message = format!("column \"{name}\" cannot be NULL in the target");
                let error = Error::new(SqlState::NOT_NULL_VIOLATION, message)
                    .with_hint("Use coalesce in the query.");
                let nulls = (0..column.len()).filter(|&row| column.is_null(row));
                misfits.extend(nulls.map(|row| (row, error.clone())));
            }
        }
        misfits
    }
}

impl Mapped {
    fn new<D: Dialect>(name: &TableName, table: &Table, ours: &str, ty: &SqlType) -> Result<Self> {
        let names = table.columns.iter().map(|column| column.name.as_str());
        let Some(place) = find_name(names, ours) else {
            return Err(unsuitable(format!("{name} has no column \"{ours}\""))
                .with_hint("Columns are matched by name. Add it, or rename it in the query."));
        };
        let target = table.columns[place].clone();
        let Some(fit) = Fit::of(ty, &target.kind) else {
            let declared = &target.declared;
            let message =
                format!("column \"{ours}\" of {name} has type {declared}, which cannot hold {ty}");
            return Err(unsuitable(message).with_hint("Change its type, or cast in the query."));
        };
        Ok(Self { ty: ty.clone(), quoted: D::quote(&target.name), target, fit })
    }
}

//! Random queries that have exactly one right answer.
//!
//! A query is made for the column types that are asked of it, so any query fits wherever one can
//! stand. Whatever picks rows by position orders them by every column. Numbers stay small and are
//! never divided by zero, so no row raises an error. Where Freshet is known to differ from
//! PostgreSQL, in the scale of a numeric, quotients are rounded and nothing is cast to text.

mod aggregate;
mod expression;
mod from;
mod over;
mod query;

use fastrand::Rng;

use super::sql::{Sql, text};
use super::tables::{Type, pick};

/// Roughly the most relations that one query reads, which bounds the size of its result.
const MAX_WEIGHT: usize = 5;

/// How deep queries nest.
const MAX_DEPTH: usize = 3;

/// A table, view or CTE.
#[derive(Clone)]
pub struct Relation {
    pub name: String,
    pub types: Vec<Type>,
    /// How many tables it reads, counting those behind views.
    pub weight: usize,
}

/// A column, or an expression that serves as one, such as an aggregate above its `GROUP BY`.
#[derive(Clone)]
struct Column {
    sql: Sql,
    ty: Type,
    /// Whether it is a qualified name, which means the same inside a subquery.
    is_name: bool,
}

impl Column {
    fn computed(sql: Sql, ty: Type) -> Column {
        Column { sql, ty, is_name: false }
    }

    /// The columns of a relation that goes by `alias`.
    fn all(alias: &str, types: &[Type]) -> Vec<Column> {
        let column = |(at, &ty): (usize, &Type)| Column {
            sql: text(format!("{alias}.{}", ty.column(at))),
            ty,
            is_name: true,
        };
        types.iter().enumerate().map(column).collect()
    }
}

/// What an expression may refer to.
#[derive(Clone)]
struct Scope {
    local: Vec<Column>,
    /// The columns of the queries around this one.
    outer: Vec<Column>,
}

impl Scope {
    fn new(local: &[Column], outer: &[Column]) -> Scope {
        Scope { local: local.to_vec(), outer: outer.to_vec() }
    }

    /// What a subquery may refer to.
    fn names(&self) -> Vec<Column> {
        self.local.iter().chain(&self.outer).filter(|column| column.is_name).cloned().collect()
    }
}

/// The state of making one query.
pub struct Generator {
    rng: Rng,
    relations: Vec<Relation>,
    aliases: usize,
    depth: usize,
    weight: usize,
    max_weight: usize,
}

impl Generator {
    /// A query over `relations` with columns of these types, and its weight.
    pub fn generate(rng: &mut Rng, relations: &[Relation], types: &[Type]) -> (Sql, usize) {
        let max_weight = rng.usize(2..=MAX_WEIGHT);
        let mut generator = Generator::new(rng, relations, max_weight);
        (generator.query(types, &[]), generator.weight.max(1))
    }

    /// A condition on one row of a table, for an `UPDATE` or `DELETE`.
    pub fn row_condition(rng: &mut Rng, table: &Relation) -> Sql {
        let scope = Scope::new(&Column::all(&table.name, &table.types), &[]);
        Generator::new(rng, &[], 0).condition(&scope, 0)
    }

    fn new(rng: &mut Rng, relations: &[Relation], max_weight: usize) -> Generator {
        let relations = relations.to_vec();
        Generator { rng: rng.fork(), relations, aliases: 0, depth: 0, weight: 0, max_weight }
    }

    /// Whether there is room for another relation or subquery.
    fn has_room(&self) -> bool {
        self.weight < self.max_weight && self.depth < MAX_DEPTH
    }

    fn alias(&mut self) -> String {
        self.aliases += 1;
        format!("x{}", self.aliases)
    }

    fn percent(&mut self, chance: u8) -> bool {
        self.rng.u8(..100) < chance
    }

    fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        pick(&mut self.rng, choices)
    }

    /// Up to `most` different ones of `columns`, and at least `least` if there are so many.
    fn some(&mut self, columns: &[Column], least: usize, most: usize) -> Vec<Column> {
        let mut columns = columns.to_vec();
        self.rng.shuffle(&mut columns);
        columns.truncate(self.rng.usize(least..=most));
        columns
    }

    /// `keys` as an `ORDER BY` list, each in a random direction.
    fn order(&mut self, keys: impl IntoIterator<Item = impl ToString>) -> String {
        let directions = ["", "", "", " DESC", " DESC", " NULLS FIRST", " DESC NULLS LAST"];
        let keys = keys.into_iter().map(|key| key.to_string() + self.pick(&directions));
        keys.collect::<Vec<_>>().join(", ")
    }
}

//! Random tables and writes to them. Values are few, so that rows often repeat and keys often meet.

use fastrand::Rng;

use super::generator::{Generator, Relation};
use super::sql::{Sql, clause, fill, list, text};

/// The type of a column. An expression of a numeric type may in fact be of a narrower one.
#[derive(Clone, Copy, PartialEq)]
pub enum Type {
    Int,
    BigInt,
    Numeric,
    Text,
    Boolean,
    Timestamp,
}

impl Type {
    /// Any type, the ones that most queries join on more often.
    pub fn random(rng: &mut Rng) -> Type {
        use Type::*;
        pick(
            rng,
            &[Int, Int, Int, BigInt, BigInt, Numeric, Numeric, Text, Text, Boolean, Timestamp],
        )
    }

    /// The types of a relation. Each starts with an integer, so that any two can be joined.
    pub fn row(rng: &mut Rng) -> Vec<Type> {
        let more = rng.usize(1..=3);
        [Type::Int].into_iter().chain((0..more).map(|_| Type::random(rng))).collect()
    }

    /// Its name in SQL.
    pub fn name(self) -> &'static str {
        match self {
            Type::Int => "int",
            Type::BigInt => "bigint",
            Type::Numeric => "numeric(12,2)",
            Type::Text => "text",
            Type::Boolean => "boolean",
            Type::Timestamp => "timestamp",
        }
    }

    /// The name of a column. Columns of one name have one type, as `USING` needs.
    pub fn column(self, position: usize) -> String {
        format!("{}{position}", ["i", "l", "n", "s", "b", "d"][self as usize])
    }

    /// Whether an expression of type `other` will do where one of this type is wanted.
    pub fn holds(self, other: Type) -> bool {
        use Type::*;
        self == other || matches!((self, other), (BigInt, Int) | (Numeric, Int | BigInt))
    }

    /// A value other than NULL.
    pub fn literal(self, rng: &mut Rng) -> &'static str {
        let values: &[&str] = match self {
            Type::Int => &["0", "1", "1", "2", "2", "3", "-1"],
            Type::BigInt => &["0", "1", "2", "2", "3", "-2", "100"],
            Type::Numeric => &["0", "1", "2.00", "0.5", "1.25", "-1.5"],
            Type::Text => &["'a'", "'a'", "'b'", "'B'", "'a b'", "'b a a'", "''", "'é'"],
            Type::Boolean => &["true", "false"],
            Type::Timestamp => &[
                "TIMESTAMP '2024-02-28 23:30:00'",
                "TIMESTAMP '2024-02-29 00:00:00'",
                "TIMESTAMP '2024-02-29 00:30:00'",
                "TIMESTAMP '1969-12-31 12:00:00'",
            ],
        };
        pick(rng, values)
    }
}

/// One of `choices`.
pub fn pick<T: Clone>(rng: &mut Rng, choices: &[T]) -> T {
    choices[rng.usize(..choices.len())].clone()
}

/// A table, or a stream: to PostgreSQL, a table that is only ever inserted into.
#[derive(Clone)]
pub struct Table {
    pub relation: Relation,
    pub is_stream: bool,
    /// How many of the leading columns are the primary key.
    key: usize,
}

impl Table {
    /// A table of random columns, half of the time with a key.
    pub fn random(rng: &mut Rng, name: String, is_stream: bool) -> Table {
        let key = if is_stream { 0 } else { pick(rng, &[0, 0, 1, 2]) };
        Table { relation: Relation { name, types: Type::row(rng), weight: 1 }, is_stream, key }
    }

    /// What follows `CREATE TABLE`.
    pub fn definition(&self) -> Sql {
        let types = self.relation.types.iter().enumerate();
        let columns = types.map(|(at, ty)| format!("{} {}", ty.column(at), ty.name()));
        let columns = columns.collect::<Vec<_>>().join(", ");
        let key = clause(", PRIMARY KEY (?)", (self.key > 0).then(|| text(self.key_columns())));
        fill(format!("{} ({columns}?)", self.relation.name), [key])
    }

    /// An `INSERT`, `UPDATE` or `DELETE`. It may break the key, but not depending on row order.
    pub fn write(&self, rng: &mut Rng) -> Sql {
        let Relation { name, types, .. } = &self.relation;
        let template = match rng.u8(..if self.is_stream { 1 } else { 10 }) {
            0..4 => return self.insert(rng, 2),
            4..7 => {
                let at = rng.usize(..types.len());
                let column = types[at].column(at);
                let value = match types[at] {
                    Type::Int | Type::Numeric if at >= self.key && rng.bool() => {
                        format!("2 - {column}")
                    }
                    _ => self.value(rng, at).to_owned(),
                };
                format!("UPDATE {name} SET {column} = {value}?")
            }
            _ if rng.u8(..4) == 0 => format!("DELETE FROM {name}?"),
            _ => {
                let column = types[0].column(0);
                return text(format!(
                    "DELETE FROM {name} WHERE {column} = {}",
                    types[0].literal(rng)
                ));
            }
        };
        let condition = (rng.u8(..12) > 0).then(|| Generator::row_condition(rng, &self.relation));
        fill(template, [clause(" WHERE ?", condition)])
    }

    /// An `INSERT` of up to `most` rows, and at times the first of them again.
    pub fn insert(&self, rng: &mut Rng, most: usize) -> Sql {
        let Relation { name, types, .. } = &self.relation;
        let row = |rng: &mut Rng| {
            let values: Vec<_> = (0..types.len()).map(|at| self.value(rng, at)).collect();
            text(format!("({})", values.join(", ")))
        };
        let mut rows: Vec<_> = (0..rng.usize(most / 2..=most)).map(|_| row(rng)).collect();
        if self.key == 0 && rng.u8(..3) == 0 {
            rows.push(rows[0].clone());
        }
        let conflict = match rng.u8(..4) {
            _ if self.key == 0 => None,
            0 if rows.len() == 1 => None,
            1 | 2 if rows.len() <= 2 => {
                let last = types[types.len() - 1].column(types.len() - 1);
                Some(format!("({}) DO UPDATE SET {last} = excluded.{last}", self.key_columns()))
            }
            _ => Some("DO NOTHING".to_owned()),
        };
        let conflict = clause(" ON CONFLICT ?", conflict.map(text));
        fill(format!("INSERT INTO {name} VALUES ??"), [list(", ", rows), conflict])
    }

    fn value(&self, rng: &mut Rng, at: usize) -> &'static str {
        if at >= self.key && rng.u8(..5) == 0 {
            "NULL"
        } else {
            self.relation.types[at].literal(rng)
        }
    }

    fn key_columns(&self) -> String {
        let key = self.relation.types[..self.key].iter().enumerate();
        key.map(|(at, ty)| ty.column(at)).collect::<Vec<_>>().join(", ")
    }
}

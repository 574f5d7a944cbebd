//! Whole queries: `SELECT`, `DISTINCT`, set operations, `LIMIT` and `WITH`.

use super::from::Source;
use super::{Column, Generator, Relation, Scope};
use crate::differential::sql::{Sql, clause, fill, list, text};
use crate::differential::tables::Type;

const SET_OPERATIONS: &[&str] =
    &["UNION", "UNION ALL", "UNION ALL", "INTERSECT", "INTERSECT ALL", "EXCEPT", "EXCEPT ALL"];

impl Generator {
    /// Any query with columns of these types, which may refer to `outer`.
    pub(super) fn query(&mut self, types: &[Type], outer: &[Column]) -> Sql {
        let query = match self.rng.u8(..100) {
            0..10 => self.limited(types, outer),
            10..15 => self.distinct_on(types, outer),
            15..22 => self.ranked(types, outer),
            22..28 if self.has_room() => self.with(types, outer),
            _ => self.unordered(types, outer),
        };
        query.into_query()
    }

    /// A query inside another.
    pub(super) fn subquery(&mut self, types: &[Type], outer: &[Column]) -> Sql {
        self.depth += 1;
        let query = self.query(types, outer);
        self.depth -= 1;
        query
    }

    /// A query that can take an `ORDER BY`.
    fn unordered(&mut self, types: &[Type], outer: &[Column]) -> Sql {
        match self.rng.u8(..100) {
            0..20 => self.grouped(types, outer),
            20..25 => self.total(types, outer),
            25..37 => self.windowed(types, outer),
            37..44 => self.select(types, outer, "DISTINCT "),
            44..47 => self.expanded(types, outer),
            47..62 if self.has_room() => self.set_operation(types, outer),
            _ => self.select(types, outer, ""),
        }
    }

    /// A plain `SELECT`, with `quantifier` before its list.
    pub(super) fn select(&mut self, types: &[Type], outer: &[Column], quantifier: &str) -> Sql {
        let rows = self.rows(outer);
        let items = self.items(types, &Scope::new(&rows.columns, outer));
        fill(format!("SELECT {quantifier}? ?"), [items, rows.sql])
    }

    /// `FROM` and `WHERE`.
    pub(super) fn rows(&mut self, outer: &[Column]) -> Source {
        let (source, links) = self.from(outer);
        self.filtered(source, links, outer)
    }

    /// `FROM source`, with a `WHERE` of `conditions` and perhaps more.
    pub(super) fn filtered(
        &mut self,
        source: Source,
        mut conditions: Vec<Sql>,
        outer: &[Column],
    ) -> Source {
        if !outer.is_empty() && self.percent(75) {
            let operator = self.link_operator();
            conditions.push(self.link(&source.columns, outer, operator));
        }
        if self.percent(if conditions.is_empty() { 40 } else { 15 }) {
            conditions.push(self.filter(&Scope::new(&source.columns, outer)));
        }
        let filter = (!conditions.is_empty()).then(|| list(" AND ", conditions));
        let sql = fill("FROM ??", [source.sql, clause(" WHERE ?", filter)]);
        Source { sql, columns: source.columns }
    }

    /// A select list.
    pub(super) fn items(&mut self, types: &[Type], scope: &Scope) -> Sql {
        named(types, types.iter().map(|&ty| self.expression(ty, scope, 2)).collect())
    }

    /// A `SELECT` with `unnest` in its list.
    fn expanded(&mut self, types: &[Type], outer: &[Column]) -> Sql {
        let rows = self.rows(outer);
        let scope = Scope::new(&rows.columns, outer);
        let expanded = self.rng.usize(..types.len());
        let item = |(at, &ty): (usize, &Type)| match at == expanded || self.percent(15) {
            true => fill("unnest(?)", [self.array(ty, &scope)]),
            false => self.leaf(ty, &scope),
        };
        let items = named(types, types.iter().enumerate().map(item).collect());
        fill("SELECT ? ?", [items, rows.sql])
    }

    fn set_operation(&mut self, types: &[Type], outer: &[Column]) -> Sql {
        let operation = self.pick(SET_OPERATIONS);
        let left = self.subquery(types, outer);
        let right = if self.percent(10) { self.values(types) } else { self.subquery(types, outer) };
        fill(format!("(?) {operation} (?)"), [left, right]).or_a_part()
    }

    fn limited(&mut self, types: &[Type], outer: &[Column]) -> Sql {
        let positions = self.positions(types);
        let mut order = self.order(positions);
        let query = if self.percent(30) {
            // The order starts with a column that need not be selected.
            let rows = self.rows(outer);
            let names = Scope::new(&rows.columns, &[]).names();
            let first = self.pick(&names).sql;
            order = format!("{}, {order}", self.order([first]));
            fill("SELECT ? ?", [self.items(types, &Scope::new(&rows.columns, outer)), rows.sql])
        } else {
            self.unordered(types, outer)
        };
        let limit = self.pick(&[
            "LIMIT 1",
            "LIMIT 2",
            "LIMIT 3",
            "LIMIT 5",
            "LIMIT 1 OFFSET 1",
            "LIMIT 3 OFFSET 2",
            "OFFSET 1",
        ]);
        fill(format!("? ORDER BY {order} {limit}"), [query]).or_a_part()
    }

    fn distinct_on(&mut self, types: &[Type], outer: &[Column]) -> Sql {
        let positions = self.positions(types);
        let keys = positions[..self.rng.usize(1..=types.len().min(2))].join(", ");
        let select = self.select(types, outer, &format!("DISTINCT ON ({keys}) "));
        fill(format!("? ORDER BY {}", self.order(positions)), [select])
    }

    /// The positions of all columns, in a random order.
    fn positions(&mut self, types: &[Type]) -> Vec<String> {
        let mut positions: Vec<_> = (1..=types.len()).map(|at| at.to_string()).collect();
        self.rng.shuffle(&mut positions);
        positions
    }

    /// A query that reads a CTE twice, in a join or a set operation.
    fn with(&mut self, types: &[Type], outer: &[Column]) -> Sql {
        let (name, columns, before) = (self.alias(), Type::row(&mut self.rng), self.weight);
        let definition = self.subquery(&columns, outer);
        let weight = std::mem::replace(&mut self.weight, before) - before;
        let cte = Relation { name: format!("c{name}"), types: columns, weight };
        self.relations.push(cte.clone());

        let aliases = [self.alias(), self.alias()];
        let [first, second] = aliases.map(|alias| self.named(&cte, &alias));
        let select = |this: &mut Self, source| {
            let rows = this.filtered(source, Vec::new(), outer);
            let items = this.items(types, &Scope::new(&rows.columns, outer));
            fill("SELECT ? ?", [items, rows.sql])
        };
        let body = if weight <= 2 && self.percent(60) {
            let both = self.join_on(first, second, outer);
            select(self, both)
        } else {
            let template = format!("? {} ?", self.pick(SET_OPERATIONS));
            fill(template, [select(self, first), select(self, second)]).or_a_part()
        };
        self.relations.pop();
        fill(format!("WITH {} AS (?) ?", cte.name), [definition, body.clone()]).or(body)
    }
}

/// A select list of `items`, named for their types.
pub(super) fn named(types: &[Type], items: Vec<Sql>) -> Sql {
    let item = |(at, (ty, item)): (usize, (&Type, Sql))| {
        let null = text(format!("NULL::{}", ty.name()));
        fill(format!("? AS {}", ty.column(at)), [item.or(null)])
    };
    list(", ", types.iter().zip(items).enumerate().map(item))
}

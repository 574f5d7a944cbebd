//! `FROM` clauses: relations, subqueries, `VALUES`, `unnest`, and joins of them.

use super::{Column, Generator, Relation, Scope};
use crate::differential::sql::{Sql, fill, list, text};
use crate::differential::tables::Type;

const JOINS: &[&str] = &["JOIN", "JOIN", "LEFT JOIN", "LEFT JOIN", "RIGHT JOIN", "FULL JOIN"];

/// Something to select from.
pub(super) struct Source {
    pub sql: Sql,
    pub columns: Vec<Column>,
}

impl Generator {
    /// A `FROM` clause, and the conditions that its comma joins want in `WHERE`.
    pub(super) fn from(&mut self, outer: &[Column]) -> (Source, Vec<Sql>) {
        let mut source = self.item(outer);
        if self.has_room() && self.percent(8) {
            return (self.join_using(source, outer), Vec::new());
        }
        while self.has_room() && self.percent(40) {
            source = self.join(source, outer);
        }
        let mut links = Vec::new();
        if self.percent(7) {
            source = self.unnest(source);
        }
        if self.has_room() && self.percent(12) {
            let (right, operator) = (self.item(outer), self.link_operator());
            links.push(self.link(&source.columns, &right.columns, operator));
            source = joined("?, ?", source, right, None);
        }
        (source, links)
    }

    /// One relation under a new alias. Its first column is an integer.
    pub(super) fn item(&mut self, outer: &[Column]) -> Source {
        if self.has_room() && self.percent(25) {
            return self.derived(outer);
        }
        let alias = self.alias();
        if self.percent(5) {
            let types = Type::row(&mut self.rng);
            let names: Vec<_> = types.iter().enumerate().map(|(at, ty)| ty.column(at)).collect();
            let sql = fill(format!("(?) {alias} ({})", names.join(", ")), [self.values(&types)]);
            self.weight += 1;
            return Source { sql, columns: Column::all(&alias, &types) };
        }
        let room = self.max_weight.saturating_sub(self.weight).max(1);
        let is_table = self.percent(50);
        let fits = |relation: &&Relation| {
            relation.weight <= room && !(is_table && relation.name.starts_with('v'))
        };
        let fitting: Vec<_> = self.relations.iter().filter(fits).cloned().collect();
        let relation = self.pick(&fitting);
        self.named(&relation, &alias)
    }

    /// `relation` under an alias.
    pub(super) fn named(&mut self, relation: &Relation, alias: &str) -> Source {
        self.weight += relation.weight;
        let sql = text(format!("{} {alias}", relation.name));
        Source { sql: self.or_a_table(sql, alias), columns: Column::all(alias, &relation.types) }
    }

    fn derived(&mut self, outer: &[Column]) -> Source {
        let (alias, types) = (self.alias(), Type::row(&mut self.rng));
        let sql = fill(format!("(?) {alias}"), [self.subquery(&types, outer)]);
        Source { sql: self.or_a_table(sql, &alias), columns: Column::all(&alias, &types) }
    }

    /// Lets any table stand in for an item. All have the same first column.
    fn or_a_table(&self, item: Sql, alias: &str) -> Sql {
        let tables = self.relations.iter().filter(|relation| relation.name.starts_with('t'));
        tables.fold(item, |item, table| item.or(text(format!("{} {alias}", table.name))))
    }

    /// A `VALUES` list.
    pub(super) fn values(&mut self, types: &[Type]) -> Sql {
        let rows = (0..self.rng.usize(1..=3)).map(|_| {
            let values: Vec<_> = types.iter().map(|&ty| self.constant(ty).to_string()).collect();
            text(format!("({})", values.join(", ")))
        });
        fill("VALUES ?", [list(", ", rows)])
    }

    fn join(&mut self, left: Source, outer: &[Column]) -> Source {
        match self.rng.u8(..20) {
            0 => joined("? CROSS JOIN ?", left, self.item(outer), None),
            1 | 2 => {
                let right = self.derived(&Scope::new(&left.columns, outer).names());
                let template =
                    self.pick(&["? CROSS JOIN LATERAL ?", "? LEFT JOIN LATERAL ? ON true"]);
                joined(template, left, right, None)
            }
            3 | 4 => {
                let (first, second) = (self.item(outer), self.item(outer));
                let Source { sql, columns } = self.join_on(first, second, outer);
                self.join_on(left, Source { sql: fill("(?)", [sql]).or_a_part(), columns }, outer)
            }
            _ => {
                let right = self.item(outer);
                self.join_on(left, right, outer)
            }
        }
    }

    /// A join of any kind, on a comparison and perhaps more.
    pub(super) fn join_on(&mut self, left: Source, right: Source, outer: &[Column]) -> Source {
        let kind = self.pick(JOINS);
        // PostgreSQL runs a full join only on an equality.
        let operator = if kind == "FULL JOIN" { "=" } else { self.link_operator() };
        let mut conditions = vec![self.link(&left.columns, &right.columns, operator)];
        if self.percent(10) {
            let operator = self.link_operator();
            conditions.push(self.link(&left.columns, &right.columns, operator));
        }
        if self.percent(30) {
            let both = [&left.columns[..], &right.columns[..]].concat();
            conditions.push(self.filter(&Scope::new(&both, outer)));
        }
        let connective = if kind != "FULL JOIN" && self.percent(15) { " OR " } else { " AND " };
        joined(&format!("? {kind} ? ON ?"), left, right, Some(list(connective, conditions)))
    }

    fn join_using(&mut self, mut source: Source, outer: &[Column]) -> Source {
        let key = Type::Int.column(0);
        loop {
            let template = format!("? {} ? USING ({key})", self.pick(JOINS));
            source = joined(&template, source, self.item(outer), None);
            if !self.has_room() || self.percent(70) {
                source.columns.push(Column::computed(text(key), Type::Int));
                return source;
            }
        }
    }

    fn unnest(&mut self, left: Source) -> Source {
        let (alias, ty) = (self.alias(), self.pick(&[Type::Int, Type::Text]));
        let array = self.array(ty, &Scope::new(&left.columns, &[]));
        let (name, position) = (ty.column(0), Type::BigInt.column(1));
        let (template, types) = match self.percent(30) {
            true => {
                let template = format!("unnest(?) WITH ORDINALITY {alias} ({name}, {position})");
                (template, vec![ty, Type::BigInt])
            }
            false => (format!("unnest(?) {alias} ({name})"), vec![ty]),
        };
        let right = Source { sql: fill(template, [array]), columns: Column::all(&alias, &types) };
        joined(self.pick(&["?, ?", "? LEFT JOIN LATERAL ? ON true"]), left, right, None)
    }

    /// An array of `ty`. One of text may be empty or NULL.
    pub(super) fn array(&mut self, ty: Type, scope: &Scope) -> Sql {
        match ty {
            Type::Text => fill("string_to_array(?, ' ')", [self.leaf(ty, scope)]),
            _ => fill("ARRAY[?]", [list(", ", [self.leaf(ty, scope), self.leaf(ty, scope)])]),
        }
    }
}

fn joined(template: &str, left: Source, right: Source, condition: Option<Sql>) -> Source {
    let parts = [left.sql.clone(), right.sql.clone()].into_iter().chain(condition);
    let sql = fill(template, parts).or(left.sql).or(right.sql);
    Source { sql, columns: [left.columns, right.columns].concat() }
}

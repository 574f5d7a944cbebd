//! Window functions, and filters on rankings.
//!
//! A function that tells peers apart is given an order over every column of its input. Rows that
//! still tie are equal, so the result is the same whichever comes first, as long as a query has only
//! one such order.

use super::query::named;
use super::{Column, Generator, Scope};
use crate::differential::sql::{Sql, clause, fill, text};
use crate::differential::tables::Type;

/// The bounds of a frame, in order.
const BOUNDS: &[&str] = &[
    "UNBOUNDED PRECEDING",
    "2 PRECEDING",
    "1 PRECEDING",
    "CURRENT ROW",
    "1 FOLLOWING",
    "2 FOLLOWING",
    "UNBOUNDED FOLLOWING",
];

impl Generator {
    /// A `SELECT` with window functions.
    pub(super) fn windowed(&mut self, types: &[Type], outer: &[Column]) -> Sql {
        let source = self.item(outer);
        let rows = self.filtered(source, Vec::new(), outer);
        let scope = Scope::new(&rows.columns, &[]);
        // As text that cannot be simplified, so that it stays the query's only total order.
        let total = self.window(&rows.columns, true).to_string();
        let item = |(at, &ty): (usize, &Type)| {
            let leaf = self.leaf(ty, &scope);
            match self.rng.u8(..3) {
                0 | 1 if at + 1 < types.len() => leaf,
                _ if self.percent(55) => self.by_position(ty, &scope, &total).or(leaf),
                _ => self.by_peers(ty, &scope).or(leaf),
            }
        };
        let items = named(types, types.iter().enumerate().map(item).collect());
        fill("SELECT ? ?", [items, rows.sql])
    }

    /// The rows whose rank is within a bound.
    pub(super) fn ranked(&mut self, types: &[Type], outer: &[Column]) -> Sql {
        let source = self.item(outer);
        let rows = self.filtered(source, Vec::new(), outer);
        let function = self.pick(&["row_number", "row_number", "rank", "dense_rank"]);
        let window = self.window(&rows.columns, function == "row_number");
        let mut inner: Vec<_> = rows.columns.iter().map(|column| column.ty).collect();
        let mut items: Vec<_> = rows.columns.iter().map(|column| column.sql.clone()).collect();
        inner.push(Type::BigInt);
        items.push(fill(format!("{function}() OVER (?)"), [window]));
        let ranking = fill("SELECT ? ?", [named(&inner, items), rows.sql]).into_query();

        let alias = self.alias();
        let mut scope = Scope::new(&Column::all(&alias, &inner), outer);
        let rank = scope.local[inner.len() - 1].sql.clone();
        if self.percent(50) {
            scope.local.pop();
        }
        let bound = self.pick(&["= 1", "= 1", "<= 2", "< 4", "= 2", "BETWEEN 2 AND 3", "> 1"]);
        let more = self.percent(20).then(|| self.condition(&scope, 1));
        let parts = [self.items(types, &scope), ranking, clause(" AND ?", more)];
        fill(format!("SELECT ? FROM (?) {alias} WHERE {rank} {bound}?"), parts)
    }

    /// `PARTITION BY` and `ORDER BY`.
    fn window(&mut self, columns: &[Column], is_total: bool) -> Sql {
        let (least, most) = if is_total { (columns.len(), columns.len()) } else { (1, 2) };
        let keys = self.some(columns, least, most);
        let order = self.order(keys.iter().map(|key| &key.sql));
        fill(format!("?ORDER BY {order}"), [self.partition(columns)])
    }

    fn partition(&mut self, columns: &[Column]) -> Sql {
        let key = self.percent(60).then(|| self.pick(columns).sql);
        clause("PARTITION BY ? ", key)
    }

    /// A function that depends on the order of peers, over the `total` window.
    fn by_position(&mut self, ty: Type, scope: &Scope, total: &str) -> Sql {
        let (value, frame) = (self.leaf(ty, scope), self.frame("ROWS"));
        match self.rng.u8(..6) {
            0 | 1 if ty == Type::BigInt => text(format!("row_number() OVER ({total})")),
            0 if ty == Type::Int => text(format!("ntile(3) OVER ({total})")),
            0..3 => {
                let default = ty.literal(&mut self.rng);
                let more = self.pick(&[String::new(), ", 2".to_owned(), format!(", 1, {default}")]);
                let function = self.pick(&["lag", "lead"]);
                fill(format!("{function}(?{more}) OVER ({total})"), [value])
            }
            3 => {
                let call = self.pick(&["first_value(?)", "last_value(?)", "nth_value(?, 2)"]);
                fill(format!("{call} OVER ({total}?)"), [value, frame])
            }
            _ => self.framed(ty, scope, fill(format!("{total}?"), [frame])),
        }
    }

    /// A function that is the same for all peers.
    fn by_peers(&mut self, ty: Type, scope: &Scope) -> Sql {
        let window = match self.rng.u8(..6) {
            0 | 1 if ty == Type::BigInt => {
                let template = self.pick(&["rank() OVER (?)", "dense_rank() OVER (?)"]);
                return fill(template, [self.window(&scope.local, false)]);
            }
            0..3 => self.partition(&scope.local),
            3 => fill("??", [self.window(&scope.local, false), self.frame("GROUPS")]),
            4 => {
                let template = format!("?ORDER BY {}?", self.order([&scope.local[0].sql]));
                fill(template, [self.partition(&scope.local), self.frame("RANGE")])
            }
            _ => self.window(&scope.local, false),
        };
        self.framed(ty, scope, window)
    }

    /// An aggregate over `window`.
    fn framed(&mut self, ty: Type, scope: &Scope, window: Sql) -> Sql {
        let forms: &[(&str, Type)] = match ty {
            Type::BigInt => &[("count(?) OVER (?)", Type::Int), ("sum(?) OVER (?)", Type::Int)],
            Type::Numeric => &[
                ("sum(?) OVER (?)", ty),
                ("round(avg(?) OVER (?), 4)", ty),
                ("round(stddev_pop(?) OVER (?), 4)", ty),
            ],
            Type::Boolean => &[("bool_and(?) OVER (?)", ty), ("bool_or(?) OVER (?)", ty)],
            _ => &[("min(?) OVER (?)", ty), ("max(?) OVER (?)", ty)],
        };
        let (template, of) = self.pick(forms);
        fill(template, [self.leaf(of, scope), window])
    }

    fn frame(&mut self, unit: &str) -> Sql {
        let start = self.rng.usize(..BOUNDS.len() - 1);
        let end = self.rng.usize(start.max(1)..BOUNDS.len());
        let frame = format!("{unit} BETWEEN {} AND {}", BOUNDS[start], BOUNDS[end]);
        clause(" ?", self.percent(80).then(|| text(frame)))
    }
}

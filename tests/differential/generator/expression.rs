//! Scalar expressions and conditions, with subqueries among them.

use super::{Column, Generator, Scope};
use crate::differential::sql::{Sql, fill, list, text};
use crate::differential::tables::Type;

const COMPARISONS: &[&str] = &["=", "<>", "<>", "<", "<=", "<=", ">", ">=", ">="];

impl Generator {
    /// An expression of type `ty`, with at most `depth` levels of operators.
    pub(super) fn expression(&mut self, ty: Type, scope: &Scope, depth: usize) -> Sql {
        let leaf = self.leaf(ty, scope);
        if depth == 0 || self.percent(55) {
            return leaf;
        }
        let operand = |this: &mut Self| this.expression(ty, scope, depth - 1);
        let expression = match self.rng.u8(..10) {
            0 => fill("coalesce(?, ?)", [operand(self), operand(self)]),
            1 => {
                let function = self.pick(&["nullif", "greatest", "least"]);
                fill(format!("{function}(?, ?)"), [operand(self), operand(self)])
            }
            2 => {
                let condition = self.condition(scope, depth - 1);
                let (then, otherwise) = (operand(self), operand(self));
                let case = [condition, then.clone(), otherwise.clone()];
                return fill("CASE WHEN ? THEN ? ELSE ? END", case).or(leaf).or(then).or(otherwise);
            }
            3 | 4 if self.has_room() => return self.scalar_subquery(ty, scope).or(leaf),
            _ => return self.operation(ty, scope, depth - 1).or(leaf),
        };
        expression.or(leaf).or_a_part()
    }

    fn operation(&mut self, ty: Type, scope: &Scope, depth: usize) -> Sql {
        use Type::*;
        let forms: &[(&str, &[Type])] = match ty {
            Int => &[
                ("(? + ?)", &[Int, Int]),
                ("(? - ?)", &[Int, Int]),
                ("(? % 2)", &[Int]),
                ("(? / 2)", &[Int]),
                ("abs(?)", &[Int]),
                ("length(?)", &[Text]),
            ],
            BigInt => &[("(? + ?)", &[BigInt, Int]), ("(?::bigint * ?)", &[BigInt, Int])],
            Numeric => &[
                ("(? + ?)", &[Numeric, Numeric]),
                ("(? - ?)", &[Numeric, BigInt]),
                ("(? * 1.5)", &[Numeric]),
                ("round(?, 1)", &[Numeric]),
            ],
            Text => &[
                ("(? || ?)", &[Text, Text]),
                ("replace(?, 'a', 'b')", &[Text]),
                ("left(?, 1)", &[Text]),
            ],
            Boolean => return self.condition(scope, depth),
            Timestamp => &[
                ("(? + INTERVAL '30 minutes')", &[Timestamp]),
                ("date_trunc('day', ?)", &[Timestamp]),
            ],
        };
        let (template, operands) = self.pick(forms);
        fill(template, operands.iter().map(|&ty| self.expression(ty, scope, depth)))
    }

    /// A column if there is one of this type, else something made from one, and at times a constant.
    pub(super) fn leaf(&mut self, ty: Type, scope: &Scope) -> Sql {
        let is_outer = !scope.outer.is_empty() && self.percent(12);
        let columns = if is_outer { &scope.outer } else { &scope.local };
        if columns.is_empty() || self.percent(6) {
            return self.constant(ty);
        }
        if let Some(column) = self.column(ty, columns) {
            return column;
        }
        let Column { sql, ty: other, .. } = self.pick(columns);
        let (literal, otherwise) = (other.literal(&mut self.rng), self.constant(ty));
        let parts = [sql, self.constant(ty), otherwise.clone()];
        fill(format!("CASE WHEN ? > {literal} THEN ? ELSE ? END"), parts).or(otherwise)
    }

    /// One of `columns` that will do for `ty`, most often one of just that type.
    pub(super) fn column(&mut self, ty: Type, columns: &[Column]) -> Option<Sql> {
        let is_exact = columns.iter().any(|column| column.ty == ty) && self.percent(75);
        let fits = |column: &&Column| if is_exact { column.ty == ty } else { ty.holds(column.ty) };
        let fitting: Vec<_> = columns.iter().filter(fits).collect();
        (!fitting.is_empty()).then(|| self.pick(&fitting).sql.clone())
    }

    /// A constant whose type does not depend on where it stands.
    pub(super) fn constant(&mut self, ty: Type) -> Sql {
        let literal = ty.literal(&mut self.rng);
        text(match ty {
            _ if self.percent(12) => format!("NULL::{}", ty.name()),
            Type::Text => format!("{literal}::text"),
            _ => literal.to_owned(),
        })
    }

    /// A condition for `WHERE` or `ON`. Most conditions hold for few rows, and an empty result
    /// shows little, so it is often widened.
    pub(super) fn filter(&mut self, scope: &Scope) -> Sql {
        let condition = self.condition(scope, 2);
        match self.rng.u8(..5) {
            0 => fill("(? IS NOT TRUE)", [condition]).or_a_part(),
            1 => fill("(? OR ?)", [condition, self.condition(scope, 0)]).or_a_part(),
            _ => condition,
        }
    }

    /// A condition with at most `depth` levels of `AND`, `OR` and `NOT`.
    pub(super) fn condition(&mut self, scope: &Scope, depth: usize) -> Sql {
        if depth > 0 && self.percent(35) {
            let template =
                self.pick(&["(? AND ?)", "(? OR ?)", "(? OR ?)", "(NOT ?)", "(? IS NOT TRUE)"]);
            let operands = template.matches('?').map(|_| self.condition(scope, depth - 1));
            return fill(template, operands).or_a_part();
        }
        let ty = if scope.local.is_empty() { Type::Int } else { self.pick(&scope.local).ty };
        let value = self.expression(ty, scope, depth);
        if self.has_room() && self.percent(40) {
            let simple = fill("(? IS NOT NULL)", [value.clone()]);
            return self.subquery_condition(value, ty, scope).or(simple);
        }
        let comparison = self.pick(COMPARISONS);
        let literal = ty.literal(&mut self.rng);
        match self.rng.u8(..12) {
            0 => fill(self.pick(&["(? IS NULL)", "(? IS NOT NULL)"]), [value]),
            1 => fill("(? IS DISTINCT FROM ?)", [value, self.leaf(ty, scope)]),
            2 => {
                let items = list(", ", [text(literal), self.constant(ty), self.leaf(ty, scope)]);
                fill(self.pick(&["(? IN (?))", "(? NOT IN (?))"]), [value, items])
            }
            3 => fill(format!("(? BETWEEN {literal} AND ?)"), [value, self.leaf(ty, scope)]),
            4 | 5 if ty == Type::Text => {
                fill(self.pick(&["(? LIKE 'a%')", "(? NOT LIKE '%b')"]), [value])
            }
            4..7 => fill(format!("(? {comparison} ?)"), [value, self.expression(ty, scope, depth)]),
            _ => fill(format!("(? {comparison} {literal})"), [value]),
        }
    }

    /// A comparison of a column on the `left` with one on the `right`, as joins and correlated
    /// subqueries have.
    pub(super) fn link(&mut self, left: &[Column], right: &[Column], operator: &str) -> Sql {
        for column in self.some(left, left.len(), left.len()) {
            let is_number = Type::Numeric.holds(column.ty);
            let ty = if is_number && self.percent(25) { Type::Numeric } else { column.ty };
            if let Some(other) = self.column(ty, right) {
                let plain = fill(format!("? {operator} ?"), [column.sql.clone(), other.clone()]);
                return match self.rng.u8(..12) {
                    0 if is_number => {
                        fill(format!("? + 1 {operator} ?"), [column.sql, other]).or(plain)
                    }
                    1..5 => fill(format!("? {operator} ?"), [other, column.sql]),
                    _ => plain,
                };
            }
        }
        text("true")
    }

    /// An operator for [`Generator::link`], most often equality.
    pub(super) fn link_operator(&mut self) -> &'static str {
        match self.rng.u8(..10) {
            0 => "IS NOT DISTINCT FROM",
            1..4 => self.pick(COMPARISONS),
            _ => "=",
        }
    }

    fn subquery_condition(&mut self, value: Sql, ty: Type, scope: &Scope) -> Sql {
        let outer = self.correlation(scope);
        let not = self.pick(&["", "NOT "]);
        let comparison = self.pick(COMPARISONS);
        match self.rng.u8(..10) {
            0..3 => fill(format!("({not}EXISTS (?))"), [self.subquery(&[ty], &scope.names())]),
            3..6 => fill(format!("(? {not}IN (?))"), [value, self.subquery(&[ty], &outer)]),
            6 => {
                let second = self.leaf(Type::Int, scope);
                let rows = self.subquery(&[ty, Type::Int], &outer);
                fill(format!("((?, ?) {not}IN (?))"), [value, second, rows])
            }
            7 => {
                let template = format!("(? {comparison} {} (?))", self.pick(&["ANY", "ALL"]));
                fill(template, [value, self.subquery(&[ty], &outer)])
            }
            _ => fill(format!("(? {comparison} ?)"), [value, self.scalar_subquery(ty, scope)]),
        }
    }

    /// A subquery of at most one row.
    fn scalar_subquery(&mut self, ty: Type, scope: &Scope) -> Sql {
        let outer = self.correlation(scope);
        self.depth += 1;
        let query = if self.percent(70) {
            self.total(&[ty], &outer)
        } else {
            let order = self.order([1]);
            fill(format!("? ORDER BY {order} LIMIT 1"), [self.select(&[ty], &outer, "")])
        };
        self.depth -= 1;
        fill("(?)", [query.into_query()])
    }

    /// The outer columns of a subquery: none, for one that is not correlated.
    fn correlation(&mut self, scope: &Scope) -> Vec<Column> {
        if self.percent(60) { scope.names() } else { Vec::new() }
    }
}

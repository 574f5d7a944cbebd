//! Aggregates, `GROUP BY`, grouping sets and `HAVING`.

use super::query::named;
use super::{Column, Generator, Scope};
use crate::differential::sql::{Sql, clause, fill, list, text};
use crate::differential::tables::Type;

impl Generator {
    /// A query of aggregates without `GROUP BY`.
    pub(super) fn total(&mut self, types: &[Type], outer: &[Column]) -> Sql {
        let rows = self.rows(outer);
        let mut items: Vec<_> = types.iter().map(|&ty| self.aggregate(ty, &rows.columns)).collect();
        if self.percent(25) {
            let scope = Scope::new(&[Column::computed(items[0].clone(), types[0])], outer);
            let parts = [items[0].clone(), self.expression(types[0], &scope, 1)];
            items[0] = fill("coalesce(?, ?)", parts).or(items[0].clone());
        }
        let having = self.having(&[], &rows.columns, outer, 10);
        fill("SELECT ? ??", [named(types, items), rows.sql, having])
    }

    /// A query with `GROUP BY`.
    pub(super) fn grouped(&mut self, types: &[Type], outer: &[Column]) -> Sql {
        let rows = self.rows(outer);
        let has_sets = self.percent(30);
        // A column of `USING` may be another name for a second key, which sets would have to tell.
        let names = Scope::new(&rows.columns, &[]).names();
        let mut keys = self.some(if has_sets { &names } else { &rows.columns }, 1, 2);
        let mut columns = Vec::new();
        let grouping = if has_sets {
            let (first, last) = (&keys[0].sql, &keys[keys.len() - 1].sql);
            let all = if keys.len() == 1 { first.to_string() } else { format!("{first}, {last}") };
            columns.push(Column::computed(text(format!("grouping({all})")), Type::Int));
            let sets = [format!("({all})"), format!("({first})"), format!("({last})"), "()".into()];
            match self.rng.u8(..4) {
                0 => text(format!("ROLLUP ({all})")),
                1 => text(format!("CUBE ({all})")),
                2 => text(format!("{first}, ROLLUP ({last})")),
                _ => {
                    let sets = [sets[0].clone(), self.pick(&sets), self.pick(&sets)];
                    fill("GROUPING SETS (?)", [list(", ", sets.map(text))])
                }
            }
        } else {
            if keys[0].ty == Type::Int && self.percent(20) {
                keys[0] = Column::computed(text(format!("({} % 2)", keys[0].sql)), Type::Int);
            }
            list(", ", keys.iter().map(|key| key.sql.clone()))
        };

        columns.extend(keys.iter().cloned());
        let mut items = Vec::new();
        for (at, &ty) in types.iter().enumerate() {
            let aggregate = self.aggregate(ty, &rows.columns);
            columns.push(Column::computed(aggregate.clone(), ty));
            items.push(match self.column(ty, &keys) {
                Some(key) if self.percent(if at == 0 { 70 } else { 25 }) => key,
                _ if self.percent(60) => aggregate,
                _ => self.expression(ty, &Scope::new(&columns, outer), 1),
            });
        }
        let having = self.having(&keys, &rows.columns, outer, 30);
        fill("SELECT ? ? GROUP BY ??", [named(types, items), rows.sql, grouping, having])
    }

    fn having(&mut self, keys: &[Column], input: &[Column], outer: &[Column], chance: u8) -> Sql {
        let condition = self.percent(chance).then(|| {
            let ty = self.pick(&[Type::Int, Type::BigInt, Type::BigInt, Type::Numeric]);
            let aggregate = Column::computed(self.aggregate(ty, input), ty);
            self.condition(&Scope::new(&[keys, &[aggregate]].concat(), outer), 1)
        });
        clause(" HAVING ?", condition)
    }

    /// An aggregate of type `ty`. It names no outer column, which could make it the outer query's.
    fn aggregate(&mut self, ty: Type, input: &[Column]) -> Sql {
        use Type::*;
        // `#` stands for `DISTINCT`, `@` for `FILTER`, and each `?` for the same argument.
        let any = self.pick(input).ty;
        let forms: &[(&str, Type)] = match ty {
            Int => &[
                ("percentile_disc(0.4) WITHIN GROUP (ORDER BY ?)@", Int),
                ("min(?)@", Int),
                ("max(?)@", Int),
                ("(count(*)@)::int", Int),
            ],
            BigInt => {
                &[("count(*)@", Int), ("count(#?)@", any), ("sum(#?)@", Int), ("max(?)@", BigInt)]
            }
            Numeric => &[
                ("sum(#?)@", Numeric),
                ("sum(#?)@", BigInt),
                ("round(avg(#?)@, 4)", Numeric),
                ("min(?)@", Numeric),
                ("round(var_samp(?)@, 4)", Numeric),
                ("round((percentile_cont(0.5) WITHIN GROUP (ORDER BY ?)@)::numeric, 4)", Int),
            ],
            Text => &[
                ("min(?)@", Text),
                ("max(#?)@", Text),
                ("mode() WITHIN GROUP (ORDER BY ?)@", Text),
                ("string_agg(#?, ',' ORDER BY ? DESC)@", Text),
                ("array_to_string(array_agg(? ORDER BY ?)@, ',', '-')", Text),
            ],
            Boolean => &[("bool_and(?)@", Boolean), ("bool_or(?)@", Boolean)],
            Timestamp => &[("min(?)@", Timestamp), ("max(?)@", Timestamp)],
        };
        let (form, of) = self.pick(forms);
        let scope = Scope::new(input, &[]);
        let form = form.replace('#', if self.percent(30) { "DISTINCT " } else { "" });
        let filter = self.percent(20).then(|| self.condition(&scope, 0));
        let filter = clause(" FILTER (WHERE ?)", filter);
        let argument = self.expression(of, &scope, 1);
        // An argument that is also the order must not be simplified in just one of its places.
        let argument =
            if form.matches('?').count() > 1 { text(argument.to_string()) } else { argument };
        let parts =
            form.matches(['?', '@']).map(|mark| if mark == "?" { &argument } else { &filter });
        fill(form.replace('@', "?"), parts.cloned())
    }
}

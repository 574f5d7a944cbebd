//! Refuses what sqlparser accepts and nothing after it would read, and trees that are too big.
//!
//! sqlparser takes the clauses of many databases in any dialect. A planner that never looks at
//! `TABLESAMPLE` or `FOR UPDATE` answers a different question from the one it was asked, so each
//! such clause is an error here, before any planner sees the tree. Those that start with a word
//! which PostgreSQL allows as a name never get this far: see [`spelling`](super::spelling).

use std::ops::ControlFlow;

use freshet_types::{Error, Result};
use sqlparser::ast::{
    Expr, FunctionArguments, GroupByExpr, Ident, LimitClause, OrderByKind, Query, Select,
    SelectFlavor, SelectItem, Statement, TableAlias, TableFactor, Visit, VisitMut, Visitor,
};
use sqlparser::tokenizer::Span;

use super::limits::{MAX_RELATIONS, too_complex};
use super::{locate, unsupported};
use crate::window::WindowCall;

pub(super) fn screen(script: &str, tree: &mut (impl Visit + VisitMut)) -> Result<()> {
    // Depth goes first: the other checks may copy parts of the tree.
    super::depth::flatten(tree)?;
    Visit::visit(tree, &mut Screen { script, relations: 0 }).break_value().map_or(Ok(()), Err)
}

struct Screen<'a> {
    script: &'a str,
    relations: usize,
}

impl Screen<'_> {
    /// Refuses the first of `clauses` that is present.
    fn refuse(&self, span: Span, clauses: &[(bool, &str)]) -> ControlFlow<Error> {
        match clauses.iter().find(|(present, _)| *present) {
            Some((_, name)) => ControlFlow::Break(locate(self.script, unsupported(name), span)),
            None => ControlFlow::Continue(()),
        }
    }

    fn alias(&self, alias: Option<&TableAlias>) -> ControlFlow<Error> {
        let Some(alias) = alias else { return ControlFlow::Continue(()) };
        let typed = alias.columns.iter().any(|column| column.data_type.is_some());
        self.refuse(
            alias.name.span,
            &[(is_string(&alias.name), STRING_AS_NAME), (typed, "a column type in an alias")],
        )
    }
}

const STRING_AS_NAME: &str = "a name in single quotes";

fn is_string(name: &Ident) -> bool {
    name.quote_style == Some('\'')
}

impl Visitor for Screen<'_> {
    type Break = Error;

    fn pre_visit_statement(&mut self, statement: &Statement) -> ControlFlow<Error> {
        match statement {
            Statement::Insert(insert) => self.refuse(
                insert.insert_token.0.span,
                &[
                    (insert.or.is_some() || insert.replace_into, "INSERT OR …"),
                    (insert.ignore, "INSERT IGNORE"),
                    (insert.overwrite, "INSERT OVERWRITE"),
                    (insert.partitioned.is_some(), "INSERT … PARTITION"),
                ],
            ),
            Statement::Update(update) => self.refuse(
                update.update_token.0.span,
                &[
                    (update.or.is_some(), "UPDATE OR …"),
                    (!update.table.joins.is_empty(), "UPDATE of a join"),
                    (!update.order_by.is_empty(), "UPDATE … ORDER BY"),
                    (update.limit.is_some(), "UPDATE … LIMIT"),
                ],
            ),
            Statement::Delete(delete) => self.refuse(
                delete.delete_token.0.span,
                &[
                    (!delete.tables.is_empty(), "DELETE with a name before FROM"),
                    (!delete.order_by.is_empty(), "DELETE … ORDER BY"),
                    (delete.limit.is_some(), "DELETE … LIMIT"),
                ],
            ),
            _ => ControlFlow::Continue(()),
        }
    }

    fn pre_visit_query(&mut self, query: &Query) -> ControlFlow<Error> {
        for cte in query.with.iter().flat_map(|with| &with.cte_tables) {
            self.alias(Some(&cte.alias))?;
            self.refuse(cte.alias.name.span, &[(cte.from.is_some(), "FROM after a WITH query")])?;
        }
        let order = query.order_by.as_ref();
        let limit_by = matches!(&query.limit_clause,
            Some(LimitClause::LimitOffset { limit_by, .. }) if !limit_by.is_empty());
        self.refuse(
            Span::empty(),
            &[
                (!query.locks.is_empty(), "locking with FOR UPDATE or FOR SHARE"),
                (query.for_clause.is_some(), "FOR XML, FOR JSON or FOR BROWSE"),
                (order.is_some_and(|it| matches!(it.kind, OrderByKind::All(_))), "ORDER BY ALL"),
                (order.is_some_and(|it| it.interpolate.is_some()), "INTERPOLATE"),
                (limit_by, "LIMIT … BY"),
            ],
        )
    }

    fn pre_visit_select(&mut self, select: &Select) -> ControlFlow<Error> {
        let (GroupByExpr::All(modifiers) | GroupByExpr::Expressions(_, modifiers)) =
            &select.group_by;
        let string_alias = |item: &SelectItem| match item {
            SelectItem::ExprWithAlias { alias, .. } => is_string(alias),
            _ => false,
        };
        self.refuse(
            select.select_token.0.span,
            &[
                (select.into.is_some(), "SELECT INTO"),
                (select.flavor != SelectFlavor::Standard, "FROM before SELECT"),
                (!modifiers.is_empty(), "a modifier after GROUP BY"),
                (select.projection.iter().any(string_alias), STRING_AS_NAME),
            ],
        )
    }

    fn pre_visit_table_factor(&mut self, factor: &TableFactor) -> ControlFlow<Error> {
        self.relations += 1;
        if self.relations > MAX_RELATIONS {
            return ControlFlow::Break(too_complex(format_args!(
                "more than {MAX_RELATIONS} items in FROM clauses"
            )));
        }
        // Reading a window call here, though the planner will again, gives its errors a position.
        let window = WindowCall::parts(factor).map(|(function, ..)| function.span);
        if let Some(span) = window
            && let Err(error) = WindowCall::parse(factor)
        {
            return ControlFlow::Break(locate(self.script, error, span));
        }
        let refuse = |name| self.refuse(Span::empty(), &[(true, name)]);
        match factor {
            TableFactor::Table {
                name,
                alias,
                with_hints,
                with_ordinality,
                sample,
                version,
                args,
                ..
            } => {
                let mut parts = name.0.iter().filter_map(|part| part.as_ident()).peekable();
                self.refuse(
                    parts.peek().map_or(Span::empty(), |first| first.span),
                    &[
                        (parts.any(is_string), STRING_AS_NAME),
                        (sample.is_some(), "TABLESAMPLE"),
                        (
                            version.as_ref().is_some_and(|v| args.is_some() || !is_proctime(v)),
                            "FOR SYSTEM_TIME AS OF anything but PROCTIME()",
                        ),
                        (!with_hints.is_empty(), "WITH (…) after a relation in FROM"),
                        (*with_ordinality && window.is_some(), "WITH ORDINALITY on a window"),
                    ],
                )?;
                self.alias(alias.as_ref())
            }
            TableFactor::Derived { sample: Some(_), .. } => refuse("TABLESAMPLE"),
            TableFactor::TableFunction { .. } if window.is_none() => {
                refuse("TABLE(…) around anything but a window function")
            }
            TableFactor::UNNEST { with_offset: true, .. } => refuse("WITH OFFSET"),
            TableFactor::Derived { alias, .. }
            | TableFactor::TableFunction { alias, .. }
            | TableFactor::Function { alias, .. }
            | TableFactor::UNNEST { alias, .. }
            | TableFactor::NestedJoin { alias, .. } => self.alias(alias.as_ref()),
            TableFactor::Pivot { .. } => refuse("PIVOT"),
            TableFactor::Unpivot { .. } => refuse("UNPIVOT"),
            TableFactor::MatchRecognize { .. } => refuse("MATCH_RECOGNIZE"),
            TableFactor::JsonTable { .. } => refuse("JSON_TABLE"),
            TableFactor::OpenJsonTable { .. } => refuse("OPENJSON"),
            TableFactor::XmlTable { .. } => refuse("XMLTABLE"),
            TableFactor::SemanticView { .. } => refuse("SEMANTIC_VIEW"),
        }
    }

    fn pre_visit_expr(&mut self, expr: &Expr) -> ControlFlow<Error> {
        let Expr::Function(function) = expr else { return ControlFlow::Continue(()) };
        let parameters = !matches!(function.parameters, FunctionArguments::None);
        self.refuse(Span::empty(), &[(parameters, "a second argument list")])
    }
}

fn is_proctime(version: &sqlparser::ast::TableVersion) -> bool {
    version.to_string().trim().eq_ignore_ascii_case("FOR SYSTEM_TIME AS OF PROCTIME()")
}

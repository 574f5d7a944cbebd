//! `SHOW` and `EXPLAIN`: statements whose rows are a few lines of text.

use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch, StringArray};
use arrow::datatypes::{Schema, SchemaRef};
use freshet_sql::{
    CreateView, Listing, ObjectKind, Privilege, RelationKind, Statement, StatementKind,
};
use freshet_types::{Error, Result, SqlState, SqlType};
use sqlparser::ast::{self, Ident, ObjectName, Spanned};

use super::Session;
use super::settings::{Settings, unrecognized};
use crate::outcome::{Outcome, Rows, Tag};

const LISTING: [&str; 1] = ["name"];
const CREATE: [&str; 2] = ["name", "create_sql"];
const PLAN: [&str; 1] = ["QUERY PLAN"];
const SETTINGS: [&str; 2] = ["name", "setting"];

/// The columns that a statement of this `kind` returns, if it is one of this module's.
pub(super) fn schema(kind: &StatementKind) -> Option<SchemaRef> {
    match kind {
        StatementKind::Show(_) => Some(text_schema(&LISTING)),
        StatementKind::ShowCreate { .. } => Some(text_schema(&CREATE)),
        StatementKind::ExplainView(_) | StatementKind::ExplainCreateView(_) => Some(plan_schema()),
        StatementKind::Sql(sql) => match sql.as_ref() {
            ast::Statement::ShowVariable { variable } => {
                Some(match setting_name(variable).as_str() {
                    "all" => text_schema(&SETTINGS),
                    name => text_schema(&[Settings::spelling(name)]),
                })
            }
            _ => None,
        },
        _ => None,
    }
}

/// The one column of `EXPLAIN`.
pub(super) fn plan_schema() -> SchemaRef {
    text_schema(&PLAN)
}

/// The outcome of an `EXPLAIN`.
pub(super) fn plan(lines: Vec<String>) -> Result<Outcome> {
    text_rows("EXPLAIN", PLAN, lines.into_iter().map(|line| [line]).collect())
}

impl Session {
    pub(super) fn show_listing(&self, listing: Listing) -> Result<Outcome> {
        let (catalog, standing) = (self.catalog(), self.standing());
        let mut listed = catalog.list(listing);
        listed.retain(|relation| Privilege::ALL.iter().any(|it| standing.allows(relation, *it)));
        let names = listed.into_iter().map(|relation| [relation.name.to_string()]);
        text_rows("SHOW", LISTING, names.collect())
    }

    pub(super) fn show_create(
        &self,
        statement: &Statement,
        kind: ObjectKind,
        name: &ObjectName,
    ) -> Result<Outcome> {
        let (name, text) = (self.catalog().show_create(kind, name, &self.standing().search_path))
            .map_err(|error| statement.locate(error, name.span()))?;
        text_rows("SHOW", CREATE, vec![[name.to_string(), text]])
    }

    pub(super) fn show_setting(&self, words: &[Ident]) -> Result<Outcome> {
        let (name, facts) = (setting_name(words), self.standing().facts.clone());
        let value = |name: &str| facts.settings.get(name).cloned();
        if name == "all" {
            let row = |name: &str| Some([name.to_owned(), value(&name.to_ascii_lowercase())?]);
            return text_rows("SHOW", SETTINGS, Settings::names().filter_map(row).collect());
        }
        let value = value(&name).ok_or_else(|| unrecognized(&name))?;
        text_rows("SHOW", [Settings::spelling(&name)], vec![[value]])
    }

    pub(super) fn explain_view(&self, statement: &Statement, name: &ObjectName) -> Result<Outcome> {
        let catalog = self.catalog();
        let relation = (catalog.resolve_any(name, &self.standing().search_path))
            .map_err(|error| statement.locate(error, name.span()))?;
        let RelationKind::View(view) = &relation.kind else {
            let message = format!("\"{}\" is not a materialized view", relation.name);
            let error = Error::new(SqlState::WRONG_OBJECT_TYPE, message)
                .with_hint("It has no operators of its own. EXPLAIN a SELECT from it instead.");
            return Err(statement.locate(error, name.span()));
        };
        plan(view.plan.explain(&catalog))
    }

    pub(super) fn explain_create_view(
        &self,
        statement: &Statement,
        view: &CreateView,
    ) -> Result<Outcome> {
        let (catalog, planner) = (self.catalog(), &self.database.engine.planner);
        let view = catalog.plan_view(view, statement, planner, &self.standing().search_path)?;
        plan(view.explain(&catalog))
    }
}

/// The parameter that the words after `SHOW` name.
fn setting_name(words: &[Ident]) -> String {
    let words: Vec<_> = words.iter().map(|word| word.value.to_ascii_lowercase()).collect();
    match words.join(".").as_str() {
        "time.zone" => "timezone",
        "transaction.isolation.level" => "transaction_isolation",
        "session.authorization" => "session_authorization",
        name => name,
    }
    .to_owned()
}

fn text_schema(names: &[&str]) -> SchemaRef {
    let fields = names.iter().map(|name| SqlType::Text.field(*name, false));
    Arc::new(Schema::new(fields.collect::<Vec<_>>()))
}

fn text_rows<const N: usize>(
    command: &'static str,
    names: [&str; N],
    rows: Vec<[String; N]>,
) -> Result<Outcome> {
    let column = |at: usize| -> ArrayRef {
        Arc::new(StringArray::from_iter_values(rows.iter().map(|row| &row[at])))
    };
    let rows = RecordBatch::try_new(text_schema(&names), (0..N).map(column).collect())?;
    Ok(Outcome::Rows(Rows::ready(Tag::new(command), rows)))
}

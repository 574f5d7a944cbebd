//! Putting cases to both servers.

use std::collections::BTreeSet;
use std::fmt;

use freshet_harness::{Connection, describe};
use postgres::SimpleQueryMessage;

use super::case::Case;

/// What a server makes of a query of one column.
#[derive(Clone)]
enum Answer {
    Rows { name: String, ty: String, values: Vec<String> },
    Error { state: String, message: String },
}

/// The form in which answers are compared, and listed in the files.
impl fmt::Display for Answer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Rows { name, ty, values } => write!(f, "{name} {ty} {}", values.join(" ")),
            Self::Error { state, .. } => f.write_str(state),
        }
    }
}

impl From<postgres::Error> for Answer {
    fn from(error: postgres::Error) -> Self {
        let error = error.as_db_error().unwrap_or_else(|| panic!("{}", describe(&error)));
        Self::Error { state: error.code().code().into(), message: error.message().into() }
    }
}

/// The answer in each column of a query.
fn try_ask(connection: &mut Connection, query: &str) -> Result<Vec<Answer>, postgres::Error> {
    let (statement, messages) = (connection.prepare(query)?, connection.simple_query(query)?);
    let answers = statement.columns().iter().enumerate().map(|(at, column)| {
        let values = messages.iter().filter_map(|message| match message {
            SimpleQueryMessage::Row(row) => Some(row.get(at)),
            _ => None,
        });
        let shown = |text: &str| format!("'{}'", text.replace('\n', "\\n"));
        let values = values.map(|value| value.map_or("NULL".into(), shown)).collect();
        Answer::Rows { name: column.name().into(), ty: column.type_().name().into(), values }
    });
    Ok(answers.collect())
}

fn ask(connection: &mut Connection, query: &str) -> Answer {
    try_ask(connection, query).map_or_else(Answer::from, |mut columns| columns.remove(0))
}

/// A connection to each server.
pub struct Servers {
    postgres: Connection,
    freshet: Connection,
    /// How many relations have been named.
    names: usize,
    failures: Vec<String>,
}

impl Servers {
    pub fn new(postgres: Connection, mut freshet: Connection) -> Self {
        freshet.run("CREATE TABLE one (n INT); INSERT INTO one VALUES (1)");
        Self { postgres, freshet, names: 0, failures: Vec::new() }
    }

    /// Computes `cases` in all three ways, and describes each disagreement.
    pub fn compare(&mut self, cases: &[Case], zone: &str) -> Vec<String> {
        let mut operands = Vec::new();
        let over_columns: Vec<_> = cases.iter().map(|it| it.over_columns(&mut operands)).collect();
        let (table, columns) = (self.name(), select_list(&operands));
        let set_zone = format!("SET TimeZone = '{zone}'");
        self.postgres.run(&set_zone);
        self.freshet.run(&set_zone);
        if !operands.is_empty() {
            self.postgres.run(&format!("CREATE TABLE {table} AS SELECT {columns}"));
            self.freshet.run(&format!("CREATE VIEW {table} AS SELECT {columns} FROM one"));
        }

        let mut single_values = Vec::new();
        for (case, over_columns) in cases.iter().zip(over_columns) {
            let mut unseen: BTreeSet<_> = case.differences.iter().collect();
            self.query(case, &format!("SELECT {}", case.with_constants()), &mut unseen);
            if let Some(expression) = over_columns {
                match self.query(case, &format!("SELECT {expression} FROM {table}"), &mut unseen) {
                    answer if matches!(&answer, Answer::Rows { values, .. } if values.len() == 1) =>
                    {
                        single_values.push((case, expression, answer));
                    }
                    answer => self.view(&table, &[(case, expression, answer)]),
                }
            }
            let gone = unseen.iter().map(|it| format!("{}: no longer differs as {it}", case.place));
            self.failures.extend(gone);
        }
        if !single_values.is_empty() {
            self.view(&table, &single_values);
        }
        self.failures.drain(..).map(|failure| format!("[{zone}] {failure}")).collect()
    }

    fn name(&mut self) -> String {
        self.names += 1;
        format!("r{}", self.names)
    }

    /// Compares the answers to one query, and gives Freshet's.
    fn query(&mut self, case: &Case, query: &str, unseen: &mut BTreeSet<&String>) -> Answer {
        let (expected, actual) = (ask(&mut self.postgres, query), ask(&mut self.freshet, query));
        let shown = actual.to_string();
        if shown != expected.to_string() {
            unseen.remove(&shown);
            if !case.differences.contains(&shown) {
                self.fail(case, query, &expected, &actual);
            }
        }
        actual
    }

    /// Holds one view of all the expressions to the answers that queries gave.
    fn view(&mut self, table: &str, cases: &[(&Case, String, Answer)]) {
        let (view, list) = (self.name(), select_list(cases.iter().map(|(_, it, _)| it)));
        let created = self
            .freshet
            .batch_execute(&format!("CREATE VIEW {view} AS SELECT {list} FROM {table}"));
        let read = created.and_then(|()| try_ask(&mut self.freshet, &format!("TABLE {view}")));
        let columns = read.unwrap_or_else(|error| vec![error.into(); cases.len()]);
        for ((case, expression, expected), actual) in cases.iter().zip(&columns) {
            let agrees = match (expected, actual) {
                (Answer::Rows { ty, values, .. }, Answer::Rows { ty: own, values: held, .. }) => {
                    ty == own && sorted(values) == sorted(held)
                }
                (Answer::Error { state, .. }, Answer::Error { state: own, .. }) => state == own,
                (Answer::Error { message, .. }, Answer::Rows { values, .. }) => {
                    let rejected = "SELECT detail FROM freshet.rejected_rows WHERE relation";
                    let details = self.freshet.lines(&format!("{rejected} = '{view}'"));
                    values.is_empty() && details.iter().any(|detail| detail.contains(message))
                }
                _ => false,
            };
            if !agrees {
                self.fail(case, &format!("a view of {expression}"), expected, actual);
            }
        }
    }

    fn fail(&mut self, case: &Case, what: &str, expected: &Answer, actual: &Answer) {
        let [expected, actual] = [expected, actual].map(|answer| match answer {
            Answer::Error { message, .. } => format!("{answer} ({message})"),
            Answer::Rows { .. } => answer.to_string(),
        });
        let place = &case.place;
        self.failures.push(format!("{place}: {what}\n  expected {expected}\n       got {actual}"));
    }
}

fn select_list<'a>(expressions: impl IntoIterator<Item = &'a String>) -> String {
    let items = expressions.into_iter().enumerate().map(|(at, it)| format!("{it} AS c{at}"));
    items.collect::<Vec<_>>().join(", ")
}

/// A view holds its rows in no order.
fn sorted(values: &[String]) -> Vec<&String> {
    let mut values: Vec<_> = values.iter().collect();
    values.sort();
    values
}

//! Runs sqllogictest scripts over the wire, each on a server of its own.
//!
//! A record's SQL is sent as one query string. Values are compared in PostgreSQL's text form, with
//! `NULL` for NULL and `(empty)` for the empty string. `connection NAME` sends the next record on
//! another connection. An error reads as [`describe`] puts it, so `statement error (42P01)` checks
//! the SQLSTATE and `statement error 0A000.*ORDER BY` checks the wording too.
//!
//! In place of SQL, a record may hold:
//!
//! | Text | Effect |
//! |---|---|
//! | `\restart` | Stops the server with SIGTERM and starts it again; connections are opened anew |
//! | `\crash` | The same with SIGKILL |
//! | `\notices` | A row `SEVERITY message` for each notice of this connection's previous record |
//! | `\columns QUERY` | A row `name type` for each column of the query |
//! | `COPY … FROM STDIN`, data lines, `\.` | Copies the lines in |
//! | `COPY … TO STDOUT` | A row for each line |

use std::fmt::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use postgres::SimpleQueryMessage;
use sqllogictest::{DB, DBOutput, DefaultColumnType, QueryExpect, Record, RecordOutput, Runner};

use crate::connection::text_values;
use crate::{Connection, Server, describe};

/// A script goes on after a wrong answer, up to this many: later ones mostly follow from them.
const MAX_FAILURES: usize = 8;

type Output = DBOutput<DefaultColumnType>;

/// The `.slt` files of a directory, in name order.
pub fn scripts(directory: &Path) -> Vec<PathBuf> {
    let entries = std::fs::read_dir(directory).expect("a directory of scripts");
    let mut paths: Vec<_> = entries.map(|entry| entry.expect("a directory entry").path()).collect();
    paths.retain(|path| path.extension().is_some_and(|extension| extension == "slt"));
    paths.sort();
    paths
}

/// Runs a script on a new server, and describes the records that did not give what they expect.
pub fn run(binary: &Path, script: &Path) -> Result<(), String> {
    let server = Arc::new(Mutex::new(Server::start(binary)));
    let mut runner = Runner::new(|| async { Ok(ScriptConnection::new(&server)) });
    let failures: Vec<_> = parse(script)?
        .into_iter()
        .filter_map(|record| runner.run(record).err())
        .map(|failure| failure.display(false).to_string())
        .take(MAX_FAILURES)
        .collect();
    if failures.is_empty() {
        return Ok(());
    }
    let log = server.lock().expect("the server").log();
    Err(format!("{}\nthe server's log:\n{log}", failures.join("\n")))
}

/// Runs a script on a new server, and returns its text with each query's rows as they are now.
/// Unlike the comparison in [`run`], this keeps indentation, which is the shape of a plan.
pub fn rewrite(binary: &Path, script: &Path) -> Result<String, String> {
    let server = Arc::new(Mutex::new(Server::start(binary)));
    let mut runner = Runner::new(|| async { Ok(ScriptConnection::new(&server)) });
    runner.with_validator(|_, _, _| true);
    let mut text = String::new();
    for mut record in parse(script)? {
        let output =
            runner.run(record.clone()).map_err(|error| error.display(false).to_string())?;
        if let Record::Query { expected: QueryExpect::Results { results, .. }, .. } = &mut record
            && let RecordOutput::Query { rows, .. } = output
        {
            *results = rows.iter().map(|row| row.join(" ").trim_end().to_owned()).collect();
        }
        writeln!(text, "{record}").expect("writing to a string");
    }
    Ok(format!("{}\n", text.trim_end()))
}

fn parse(script: &Path) -> Result<Vec<Record<DefaultColumnType>>, String> {
    sqllogictest::parse_file(script).map_err(|error| error.to_string())
}

/// One of a script's named connections, which follows the server through its restarts.
struct ScriptConnection {
    server: Arc<Mutex<Server>>,
    /// The connection, and the id of the process it leads to.
    open: Option<(Connection, u32)>,
}

impl ScriptConnection {
    fn new(server: &Arc<Mutex<Server>>) -> ScriptConnection {
        ScriptConnection { server: Arc::clone(server), open: None }
    }

    fn connection(&mut self) -> Result<&mut Connection, postgres::Error> {
        let server = self.server.lock().expect("the server");
        let open = match self.open.take() {
            Some(open) if open.1 == server.pid() => open,
            _ => (Connection::open(server.port())?, server.pid()),
        };
        Ok(&mut self.open.insert(open).0)
    }

    fn restart(&mut self, how: fn(&mut Server)) -> Output {
        how(&mut self.server.lock().expect("the server"));
        DBOutput::StatementComplete(0)
    }
}

impl DB for ScriptConnection {
    type Error = Failure;
    type ColumnType = DefaultColumnType;

    fn run(&mut self, text: &str) -> Result<Output, Failure> {
        match text.trim() {
            r"\restart" => Ok(self.restart(Server::restart)),
            r"\crash" => Ok(self.restart(Server::crash_and_restart)),
            _ => self.connection().and_then(|connection| send(connection, text)).map_err(Failure),
        }
    }

    fn error_sql_state(failure: &Failure) -> Option<String> {
        failure.0.code().map(|state| state.code().to_owned())
    }
}

fn send(connection: &mut Connection, text: &str) -> Result<Output, postgres::Error> {
    let notices = connection.take_notices();
    if text.trim() == r"\notices" {
        return Ok(table(notices.iter().map(|n| vec![n.severity().into(), n.message().into()])));
    }
    if let Some(query) = text.strip_prefix(r"\columns") {
        let statement = connection.prepare(query)?;
        let columns = statement.columns().iter();
        return Ok(table(columns.map(|c| vec![c.name().into(), c.type_().name().into()])));
    }
    if let Some((copy, data)) = text.strip_suffix(r"\.").and_then(|text| text.split_once('\n')) {
        return connection.try_copy_from(copy, data).map(DBOutput::StatementComplete);
    }
    if text.starts_with("COPY") && text.contains("TO STDOUT") {
        return Ok(table(connection.try_copy_to(text)?.lines().map(|line| vec![line.into()])));
    }
    let mut rows = None;
    let mut count = 0;
    for message in connection.simple_query(text)? {
        match message {
            SimpleQueryMessage::RowDescription(_) => rows = rows.or(Some(Vec::new())),
            SimpleQueryMessage::Row(row) => rows.get_or_insert_default().push(text_values(&row)),
            SimpleQueryMessage::CommandComplete(rows) => count = rows,
            _ => {}
        }
    }
    Ok(rows.map_or(DBOutput::StatementComplete(count), table))
}

fn table(rows: impl IntoIterator<Item = Vec<String>>) -> Output {
    let mut rows: Vec<_> = rows.into_iter().collect();
    for value in rows.iter_mut().flatten().filter(|value| value.is_empty()) {
        value.push_str("(empty)");
    }
    let types = vec![DefaultColumnType::Any; rows.first().map_or(0, Vec::len)];
    DBOutput::Rows { types, rows }
}

/// An error as scripts match it.
#[derive(Debug)]
struct Failure(postgres::Error);

impl fmt::Display for Failure {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&describe(&self.0))
    }
}

impl std::error::Error for Failure {}

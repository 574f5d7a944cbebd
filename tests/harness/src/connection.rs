//! A client connection that keeps the notices it is sent and reads results as text.

use std::io::{Read, Write};
use std::ops::{Deref, DerefMut};
use std::sync::mpsc::{self, Receiver};

use postgres::error::DbError;
use postgres::{Client, Config, Error, NoTls, SimpleQueryMessage, SimpleQueryRow};

/// A connection to a server. It dereferences to the [`Client`] for everything not offered here.
///
/// Methods without `try_` panic on an error, quoting the statement.
pub struct Connection {
    client: Client,
    notices: Receiver<DbError>,
}

impl Connection {
    /// Connects to the server on this loopback port.
    pub fn open(port: u16) -> Result<Connection, Error> {
        Connection::open_database(port, "freshet")
    }

    /// Like [`Connection::open`], as `user`.
    pub fn open_as(port: u16, user: &str, password: Option<&str>) -> Result<Connection, Error> {
        let mut config = Config::new();
        if let Some(password) = password {
            config.password(password);
        }
        Connection::open_with(config.port(port).user(user).dbname("freshet"))
    }

    pub(crate) fn open_database(port: u16, database: &str) -> Result<Connection, Error> {
        Connection::open_with(Config::new().port(port).user("freshet").dbname(database))
    }

    fn open_with(config: &mut Config) -> Result<Connection, Error> {
        let (sender, notices) = mpsc::channel();
        config.host("127.0.0.1").notice_callback(move |notice| drop(sender.send(notice)));
        Ok(Connection { client: config.connect(NoTls)?, notices })
    }

    /// Runs one or more statements as one query string.
    #[track_caller]
    pub fn run(&mut self, sql: &str) {
        succeed(sql, self.client.batch_execute(sql));
    }

    /// The rows of a query, each value in its text form and NULL as `NULL`.
    pub fn try_rows(&mut self, sql: &str) -> Result<Vec<Vec<String>>, Error> {
        let messages = self.client.simple_query(sql)?;
        let rows = messages.iter().filter_map(|message| match message {
            SimpleQueryMessage::Row(row) => Some(text_values(row)),
            _ => None,
        });
        Ok(rows.collect())
    }

    /// The rows of a query, as [`Connection::try_rows`] gives them.
    #[track_caller]
    pub fn rows(&mut self, sql: &str) -> Vec<Vec<String>> {
        succeed(sql, self.try_rows(sql))
    }

    /// The rows of a query, each with its values joined by `|`.
    #[track_caller]
    pub fn lines(&mut self, sql: &str) -> Vec<String> {
        self.rows(sql).iter().map(|row| row.join("|")).collect()
    }

    /// The rows of a query in a form that compares with PostgreSQL's: sorted, their values joined
    /// by `|`, and numbers without trailing zeros, since there each has a scale of its own.
    pub fn try_multiset(&mut self, sql: &str) -> Result<Vec<String>, Error> {
        let line = |row: &Vec<String>| {
            row.iter().map(|value| without_trailing_zeros(value)).collect::<Vec<_>>().join("|")
        };
        let mut lines: Vec<_> = self.try_rows(sql)?.iter().map(line).collect();
        lines.sort();
        Ok(lines)
    }

    /// The rows of a query, as [`Connection::try_multiset`] gives them.
    #[track_caller]
    pub fn multiset(&mut self, sql: &str) -> Vec<String> {
        succeed(sql, self.try_multiset(sql))
    }

    /// The only row of a query, with its values joined by `|`.
    #[track_caller]
    pub fn value(&mut self, sql: &str) -> String {
        let mut lines = self.lines(sql);
        assert!(lines.len() == 1, "expected one row, got {lines:?}\n{sql}");
        lines.remove(0)
    }

    /// The only value of a query, as an integer.
    #[track_caller]
    pub fn integer(&mut self, sql: &str) -> i64 {
        let value = self.value(sql);
        let Ok(integer) = value.parse() else { panic!("expected an integer, got {value}\n{sql}") };
        integer
    }

    /// The error that the server answers `sql` with.
    #[track_caller]
    pub fn error(&mut self, sql: &str) -> DbError {
        let Err(error) = self.client.batch_execute(sql) else { panic!("no error from\n{sql}") };
        let Some(answer) = error.as_db_error() else { panic!("{}\n{sql}", describe(&error)) };
        answer.clone()
    }

    /// Runs a `COPY … FROM STDIN` with this data, and returns the number of rows copied.
    pub fn try_copy_from(&mut self, sql: &str, data: impl AsRef<[u8]>) -> Result<u64, Error> {
        let mut writer = self.client.copy_in(sql)?;
        // A write fails only when the copy has, and `finish` has the reason.
        let written = writer.write_all(data.as_ref());
        let rows = writer.finish()?;
        written.expect("a copy that finished took all its data");
        Ok(rows)
    }

    /// Runs a `COPY … FROM STDIN` with this data, and returns the number of rows copied.
    #[track_caller]
    pub fn copy_from(&mut self, sql: &str, data: impl AsRef<[u8]>) -> u64 {
        succeed(sql, self.try_copy_from(sql, data))
    }

    /// All the output of a `COPY … TO STDOUT` in a text format.
    pub fn try_copy_to(&mut self, sql: &str) -> Result<String, Error> {
        let mut output = String::new();
        match self.client.copy_out(sql)?.read_to_string(&mut output) {
            Ok(_) => Ok(output),
            Err(error) => Err(error.downcast().expect("the output is text")),
        }
    }

    /// The notices and warnings received since the last call.
    pub fn take_notices(&mut self) -> Vec<DbError> {
        self.notices.try_iter().collect()
    }
}

impl Deref for Connection {
    type Target = Client;

    fn deref(&self) -> &Client {
        &self.client
    }
}

impl DerefMut for Connection {
    fn deref_mut(&mut self) -> &mut Client {
        &mut self.client
    }
}

/// An error on one line: `SQLSTATE: message`, then `DETAIL:`, `HINT:` and `CONTEXT:` if it has them.
pub fn describe(error: &Error) -> String {
    let Some(error) = error.as_db_error() else { return format!("{error:?}") };
    let mut line = format!("{}: {}", error.code().code(), error.message());
    let parts = [("DETAIL", error.detail()), ("HINT", error.hint()), ("CONTEXT", error.where_())];
    for (label, text) in parts {
        if let Some(text) = text {
            line += &format!(" {label}: {text}");
        }
    }
    line.replace('\n', " ")
}

pub(crate) fn text_values(row: &SimpleQueryRow) -> Vec<String> {
    (0..row.len()).map(|column| row.get(column).unwrap_or("NULL").to_owned()).collect()
}

fn without_trailing_zeros(value: &str) -> &str {
    let is_decimal = value.contains('.')
        && value.bytes().all(|byte| byte.is_ascii_digit() || matches!(byte, b'-' | b'.'));
    if is_decimal { value.trim_end_matches('0').trim_end_matches('.') } else { value }
}

#[track_caller]
fn succeed<T>(sql: &str, result: Result<T, Error>) -> T {
    match result {
        Ok(value) => value,
        Err(error) => panic!("{}\n{sql:.2000}", describe(&error)),
    }
}

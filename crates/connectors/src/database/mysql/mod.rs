//! MySQL and MariaDB. Rows travel through prepared statements, whose binary values are exact where
//! the text of a `FLOAT` is not. Every session is in UTC.

mod catalog;
mod read;
mod write;

use std::collections::HashMap;

use arrow::array::RecordBatch;
use async_trait::async_trait;
use freshet_types::{Error, Result, SqlType};
use mysql_async::prelude::{FromRow, Queryable};
use mysql_async::{Conn, DriverError, Opts, OptsBuilder, Params, Row, SslOpts, Statement};

use super::dialect::{Dialect, Verb};
use super::endpoint::{Access, Client, Endpoint, answered, bad_url, disconnected};
use super::load::Load;
use super::mapping::Mapping;
use super::table::{Table, TableName};
use super::tls::Mode;

const READING: &str = "SET SESSION TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY";

/// Makes errors of what would be warnings. The division is for [`write`]'s check of keys.
const WRITING: &str = "SET sql_safe_updates = 0, sql_mode = \
    'STRICT_ALL_TABLES,ERROR_FOR_DIVISION_BY_ZERO,NO_AUTO_VALUE_ON_ZERO,NO_ENGINE_SUBSTITUTION'";

pub(super) struct Mysql {
    connection: Conn,
    /// For each verb and number of rows.
    statements: HashMap<(Verb, usize), Statement>,
    max_packet_bytes: usize,
    /// How many seconds a transaction may be silent for.
    silence: u64,
}

fn options(endpoint: &Endpoint) -> Result<Opts> {
    Opts::from_url(&endpoint.url)
        .map_err(|error| bad_url(&error, "mysql://user@host:3306/database"))
}

async fn open(endpoint: &Endpoint) -> Result<Conn> {
    let given = options(endpoint)?;
    let unchecked = SslOpts::default().with_danger_accept_invalid_certs(true);
    let (tls, is_optional) = match (endpoint.tls.mode, given.ssl_opts()) {
        (None, Some(own)) => (Some(own.clone()), false),
        (Some(Mode::Disable), _) => (None, false),
        (None | Some(Mode::Prefer), _) => (Some(unchecked), true),
        (Some(Mode::Require), _) => (Some(unchecked), false),
        (Some(Mode::Verify), _) => {
            let roots = endpoint.tls.roots()?.iter().map(|root| root.to_vec().into()).collect();
            let tls = SslOpts::default().with_disable_built_in_roots(true).with_root_certs(roots);
            (Some(tls), false)
        }
    };
    let password = endpoint.password.as_deref().or(given.pass()).map(str::to_owned);
    let builder = OptsBuilder::from_opts(given)
        .pass(password)
        .prefer_socket(false)
        .client_found_rows(true)
        .stmt_cache_size(0);
    match Conn::new(builder.clone().ssl_opts(tls)).await {
        Err(mysql_async::Error::Driver(DriverError::NoClientSslFlagFromServer)) if is_optional => {
            Conn::new(builder).await.map_err(ours)
        }
        opened => opened.map_err(ours),
    }
}

#[async_trait]
impl Client for Mysql {
    const SYSTEM: &'static str = "MySQL";

    fn check(endpoint: &Endpoint) -> Result<()> {
        options(endpoint).map(drop)
    }

    async fn connect(endpoint: &Endpoint, access: Access) -> Result<Self> {
        let mut connection = open(endpoint).await?;
        let facts = "SELECT version(), @@max_allowed_packet";
        let facts: Vec<(String, usize)> = rows(&mut connection, facts, Params::Empty).await?;
        let (version, max_packet_bytes) = facts.into_iter().next().unwrap_or_default();
        // The server must give up when we do, or abandoned statements would pile up there.
        let seconds = endpoint.timeout.as_secs() + 1;
        let limit = if version.contains("MariaDB") {
            format!("max_statement_time = {seconds}")
        } else {
            format!("max_execution_time = {}", seconds * 1000)
        };
        let settings = format!(
            "SET NAMES utf8mb4, time_zone = '+00:00', autocommit = 1, sql_select_limit = {}, \
             lock_wait_timeout = {seconds}, innodb_lock_wait_timeout = {seconds}, {limit}",
            u64::MAX
        );
        for statement in [settings.as_str(), if access == Access::Read { READING } else { WRITING }]
        {
            connection.query_drop(statement).await.map_err(ours)?;
        }
        let silence = endpoint.silence().as_secs();
        Ok(Self { connection, statements: HashMap::new(), max_packet_bytes, silence })
    }
}

#[async_trait]
impl Dialect for Mysql {
    fn quote(name: &str) -> String {
        format!("`{}`", name.replace('`', "``"))
    }

    async fn columns_of(&mut self, query: &str) -> Result<Vec<String>> {
        let statement = self.connection.prep(query).await.map_err(ours)?;
        let names = statement.columns().iter().map(|it| it.name_str().into_owned()).collect();
        self.connection.close(statement).await.map_err(ours)?;
        Ok(names)
    }

    async fn select(&mut self, query: &str, places: &[usize], load: &mut Load) -> Result<()> {
        let statement = self.connection.prep(query).await.map_err(ours)?;
        read::read(&mut self.connection, &statement, places, load).await?;
        self.connection.close(statement).await.map_err(ours)
    }

    async fn execute(&mut self, statement: &str) -> Result<u64> {
        self.connection.query_drop(statement).await.map_err(ours)?;
        Ok(self.connection.affected_rows())
    }

    async fn pair(&mut self, query: &str) -> Result<Option<(i64, i64)>> {
        Ok(rows(&mut self.connection, query, Params::Empty).await?.pop())
    }

    async fn describe(&mut self, table: &TableName) -> Result<Option<Table>> {
        catalog::describe(&mut self.connection, table).await
    }

    async fn create(
        &mut self,
        table: &TableName,
        columns: &[(&str, SqlType)],
        key: &[usize],
    ) -> Result<()> {
        catalog::create(&mut self.connection, table, columns, key).await
    }

    async fn begin(&mut self) -> Result<()> {
        let begin = format!("SET wait_timeout = {}; START TRANSACTION", self.silence);
        self.connection.query_drop(begin).await.map_err(ours)
    }

    async fn commit(&mut self) -> Result<()> {
        let commit = "COMMIT AND NO CHAIN NO RELEASE; SET wait_timeout = DEFAULT";
        self.connection.query_drop(commit).await.map_err(ours)
    }

    fn rows_at_once(mapping: &Mapping, verb: Verb, waiting: usize) -> usize {
        write::rows_at_once(mapping, verb, waiting)
    }

    async fn write(&mut self, mapping: &Mapping, verb: Verb, rows: &RecordBatch) -> Result<()> {
        let values = write::values(mapping, verb, rows, self.max_packet_bytes)?;
        let shape = (verb, rows.num_rows());
        if !self.statements.contains_key(&shape) {
            let text = write::statement(mapping, verb, rows.num_rows());
            self.statements.insert(shape, self.connection.prep(text).await.map_err(ours)?);
        }
        self.connection.exec_drop(&self.statements[&shape], values).await.map_err(write::failure)
    }
}

/// The whole result of a small query.
async fn rows<T: FromRow>(connection: &mut Conn, query: &str, values: Params) -> Result<Vec<T>> {
    let statement = connection.prep(query).await.map_err(ours)?;
    let rows: Vec<Row> = connection.exec(&statement, values).await.map_err(ours)?;
    connection.close(statement).await.map_err(ours)?;
    let typed = rows.into_iter().map(T::from_row_opt).collect::<Result<_, _>>();
    typed.map_err(|error| answered(Mysql::SYSTEM, "", &error.to_string()))
}

fn ours(error: mysql_async::Error) -> Error {
    let answer = match &error {
        mysql_async::Error::Server(answer) => answer,
        other => {
            let causes =
                std::iter::successors(Some(other as &dyn std::error::Error), |it| it.source());
            return disconnected(Mysql::SYSTEM, causes.last().unwrap_or(other));
        }
    };
    let code = match (answer.code, answer.state.as_str()) {
        (_, "42S02") => "42P01",
        (_, "42S22") => "42703",
        // Errors about a value that have no class of their own: truncated, in the wrong character
        // set, for no partition, against a CHECK, or signalled by a trigger.
        (1265 | 1267 | 1270 | 1271 | 1300 | 1366 | 1526 | 1644 | 3819 | 3988, _) => "22000",
        // The server has closed the connection, as idle or by KILL.
        (1927 | 4031, _) => "08006",
        (_, state) => state,
    };
    answered(Mysql::SYSTEM, code, &answer.message)
}

//! PostgreSQL. Values travel in their text forms, which are also ours, so none is converted.

mod catalog;
mod write;

use std::pin::pin;

use arrow::array::RecordBatch;
use async_trait::async_trait;
use freshet_types::{Error, Result, SqlType};
use futures::TryStreamExt;
use tokio::task::JoinSet;
use tokio_postgres::config::SslMode;
use tokio_postgres::types::Type;
use tokio_postgres::{Config, SimpleQueryMessage};
use tokio_postgres_rustls::MakeRustlsConnect;

use super::dialect::{Dialect, Verb, table_elements};
use super::endpoint::{Access, Client, Endpoint, answered, bad_url, disconnected};
use super::load::Load;
use super::mapping::Mapping;
use super::select::check_names;
use super::sink::blames_a_row;
use super::table::{Table, TableName};
use super::tls::Mode;

/// Makes the text forms the same, whatever the server's own settings are.
const TEXT_FORMS: &str = "SET TimeZone = 'UTC'; SET DateStyle = 'ISO'; \
    SET IntervalStyle = 'postgres'; SET extra_float_digits = 3; SET bytea_output = 'hex'";

/// A commit that is not yet on disk must not be acknowledged. Stricter settings are kept.
const DURABLE: &str = "SELECT set_config('synchronous_commit', 'local', false) \
    WHERE current_setting('synchronous_commit') = 'off'";

/// The most rows in one statement, which bounds its time.
const MAX_STATEMENT_ROWS: usize = 1 << 16;

pub(super) struct Postgres {
    client: tokio_postgres::Client,
    /// Drives the socket, and closes it when dropped even if the server hangs.
    _connection: JoinSet<()>,
}

fn config(endpoint: &Endpoint) -> Result<Config> {
    let parsed = endpoint.url.parse::<Config>();
    let mut config =
        parsed.map_err(|error| bad_url(&error, "postgres://user@host:5432/database"))?;
    if let Some(password) = &endpoint.password {
        config.password(password);
    }
    if config.get_application_name().is_none() {
        config.application_name("freshet");
    }
    if let Some(mode) = endpoint.tls.mode {
        config.ssl_mode(match mode {
            Mode::Disable => SslMode::Disable,
            Mode::Prefer => SslMode::Prefer,
            Mode::Require | Mode::Verify => SslMode::Require,
        });
    }
    Ok(config)
}

#[async_trait]
impl Client for Postgres {
    const SYSTEM: &'static str = "PostgreSQL";

    fn check(endpoint: &Endpoint) -> Result<()> {
        // The other form of address, `host=… password=…`, would not be masked where it is shown.
        if !["postgres://", "postgresql://"].iter().any(|it| endpoint.url.starts_with(it)) {
            let reason = std::io::Error::other("it does not start with postgres://");
            return Err(bad_url(&reason, "postgres://user@host:5432/database"));
        }
        config(endpoint).map(drop)
    }

    async fn connect(endpoint: &Endpoint, access: Access) -> Result<Self> {
        let tls = MakeRustlsConnect::new(endpoint.tls.client_config()?);
        let (client, socket) = config(endpoint)?.connect(tls).await.map_err(ours)?;
        let mut connection = JoinSet::new();
        // The client hears of any error that ends the connection.
        connection.spawn(async move { drop(socket.await) });
        let own = match access {
            Access::Read => "SET default_transaction_read_only = on",
            Access::Write => DURABLE,
        };
        let settings = format!(
            "{TEXT_FORMS}; {own}; SET statement_timeout = {}; \
             SET idle_in_transaction_session_timeout = {}",
            endpoint.timeout.as_millis(),
            endpoint.silence().as_millis(),
        );
        client.batch_execute(&settings).await.map_err(ours)?;
        Ok(Self { client, _connection: connection })
    }
}

#[async_trait]
impl Dialect for Postgres {
    fn quote(name: &str) -> String {
        format!("\"{}\"", name.replace('"', "\"\""))
    }

    async fn columns_of(&mut self, query: &str) -> Result<Vec<String>> {
        let statement = self.client.prepare(query).await.map_err(ours)?;
        Ok(statement.columns().iter().map(|column| column.name().to_owned()).collect())
    }

    async fn select(&mut self, query: &str, places: &[usize], load: &mut Load) -> Result<()> {
        // The padding of a `char(n)` is no part of its value, and PostgreSQL's own casts drop it.
        let statement = self.client.prepare(query).await.map_err(ours)?;
        let is_padded = |place: usize| {
            statement.columns().get(place).is_some_and(|column| *column.type_() == Type::BPCHAR)
        };
        let columns: Vec<_> = places.iter().map(|&place| (place, is_padded(place))).collect();
        let mut messages = pin!(self.client.simple_query_raw(query).await.map_err(ours)?);
        while let Some(message) = messages.try_next().await.map_err(ours)? {
            match message {
                SimpleQueryMessage::RowDescription(columns) => {
                    check_names(load, places, |at| Some(columns.get(at)?.name().as_bytes()))?;
                }
                // The server has checked that its text is UTF-8.
                SimpleQueryMessage::Row(row) => {
                    load.push(columns.iter().map(|&(place, is_padded)| {
                        let text = row.get(place)?;
                        Some(if is_padded { text.trim_end_matches(' ') } else { text }.as_bytes())
                    }))?;
                }
                _ => {}
            }
        }
        Ok(())
    }

    async fn execute(&mut self, statement: &str) -> Result<u64> {
        self.client.execute_typed(statement, &[]).await.map_err(ours)
    }

    async fn pair(&mut self, query: &str) -> Result<Option<(i64, i64)>> {
        let row = self.client.query_typed_opt(query, &[]).await.map_err(ours)?;
        row.map(|row| Ok((row.try_get(0)?, row.try_get(1)?))).transpose().map_err(ours)
    }

    async fn describe(&mut self, table: &TableName) -> Result<Option<Table>> {
        catalog::describe(&self.client, &table.quoted::<Self>()).await.map_err(ours)
    }

    async fn create(
        &mut self,
        table: &TableName,
        columns: &[(&str, SqlType)],
        key: &[usize],
    ) -> Result<()> {
        let name = |ty: &SqlType, in_key: bool| match ty.scalar() {
            // It would take keys that we tell apart, such as `1.0` and `1.00`, for one.
            SqlType::Jsonb if in_key => "text".to_owned(),
            _ => ty.to_string(),
        };
        // Without the lock, one of two sinks that start together fails despite IF NOT EXISTS.
        let statements = format!(
            "SELECT pg_advisory_xact_lock(hashtext('freshet')); CREATE TABLE IF NOT EXISTS {} ({})",
            table.quoted::<Self>(),
            table_elements::<Self>(columns, key, name),
        );
        self.client.batch_execute(&statements).await.map_err(ours)
    }

    async fn begin(&mut self) -> Result<()> {
        // A constraint that waited for the commit could not be traced to its row.
        let begin = "BEGIN ISOLATION LEVEL READ COMMITTED; SET CONSTRAINTS ALL IMMEDIATE";
        self.client.batch_execute(begin).await.map_err(ours)
    }

    async fn commit(&mut self) -> Result<()> {
        self.client.batch_execute("COMMIT").await.map_err(ours)
    }

    fn rows_at_once(_: &Mapping, _: Verb, waiting: usize) -> usize {
        waiting.min(MAX_STATEMENT_ROWS)
    }

    async fn write(&mut self, mapping: &Mapping, verb: Verb, rows: &RecordBatch) -> Result<()> {
        self.client.batch_execute("SAVEPOINT piece").await.map_err(ours)?;
        let written = write::write(&self.client, mapping, verb, rows).await;
        let end = match &written {
            Ok(()) => "RELEASE piece",
            Err(error) if blames_a_row(error) => "ROLLBACK TO piece; RELEASE piece",
            Err(_) => return written,
        };
        self.client.batch_execute(end).await.map_err(ours)?;
        written
    }
}

fn ours(error: tokio_postgres::Error) -> Error {
    let Some(answer) = error.as_db_error() else { return disconnected(Postgres::SYSTEM, &error) };
    let code = match answer.code().code() {
        // A key too large for its index, two keys that the target takes for one, a trigger's RAISE.
        "54000" | "21000" | "P0001" => "22000",
        code => code,
    };
    let error = answered(Postgres::SYSTEM, code, answer.message());
    match answer.detail() {
        Some(detail) => error.with_detail(detail),
        None => error,
    }
}

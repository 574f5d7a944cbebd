//! One query on a server of its own.

use std::path::Path;

use freshet_harness::{Connection, Server};

use super::answer::Answer;
use super::events::Events;
use super::query::Query;
use crate::Result;
use crate::freshet::ingest;
use crate::measure::Usage;

/// How many operators [`Run::busiest_operators`] names.
const BUSIEST: usize = 3;

/// A server that has read all the events through one view.
pub struct Run {
    /// What that took.
    pub usage: Usage,
    query: Query,
    client: Connection,
    _server: Server,
}

impl Run {
    /// Runs `query` with the default settings, but for the number of workers.
    pub fn new(binary: &Path, workers: usize, query: Query, events: &Events) -> Result<Self> {
        let server = Server::start_with(binary, &["--workers", &workers.to_string()]);
        let mut client = server.connect();
        for stream in query.streams() {
            client.batch_execute(&events.create(stream)?)?;
        }
        client.batch_execute(&query.sql()?)?;
        let usage = ingest(&server, &mut client, query.streams(), events.rows(query.streams()))?;
        let rejected = client.try_rows("SELECT detail FROM freshet.rejected_rows LIMIT 1")?;
        if let Some(row) = rejected.first() {
            return Err(format!("{query} set rows aside: {}", row[0]).into());
        }
        Ok(Self { usage, query, client, _server: server })
    }

    /// The rows of the view.
    pub fn answer(&mut self) -> Result<Answer> {
        let select = format!("SELECT * FROM {}", self.query);
        let statement = self.client.prepare(&select)?;
        let columns = statement.columns().iter().map(|it| it.name().to_owned()).collect();
        Ok(Answer { columns, rows: self.client.try_rows(&select)? })
    }

    /// The operators that took longest, longest first, each with its seconds.
    pub fn busiest_operators(&mut self) -> Result<Vec<(String, f64)>> {
        let select = format!(
            "SELECT operator, busy_seconds FROM freshet.operators
             ORDER BY busy_seconds DESC LIMIT {BUSIEST}"
        );
        let rows = self.client.query(&select, &[])?;
        Ok(rows.iter().map(|row| (row.get(0), row.get(1))).collect())
    }
}

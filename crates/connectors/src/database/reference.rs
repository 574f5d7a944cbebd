//! A table that is kept equal to something elsewhere, by reading all of it at intervals.
//!
//! Each refresh becomes one batch, of which the engine commits the difference. One that found what
//! the last one did becomes an empty batch, so an unchanged table costs the commit loop nothing.

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use freshet_types::{Error, Options, Result, SqlState};
use tokio::task::JoinSet;
use tokio::time::Instant;

use super::endpoint::{Access, Client, Endpoint};
use super::load::{Load, Loaded};
use crate::connector::{Open, invalid, take_positive};
use crate::source::{Batch, Edit, Fault, Input, Source, Start};

const DEFAULT_REFRESH: Duration = Duration::from_secs(60);
const MIN_REFRESH: Duration = Duration::from_millis(10);

/// A refresh is held in memory whole, so its size is bounded: by default, and at most.
const DEFAULT_MAX_BYTES: u64 = 256 << 20;
const MAX_BYTES: u64 = 1 << 30;

/// The longest wait after a refresh that failed in the server, and so may have cost it much.
const MAX_RETRY_WAIT: Duration = Duration::from_secs(10);

/// What there is to read on a server.
#[async_trait]
pub(crate) trait Fetch: Send + Sync + 'static {
    type Client: Client;

    /// Reads all the rows, as of one instant.
    async fn fetch(&self, client: &mut Self::Client, input: &Input, max_bytes: u64)
    -> Result<Load>;
}

struct Settings<F> {
    fetch: F,
    endpoint: Endpoint,
    input: Input,
    refresh: Duration,
    max_bytes: u64,
    allow_empty: bool,
}

/// Takes the options that all reference tables have.
pub(crate) fn configure<F: Fetch>(
    fetch: F,
    options: &mut Options,
    input: &Input,
) -> Result<Box<dyn Open>> {
    let system = F::Client::SYSTEM;
    if input.table_key.is_none() {
        return Err(Error::unsupported(format!("{system} cannot feed a stream"))
            .with_hint("Use CREATE TABLE: the rows are read whole, again and again."));
    }
    let settings = Settings {
        fetch,
        endpoint: Endpoint::take::<F::Client>(options)?,
        input: input.clone(),
        refresh: options.take_duration("refresh")?.unwrap_or(DEFAULT_REFRESH),
        max_bytes: take_positive(options, "max_bytes", MAX_BYTES)?.unwrap_or(DEFAULT_MAX_BYTES),
        allow_empty: options.take_bool("allow_empty")?.unwrap_or(true),
    };
    if settings.refresh < MIN_REFRESH {
        return Err(invalid(format!("option \"refresh\" must be at least {MIN_REFRESH:?}")));
    }
    Ok(Box::new(Arc::new(settings)))
}

impl<F: Fetch> Open for Arc<Settings<F>> {
    fn open(&self, _: Start) -> Result<Box<dyn Source>, Fault> {
        Ok(Box::new(Refreshing {
            settings: Arc::clone(self),
            client: None,
            running: JoinSet::new(),
            due: Instant::now(),
            digest: None,
        }))
    }

    fn loads_at_create(&self) -> bool {
        true
    }
}

/// The connection of a refresh that succeeded, and its rows unless they are the known ones.
type Refreshed<C> = (C, Option<Loaded>);

impl<F: Fetch> Settings<F> {
    async fn refresh(
        &self,
        kept: Option<F::Client>,
        known: Option<u64>,
    ) -> Result<Refreshed<F::Client>> {
        if let Some(client) = kept {
            match self.read(client, known).await {
                // Servers close idle connections, and that is no news.
                Err(error) if error.state() == SqlState::CONNECTION_FAILURE => {}
                outcome => return outcome,
            }
        }
        let client = self.endpoint.in_time(Client::connect(&self.endpoint, Access::Read)).await?;
        self.read(client, known).await
    }

    async fn read(
        &self,
        mut client: F::Client,
        known: Option<u64>,
    ) -> Result<Refreshed<F::Client>> {
        let fetching = self.fetch.fetch(&mut client, &self.input, self.max_bytes);
        let loaded = self.endpoint.in_time(fetching).await?.finish()?;
        if loaded.rows.is_none() && !self.allow_empty {
            let message = format!("{} gave no rows, and allow_empty is false", F::Client::SYSTEM);
            return Err(Error::new(SqlState::DATA_EXCEPTION, message));
        }
        Ok((client, Some(loaded).filter(|loaded| known != Some(loaded.digest))))
    }
}

struct Refreshing<F: Fetch> {
    settings: Arc<Settings<F>>,
    client: Option<F::Client>,
    /// The refresh under way. It is a task, so that pausing leaves no query half read.
    running: JoinSet<Result<Refreshed<F::Client>>>,
    due: Instant,
    /// Of the rows last handed over.
    digest: Option<u64>,
}

#[async_trait]
impl<F: Fetch> Source for Refreshing<F> {
    async fn read(&mut self) -> Result<Batch, Fault> {
        let outcome = loop {
            match self.running.join_next().await {
                Some(Ok(outcome)) => break outcome,
                Some(Err(error)) => return Err(Fault::Fatal(Error::internal(error.to_string()))),
                None => tokio::time::sleep_until(self.due).await,
            }
            let (settings, kept) = (Arc::clone(&self.settings), self.client.take());
            let known = self.digest;
            self.running.spawn(async move { settings.refresh(kept, known).await });
        };
        let (client, changed) = outcome.map_err(|error| {
            if error.state() != SqlState::CONNECTION_FAILURE {
                self.due = Instant::now() + self.settings.refresh.min(MAX_RETRY_WAIT);
            }
            Fault::Transient(error)
        })?;
        self.client = Some(client);
        self.due = Instant::now() + self.settings.refresh;

        let mut batch = Batch { caught_up: true, lag: Some(0), ..Batch::default() };
        if let Some(Loaded { rows, digest }) = changed {
            self.digest = Some(digest);
            batch.edits = [Edit::Clear].into_iter().chain(rows.map(Edit::Upsert)).collect();
        }
        Ok(batch)
    }
}

//! The source: all partitions of one topic, from the offsets in its `position`.
//!
//! It joins no consumer group and trusts no offset stored in Kafka. A `fetcher` thread runs a
//! `reader`, which copies records out of the client, while the engine's task decodes earlier ones.
//! After a fault the thread is started anew at the last position given to the engine, and a
//! `survey` of the topic must first show that reading on from there skips nothing.

mod fetcher;
pub(super) mod position;
mod reader;
mod survey;

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use freshet_types::{Options, Result};
use rdkafka::consumer::BaseConsumer;
use rdkafka::{Offset, TopicPartitionList};
use tokio::time::{Instant, sleep_until};

use self::fetcher::Fetcher;
use self::position::{Position, Start, Witness};
use self::reader::Run;
use super::client::{Events, Target};
use super::decode::{Decoder, Decoding};
use crate::connector::{Open, invalid, take_positive};
use crate::{Batch, Fault, Input, Source};

/// The most records in one round.
const MAX_ROUND_RECORDS: u64 = 65_536;

/// Into how many rounds a second's worth of `max_rate` is cut.
const PACED_ROUNDS_PER_SECOND: u64 = 10;

/// The most that `max_rate` may be.
const MAX_RATE: u64 = 1_000_000_000;

/// Checks the options of a stream or a table.
pub(crate) fn configure(options: &mut Options, input: &Input) -> Result<Box<dyn Open>> {
    let settings = Settings {
        target: Target::take(options)?,
        start: Start::take(options)?,
        group: options.take("group"),
        max_rate: take_positive(options, "max_rate", MAX_RATE)?,
        is_table: input.table_key.is_some(),
    };
    if settings.group.as_deref() == Some("") {
        return Err(invalid("option \"group\" cannot be empty"));
    }
    Ok(Box::new(Configured {
        settings: Arc::new(settings),
        decoding: Decoding::take(options, input)?,
    }))
}

struct Settings {
    target: Target,
    start: Start,
    /// The consumer group to report offsets to.
    group: Option<String>,
    /// In records a second, over all partitions.
    max_rate: Option<u64>,
    is_table: bool,
}

impl Settings {
    fn round_records(&self) -> usize {
        let paced = self.max_rate.map_or(u64::MAX, |rate| rate / PACED_ROUNDS_PER_SECOND);
        paced.clamp(1, MAX_ROUND_RECORDS) as usize
    }

    fn consumer(&self, defaults: &[(&str, &str)]) -> Result<BaseConsumer<Events>, Fault> {
        // The client insists on a group, even where it is to have no dealings with it.
        self.target.consumer(self.group.as_deref().unwrap_or("freshet"), defaults)
    }

    /// Partitions of the topic with an offset each, in the client's form.
    fn list(
        &self,
        offsets: impl IntoIterator<Item = (usize, Offset)>,
    ) -> Result<TopicPartitionList, Fault> {
        let mut list = TopicPartitionList::new();
        for (partition, offset) in offsets {
            let mut entry = list.add_partition(&self.target.topic, partition as i32);
            entry.set_offset(offset).map_err(|error| self.target.trouble("read", error))?;
        }
        Ok(list)
    }
}

struct Configured {
    settings: Arc<Settings>,
    decoding: Decoding,
}

impl Open for Configured {
    fn open(&self, start: crate::Start) -> Result<Box<dyn Source>, Fault> {
        let position = start.position.as_deref().map(Position::parse).transpose();
        Ok(Box::new(KafkaSource {
            settings: self.settings.clone(),
            decoder: Decoder::new(&self.decoding).map_err(Fault::Fatal)?,
            position: position.map_err(Fault::Fatal)?,
            fetcher: None,
            runs: VecDeque::new(),
            not_before: Instant::now(),
        }))
    }

    /// `latest` must be settled when `CREATE` returns, or records sent right after it are missed.
    fn loads_at_create(&self) -> bool {
        self.settings.start == Start::Latest
    }
}

struct KafkaSource {
    settings: Arc<Settings>,
    decoder: Decoder,
    /// That of the last batch returned.
    position: Option<Position>,
    fetcher: Option<Fetcher>,
    /// What is left of the current round.
    runs: VecDeque<Run>,
    /// When `max_rate` allows the next batch.
    not_before: Instant,
}

impl KafkaSource {
    async fn fetch(&mut self) -> Result<Vec<Run>, Fault> {
        let fetcher = match &mut self.fetcher {
            Some(fetcher) => fetcher,
            absent => absent.insert(Fetcher::start(self.settings.clone(), self.position.clone())?),
        };
        fetcher.next().await.inspect_err(|_| self.fetcher = None)
    }

    fn batch(&mut self, run: Run) -> Result<Batch> {
        let Run { records, mut caught_up, mut position, mut lag, mut own_lag } = run;
        let mut batch = Batch::default();
        let taken = self.decoder.decode(&records, position.next.len(), &mut batch)?;
        if let Some(&next) = records.offsets.get(taken) {
            let rest = records.tail(taken);
            let left = rest.len() as u64;
            self.runs.push_front(Run {
                records: rest,
                caught_up,
                position: position.clone(),
                lag,
                own_lag,
            });
            (caught_up, lag, own_lag) = (false, lag + left, own_lag + left);
            position.next[records.partition] = next;
            position.witness = Some(Witness::of(&records, taken - 1));
        }
        batch.partition = records.partition as u32;
        batch.partitions = Some(position.next.len() as u32);
        (batch.position, batch.lag) = (Some(position.to_string()), Some(lag));
        batch.partition_position = Some(position.next[records.partition].to_string());
        (batch.partition_lag, batch.caught_up) = (Some(own_lag), caught_up);
        self.position = Some(position);
        if let Some(rate) = self.settings.max_rate {
            // A late wake-up is made good, but a pause earns no burst.
            let slack = Duration::from_secs(1) / PACED_ROUNDS_PER_SECOND as u32;
            let earliest = Instant::now().checked_sub(slack).unwrap_or(self.not_before);
            let cost = Duration::from_secs_f64(taken as f64 / rate as f64);
            self.not_before = self.not_before.max(earliest) + cost;
        }
        Ok(batch)
    }
}

#[async_trait]
impl Source for KafkaSource {
    async fn read(&mut self) -> Result<Batch, Fault> {
        if self.not_before > Instant::now() {
            sleep_until(self.not_before).await;
        }
        loop {
            if let Some(run) = self.runs.front()
                && let Err(fault) = self.decoder.prepare(&run.records).await
            {
                // At a fault, the engine forgets which partitions were caught up.
                self.fetcher.iter().for_each(Fetcher::announce);
                return Err(fault);
            }
            match self.runs.pop_front() {
                Some(run) => return self.batch(run).map_err(Fault::Fatal),
                None => self.runs = self.fetch().await?.into(),
            }
        }
    }

    fn committed(&mut self, position: &str) {
        if let (Some(fetcher), Some(_)) = (&self.fetcher, &self.settings.group)
            && let Ok(position) = Position::parse(position)
        {
            fetcher.report(position);
        }
    }
}

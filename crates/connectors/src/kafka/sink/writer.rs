//! The transactional producer.
//!
//! A delivery is sent in *pieces*, each awaited before the next. A broker refuses a whole batch as
//! too large, and that dooms the transaction, so the writer aborts and halves its pieces until they
//! pass or a record fails alone. Once it knows all such records, it sends the others afresh.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::time::{Duration, Instant};

use freshet_types::{Error, Result, SqlState};
use rdkafka::consumer::{Consumer, ConsumerGroupMetadata};
use rdkafka::error::{KafkaError, RDKafkaErrorCode as Code};
use rdkafka::producer::{BaseProducer, BaseRecord, Producer, PurgeConfig};
use rdkafka::{ClientConfig, Offset, TopicPartitionList};

use super::encode::{Outgoing, Record};
use crate::kafka::client::{Events, PATIENCE, Target, misconfigured, spawn};
use crate::{Fault, Refused};

/// The size of a piece until a broker has refused one. It bounds what the client holds.
const MAX_PIECE_BYTES: usize = 32 << 20;

/// What a record is reckoned to take in a piece besides its key and value.
const RECORD_OVERHEAD: usize = 16;

/// The pause between two looks at the records in flight. The client's own `flush` takes 100 ms.
const NAP: Duration = Duration::from_millis(1);

pub(super) struct Writer {
    target: Target,
    /// The transactional id, and the name of the group that holds the position.
    id: String,
    producer: BaseProducer<Events>,
    group: Option<ConsumerGroupMetadata>,
    piece_bytes: usize,
    in_transaction: bool,
    /// The position in the open transaction.
    staged: u64,
    /// The position in the last one committed.
    committed: Option<u64>,
}

/// Records that were sent together, and how they fared.
struct Piece {
    rows: usize,
    bytes: usize,
    is_too_large: bool,
}

fn config(target: &Target, id: &str) -> ClientConfig {
    // This partitioner puts a key where the Java client would.
    let defaults = [("partitioner", "murmur2_random"), ("queue.buffering.max.messages", "1000000")];
    target.config(&defaults, &[("transactional.id", id), ("delivery.report.only.error", "true")])
}

fn producer(target: &Target, id: &str) -> Result<BaseProducer<Events>, Fault> {
    let producer = config(target, id).create_with_context(Events::default());
    producer.map_err(|error| Fault::Fatal(misconfigured(error)))
}

/// A record without a key goes to any partition, where no later one replaces or deletes it.
fn null_key() -> Error {
    Error::new(SqlState::NOT_NULL_VIOLATION, "a row that can change cannot have NULL as a text key")
        .with_hint("Set key_format = 'json'.")
}

impl Writer {
    /// Fails if the user's client properties do not go with transactions.
    pub(super) fn check(target: &Target) -> Result<()> {
        let mut offline = config(target, "freshet");
        offline
            .remove("bootstrap.servers")
            .create::<BaseProducer>()
            .map(drop)
            .map_err(misconfigured)
    }

    pub(super) fn new(target: Target, id: String) -> Result<Self, Fault> {
        Ok(Self {
            producer: producer(&target, &id)?,
            target,
            id,
            group: None,
            piece_bytes: MAX_PIECE_BYTES,
            in_transaction: false,
            staged: 0,
            committed: None,
        })
    }

    /// Shuts out earlier writers, and returns the position that the last of them committed.
    pub(super) fn connect(&mut self) -> Result<Option<u64>, Fault> {
        let consumer = self.target.consumer(&self.id, &[("allow.auto.create.topics", "true")])?;
        self.target.partitions(&consumer)?;
        self.group = consumer.group_metadata();
        let trouble = |error| self.trouble(error);
        // Left to itself, the client looks for the coordinator and the leaders only after a while.
        self.reach()?;
        self.producer.init_transactions(PATIENCE).map_err(trouble)?;
        let slot = self.position(Offset::Invalid).map_err(trouble)?;
        let stored = consumer.committed_offsets(slot, PATIENCE).map_err(trouble)?;
        // Closing a consumer takes 100 ms, for which nothing need wait.
        spawn("kafka-close", move || drop(consumer))?;
        let Some(stored) = stored.find_partition(&self.target.topic, 0) else { return Ok(None) };
        stored.error().map_err(trouble)?;
        self.committed = stored.offset().to_raw().and_then(|offset| u64::try_from(offset).ok());
        Ok(self.committed)
    }

    /// Fails unless the cluster answers the producer.
    pub(super) fn reach(&self) -> Result<(), Fault> {
        let answer = self.producer.client().fetch_metadata(Some(&self.target.topic), PATIENCE);
        self.settle()?;
        answer.map(drop).map_err(|error| self.trouble(self.producer.context().explain(&error)))
    }

    /// Leaves a transaction open that holds `records` and the position `end`.
    pub(super) fn stage(
        &mut self,
        records: &mut Outgoing,
        end: u64,
    ) -> Result<Vec<Refused>, Fault> {
        let mut refused = BTreeMap::new();
        while !self.send_all(records, &mut refused)? {}
        let group = self.group.as_ref().ok_or_else(|| self.trouble("the sink is not connected"))?;
        self.position(Offset::Offset(end.cast_signed()))
            .and_then(|list| self.producer.send_offsets_to_transaction(&list, group, PATIENCE))
            .map_err(|error| self.trouble(error))?;
        self.staged = end;
        Ok(refused.into_iter().map(|(row, error)| Refused { row, error }).collect())
    }

    pub(super) fn commit(&mut self) -> Result<(), Fault> {
        self.producer.commit_transaction(PATIENCE).map_err(|error| self.trouble(error))?;
        (self.in_transaction, self.committed) = (false, Some(self.staged));
        Ok(())
    }

    fn position(&self, offset: Offset) -> Result<TopicPartitionList, KafkaError> {
        let mut list = TopicPartitionList::new();
        list.add_partition_offset(&self.target.topic, 0, offset).map(|()| list)
    }

    /// Begins a transaction, in place of any that is open.
    fn begin(&mut self) -> Result<(), Fault> {
        if self.in_transaction {
            self.producer.abort_transaction(PATIENCE).map_err(|error| self.trouble(error))?;
            self.in_transaction = false;
            // A refused batch leaves a gap in the producer's sequence numbers, which only a new
            // epoch mends. Taking one would also undo our own fencing, hence the check.
            self.producer = producer(&self.target, &self.id)?;
            let known = self.committed;
            if self.connect()?.is_some_and(|position| Some(position) != known) {
                return Err(self.trouble("another writer has taken over"));
            }
        }
        self.producer.begin_transaction().map_err(|error| self.trouble(error))?;
        self.in_transaction = true;
        Ok(())
    }

    /// Tries every record that is not yet `refused`. Returns whether one transaction has them all.
    fn send_all(
        &mut self,
        records: &mut Outgoing,
        refused: &mut BTreeMap<usize, Error>,
    ) -> Result<bool, Fault> {
        self.begin()?;
        let (mut start, mut whole) = (0, true);
        while start < records.len() {
            let piece = self.send_piece(records, start, refused)?;
            if !piece.is_too_large {
                start += piece.rows;
                continue;
            }
            if piece.rows == 1 {
                let hint = "Raise max.message.bytes of the topic.";
                refused.insert(start, self.too_large(records.get(start)?).with_hint(hint));
                start += 1;
            } else {
                self.piece_bytes = piece.bytes / 2;
            }
            self.begin()?;
            whole = false;
        }
        Ok(whole)
    }

    /// Sends the piece that begins at `start`, which has at least one record, and waits for it.
    fn send_piece(
        &self,
        records: &mut Outgoing,
        start: usize,
        refused: &mut BTreeMap<usize, Error>,
    ) -> Result<Piece, Fault> {
        let (mut rows, mut bytes, mut unsent) = (0, 0, None);
        let needs_keys = records.needs_keys();
        for row in start..records.len() {
            let record = records.get(row)?;
            let size = record.bytes() + RECORD_OVERHEAD;
            if rows > 0 && bytes + size > self.piece_bytes {
                break;
            }
            (rows, bytes) = (rows + 1, bytes + size);
            if needs_keys && record.key.is_none() {
                refused.insert(row, null_key());
            }
            if refused.contains_key(&row) {
                continue;
            }
            match self.queue(record)? {
                None => {}
                Some(KafkaError::MessageProduction(Code::MessageSizeTooLarge)) => {
                    let hint = "Raise \"kafka.message.max.bytes\", and the topic's own limit.";
                    refused.insert(row, self.too_large(record).with_hint(hint));
                }
                // Mostly the echo of a failed delivery, which then says more.
                Some(error) => {
                    unsent = Some(error);
                    break;
                }
            }
        }
        self.settle()?;
        let is_too_large = match self.producer.context().take_undelivered().or(unsent) {
            None => false,
            Some(KafkaError::MessageProduction(
                Code::MessageSizeTooLarge | Code::MessageBatchTooLarge,
            )) => true,
            Some(error) => return Err(self.trouble(error)),
        };
        Ok(Piece { rows, bytes, is_too_large })
    }

    /// Hands a record to the client once that has room, or returns why the client will not take it.
    fn queue(&self, Record { key, value }: Record) -> Result<Option<KafkaError>, Fault> {
        loop {
            let record = BaseRecord { key, payload: value, ..BaseRecord::to(&self.target.topic) };
            match self.producer.send(record).err().map(|(error, _)| error) {
                Some(KafkaError::MessageProduction(Code::QueueFull))
                    if self.producer.in_flight_count() > 0 =>
                {
                    self.settle()?;
                }
                outcome => return Ok(outcome),
            }
        }
    }

    /// Waits until no record is in flight, for as long as they keep becoming fewer.
    fn settle(&self) -> Result<(), Fault> {
        let (mut fewest, mut since) = (i32::MAX, Instant::now());
        loop {
            self.producer.poll(Duration::ZERO);
            match self.producer.in_flight_count() {
                0 => return Ok(()),
                count if count < fewest => (fewest, since) = (count, Instant::now()),
                _ if since.elapsed() < PATIENCE => std::thread::sleep(NAP),
                _ => {
                    let reason = self.producer.context().explain(&"the brokers do not answer");
                    return Err(self.trouble(reason));
                }
            }
        }
    }

    fn too_large(&self, record: Record) -> Error {
        let (bytes, topic) = (record.bytes(), &self.target.topic);
        let message = format!("a record of {bytes} bytes is too large for Kafka topic \"{topic}\"");
        Error::new(SqlState::PROGRAM_LIMIT_EXCEEDED, message)
    }

    fn trouble(&self, reason: impl Display) -> Fault {
        self.target.trouble("write to", reason)
    }
}

impl Drop for Writer {
    /// An open transaction holds up the topic's readers until it times out.
    fn drop(&mut self) {
        if self.in_transaction {
            self.producer.purge(PurgeConfig::default().queue().inflight());
            if self.settle().is_ok() {
                self.producer.abort_transaction(PATIENCE).ok();
            }
        }
    }
}

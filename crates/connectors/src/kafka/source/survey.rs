//! Questions about the topic: where to start in it, and whether a position still fits it.
//!
//! They go through a client of their own, since a broker answers a connection's requests in order
//! and the reading client's fetches wait for records to arrive.

use std::sync::Arc;
use std::time::Instant;

use freshet_types::{Error, SqlState};
use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::error::{KafkaError, RDKafkaErrorCode as Code};
use rdkafka::{Offset, TopicPartitionList};

use super::Settings;
use super::position::{PartitionStart, Position, Start, Witness};
use crate::Fault;
use crate::connector::invalid;
use crate::kafka::client::{Events, PATIENCE};
use crate::kafka::records::Records;

/// Enough to look at one record: a broker always sends its first batch whole.
const ONE_RECORD: &[(&str, &str)] = &[
    ("max.partition.fetch.bytes", "1024"),
    ("queued.min.messages", "1"),
    ("fetch.queue.backoff.ms", "100"),
    ("fetch.wait.max.ms", "10"),
];

pub(super) struct Surveyor {
    settings: Arc<Settings>,
    consumer: BaseConsumer<Events>,
}

impl Surveyor {
    pub(super) fn new(settings: Arc<Settings>) -> Result<Self, Fault> {
        Ok(Self { consumer: settings.consumer(ONE_RECORD)?, settings })
    }

    /// For each partition, the offset up to which a reader of committed records can get.
    pub(super) fn ends(&self) -> Result<Vec<i64>, Fault> {
        let partitions = self.settings.target.partitions(&self.consumer)?;
        self.look_up(partitions, Offset::End)
    }

    /// The offset that `wanted` has in each partition, which is negative if there is none.
    fn look_up(&self, partitions: usize, wanted: Offset) -> Result<Vec<i64>, Fault> {
        let trouble = |error| self.settings.target.trouble("find the offsets of", error);
        let list = self.settings.list((0..partitions).map(|partition| (partition, wanted)))?;
        let list = self.consumer.offsets_for_times(list, PATIENCE).map_err(trouble)?;
        let mut offsets = vec![-1; partitions];
        for answer in list.elements() {
            answer.error().map_err(trouble)?;
            match (answer.offset(), wanted) {
                (Offset::Offset(offset), _) => offsets[answer.partition() as usize] = offset,
                (_, Offset::Offset(_)) => {}
                _ => return Err(trouble(KafkaError::OffsetFetch(Code::OffsetNotAvailable))),
            }
        }
        Ok(offsets)
    }

    /// The position to read on from, given the last one, and the [ends](Self::ends).
    pub(super) fn resume(&self, last: Option<&Position>) -> Result<(Position, Vec<i64>), Fault> {
        let partitions = self.settings.target.partitions(&self.consumer)?;
        let firsts = self.look_up(partitions, Offset::Beginning)?;
        let mut ends = self.look_up(partitions, Offset::End)?;
        let origin = self.settings.start.origin(&self.settings.target.topic);
        let Some(last) = last.filter(|last| last.origin == origin) else {
            let next = self.resolve(&firsts, &mut ends)?;
            return Ok((Position { next, origin, witness: None }, ends));
        };
        self.check_length(last, &ends)?;
        self.check_witness(last.witness)?;
        let mut position = last.clone();
        position.next.resize(partitions, 0);
        match (0..partitions).find(|&partition| position.next[partition] < firsts[partition]) {
            Some(partition) => Err(self.expired(&position, &firsts, partition)),
            None => Ok((position, ends)),
        }
    }

    /// The offsets that the `start` option means now.
    fn resolve(&self, firsts: &[i64], ends: &mut [i64]) -> Result<Vec<i64>, Fault> {
        let topic = &self.settings.target.topic;
        let places = match &self.settings.start {
            Start::Latest => return Ok(ends.to_vec()),
            Start::Time(millis) => {
                let mut found = self.look_up(ends.len(), Offset::Offset(*millis))?;
                for (found, end) in found.iter_mut().zip(ends) {
                    *found = if *found < 0 { *end } else { *found };
                    *end = (*end).max(*found);
                }
                return Ok(found);
            }
            Start::Partitions(places) => places,
        };
        let mut next = firsts.to_vec();
        for (&partition, place) in places {
            let Some((&first, &end)) = firsts.get(partition).zip(ends.get(partition)) else {
                return Err(Fault::Fatal(invalid(format!(
                    "option \"start\" names partition {partition}, but Kafka topic \"{topic}\" \
                     has only {}",
                    ends.len()
                ))));
            };
            next[partition] = match *place {
                PartitionStart::Earliest => first,
                PartitionStart::Latest => end,
                PartitionStart::Offset(offset) if (first..=end).contains(&offset) => offset,
                PartitionStart::Offset(offset) => {
                    return Err(Fault::Fatal(invalid(format!(
                        "option \"start\" names offset {offset}, but partition {partition} of \
                         Kafka topic \"{topic}\" goes from {first} to {end}"
                    ))));
                }
            };
        }
        Ok(next)
    }

    /// Fails if the topic holds less than has been read from it.
    pub(super) fn check_length(&self, position: &Position, ends: &[i64]) -> Result<(), Fault> {
        for (partition, next) in position.next.iter().enumerate() {
            let sign = match ends.get(partition) {
                Some(end) if end >= next => continue,
                Some(end) => format!("partition {partition} ends at offset {end}, before {next}"),
                None => format!("partition {partition} is gone"),
            };
            return Err(self.replaced(&sign));
        }
        Ok(())
    }

    /// Fails if another record is in the witness's place. One that has expired or was compacted
    /// away proves nothing.
    pub(super) fn check_witness(&self, witness: Option<Witness>) -> Result<(), Fault> {
        let Some(witness @ Witness { partition, offset, .. }) = witness else { return Ok(()) };
        let trouble = |error| self.settings.target.trouble("read", error);
        let list = self.settings.list([(partition, Offset::Offset(offset))])?;
        self.consumer.assign(&list).map_err(trouble)?;
        let found = self.first_record(partition);
        self.consumer.assign(&TopicPartitionList::new()).map_err(trouble)?;
        match found.map_err(trouble)? {
            Some(found) if found.offset == offset && found != witness => Err(self.replaced(
                &format!("partition {partition} now has another record at offset {offset}"),
            )),
            _ => Ok(()),
        }
    }

    fn first_record(&self, partition: usize) -> Result<Option<Witness>, KafkaError> {
        let started = Instant::now();
        while started.elapsed() < PATIENCE {
            match self.consumer.poll(PATIENCE / 10) {
                Some(Ok(message)) => {
                    let mut records = Records::new(partition);
                    records.push(&message);
                    return Ok(Some(Witness::of(&records, 0)));
                }
                Some(Err(
                    KafkaError::PartitionEOF(_)
                    | KafkaError::MessageConsumption(Code::AutoOffsetReset),
                )) => return Ok(None),
                Some(Err(error)) if !passes(&error) => return Err(error),
                _ => {}
            }
        }
        Err(KafkaError::MessageConsumption(Code::OperationTimedOut))
    }

    fn expired(&self, position: &Position, firsts: &[i64], partition: usize) -> Fault {
        let message = format!(
            "offsets {} to {} of partition {partition} of Kafka topic \"{}\" expired before they \
             were read",
            position.next[partition],
            firsts[partition] - 1,
            self.settings.target.topic,
        );
        let start =
            |lost: fn(i64) -> PartitionStart| {
                let pairs = position.next.iter().zip(firsts);
                let places = pairs.map(|(&next, &first)| {
                    if next < first { lost(first) } else { PartitionStart::Offset(next) }
                });
                Start::Partitions(places.enumerate().collect())
            };
        let purpose = "To go on without the lost records";
        self.stop(
            message,
            purpose,
            [start(|_| PartitionStart::Earliest), start(PartitionStart::Offset)],
        )
    }

    /// The fault for a topic that is not the one that was read, as `sign` shows.
    pub(super) fn replaced(&self, sign: &str) -> Fault {
        let topic = &self.settings.target.topic;
        let message = format!("Kafka topic \"{topic}\" was recreated or truncated: {sign}");
        let same = Start::Partitions([(0, PartitionStart::Earliest)].into());
        self.stop(message, "To read all that it holds now", [Start::EARLIEST, same])
    }

    /// Only a changed `start` moves a source, so the hint has two spellings to choose from.
    fn stop(&self, message: String, purpose: &str, [first, second]: [Start; 2]) -> Fault {
        let start = if first == self.settings.start { second } else { first };
        let kind = if self.settings.is_table { "TABLE" } else { "STREAM" };
        let hint = format!("{purpose}, run ALTER {kind} name SET (start = '{start}').");
        Fault::Fatal(
            Error::new(SqlState::OBJECT_NOT_IN_PREREQUISITE_STATE, message).with_hint(hint),
        )
    }
}

/// Whether a consumer mends this error by itself, having skipped nothing. After some others, such
/// as a batch that it cannot decompress, it would go on behind the records.
pub(super) fn passes(error: &KafkaError) -> bool {
    matches!(
        error,
        KafkaError::MessageConsumption(
            Code::AllBrokersDown
                | Code::Authentication
                | Code::BrokerTransportFailure
                | Code::GroupAuthorizationFailed
                | Code::OperationTimedOut
                | Code::Resolve
                | Code::SSL
        )
    )
}

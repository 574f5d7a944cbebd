//! One spell of reading: from a checked position until something goes wrong or partitions are added.
//!
//! Records are taken from the client in *rounds*, and a round is handed on as one [`Run`] for each
//! partition that has news. The position moves only then, so a round may be dropped at any time.

use std::sync::Arc;
use std::time::{Duration, Instant};

use rdkafka::consumer::{BaseConsumer, CommitMode, Consumer};
use rdkafka::error::{KafkaError, RDKafkaErrorCode as Code};
use rdkafka::{Message, Offset};

use super::Settings;
use super::position::{Position, Witness};
use super::survey::{Surveyor, passes};
use crate::Fault;
use crate::kafka::client::{Events, PATIENCE};
use crate::kafka::records::Records;

/// A round ends once its keys and values have this size.
const MAX_ROUND_BYTES: usize = 8 << 20;

/// How long a round waits for its first record.
const ROUND_WAIT: Duration = Duration::from_millis(100);

/// How often the topic is asked for its partitions and their ends, and the witness is looked at.
const SURVEY_INTERVAL: Duration = Duration::from_secs(1);

const CLIENT_DEFAULTS: &[(&str, &str)] = &[
    // What the client fetches ahead, and so what a paused source holds.
    ("queued.max.messages.kbytes", "16384"),
    ("queued.min.messages", "200000"),
    // With the usual second, it would stand still for most of the time after filling that up.
    ("fetch.queue.backoff.ms", "10"),
    // It takes one empty fetch to learn that a partition has been read to its end.
    ("fetch.wait.max.ms", "100"),
];

/// What a round has to say of one partition.
pub(super) struct Run {
    pub(super) records: Records,
    pub(super) caught_up: bool,
    /// The position after these records.
    pub(super) position: Position,
    /// The records left in all partitions.
    pub(super) lag: u64,
    /// Those left in this one.
    pub(super) own_lag: u64,
}

struct Partition {
    /// The records of this round.
    records: Records,
    /// The offset after them, and after any markers of transactions that follow them.
    next: i64,
    /// Where it ended at the last survey.
    end: i64,
    /// Whether all was read. Offsets have gaps, so `next` may then still be short of `end`.
    caught_up: bool,
    /// Whether there is something to say, records apart.
    news: bool,
}

impl Partition {
    fn lag(&self, from: i64) -> u64 {
        match self.caught_up && from == self.next {
            true => 0,
            false => u64::try_from(self.end.max(self.next) - from).unwrap_or(0),
        }
    }
}

pub(super) struct Reader {
    settings: Arc<Settings>,
    surveyor: Surveyor,
    consumer: BaseConsumer<Events>,
    /// After the last round that was handed on.
    position: Position,
    partitions: Vec<Partition>,
    surveyed: Instant,
    /// The last record known to be of the same topic as all before it, and since when.
    verified: (Option<Witness>, Instant),
}

impl Reader {
    pub(super) fn open(settings: &Arc<Settings>, last: Option<&Position>) -> Result<Self, Fault> {
        let trouble = |error| settings.target.trouble("read", error);
        let surveyor = Surveyor::new(settings.clone())?;
        let (position, ends) = surveyor.resume(last)?;
        let consumer = settings.consumer(CLIENT_DEFAULTS)?;
        // Left to itself, the client looks for the leaders only a second later.
        consumer.fetch_metadata(Some(&settings.target.topic), PATIENCE).map_err(trouble)?;
        let offsets = position.next.iter().map(|&next| Offset::Offset(next));
        consumer.assign(&settings.list(offsets.enumerate())?).map_err(trouble)?;
        let partition = |(number, (&next, end))| {
            let records = Records::new(number);
            Partition { records, next, end, caught_up: next == end, news: true }
        };
        Ok(Self {
            settings: settings.clone(),
            partitions: position.next.iter().zip(ends).enumerate().map(partition).collect(),
            verified: (position.witness, Instant::now()),
            surveyed: Instant::now(),
            surveyor,
            consumer,
            position,
        })
    }

    /// Makes the next round speak of every partition.
    pub(super) fn announce(&mut self) {
        self.partitions.iter_mut().for_each(|partition| partition.news = true);
    }

    /// Tells the consumer group of a committed position. Nothing depends on it arriving.
    pub(super) fn report(&self, position: &Position) {
        let offsets = position.next.iter().map(|&next| Offset::Offset(next));
        if let Ok(list) = self.settings.list(offsets.enumerate()) {
            self.consumer.commit(&list, CommitMode::Async).ok();
        }
    }

    /// The next round, which may be empty.
    pub(super) fn round(&mut self) -> Result<Vec<Run>, Fault> {
        if self.partitions.iter().any(|partition| partition.news) {
            return Ok(self.hand_on());
        }
        let records = self.gather()?;
        if self.surveyed.elapsed() >= SURVEY_INTERVAL && self.survey()? {
            // The new partitions must hold the watermark back before more records move it.
            *self = Self::open(&self.settings, Some(&self.position))?;
            return Ok(self.hand_on());
        }
        // The client would read on in a new topic of the same name, if that is long enough.
        let (witness, since) = self.verified;
        let due =
            since.elapsed() >= SURVEY_INTERVAL && (records > 0 || witness != self.position.witness);
        if due {
            self.surveyor.check_witness(witness)?;
        }
        let runs = self.hand_on();
        if due || witness.is_none() {
            self.verified = (self.position.witness, Instant::now());
        }
        Ok(runs)
    }

    /// Takes what the client has, and returns the number of records.
    fn gather(&mut self) -> Result<usize, Fault> {
        let (mut records, mut bytes, mut wait) = (0, 0, ROUND_WAIT);
        let mut reached_an_end = false;
        while records < self.settings.round_records() && bytes < MAX_ROUND_BYTES {
            match self.consumer.poll(std::mem::take(&mut wait)) {
                None => break,
                Some(Ok(message)) => {
                    let partition = &mut self.partitions[message.partition() as usize];
                    partition.records.push(&message);
                    (partition.next, partition.caught_up) = (message.offset() + 1, false);
                    records += 1;
                    bytes += message.key_len() + message.payload_len();
                }
                Some(Err(KafkaError::PartitionEOF(number))) => {
                    let partition = &mut self.partitions[number as usize];
                    (partition.caught_up, partition.news, reached_an_end) = (true, true, true);
                }
                Some(Err(error)) if passes(&error) => {}
                Some(Err(error)) => return Err(self.diagnose(&error)),
            }
        }
        if reached_an_end {
            self.pass_markers();
        }
        Ok(records)
    }

    /// Moves past the markers and aborted records that the client has read and not shown.
    fn pass_markers(&mut self) {
        for reached in self.consumer.position().unwrap_or_default().elements() {
            let partition = &mut self.partitions[reached.partition() as usize];
            if let (Offset::Offset(offset), true) = (reached.offset(), partition.caught_up) {
                partition.next = partition.next.max(offset);
            }
        }
    }

    fn diagnose(&self, error: &KafkaError) -> Fault {
        let reason = self.consumer.context().explain(error);
        if error.rdkafka_error_code() != Some(Code::AutoOffsetReset) {
            return self.settings.target.trouble("read", reason);
        }
        let checked = self.surveyor.resume(Some(&self.position));
        checked.err().unwrap_or_else(|| self.surveyor.replaced(&reason))
    }

    /// Learns where the partitions end, and returns whether there are new ones.
    fn survey(&mut self) -> Result<bool, Fault> {
        let ends = self.surveyor.ends()?;
        self.surveyor.check_length(&self.position, &ends)?;
        self.surveyed = Instant::now();
        for (partition, &end) in self.partitions.iter_mut().zip(&ends) {
            if std::mem::replace(&mut partition.end, end) != end && end > partition.next {
                (partition.caught_up, partition.news) = (false, true);
            }
        }
        Ok(ends.len() > self.partitions.len())
    }

    fn hand_on(&mut self) -> Vec<Run> {
        let lags = self.partitions.iter().zip(&self.position.next);
        let mut lag: u64 = lags.map(|(partition, &from)| partition.lag(from)).sum();
        let mut runs = Vec::new();
        for (number, partition) in self.partitions.iter_mut().enumerate() {
            let from = std::mem::replace(&mut self.position.next[number], partition.next);
            if !std::mem::take(&mut partition.news) && from == partition.next {
                continue;
            }
            let records = std::mem::replace(&mut partition.records, Records::new(number));
            if let Some(last) = records.len().checked_sub(1) {
                self.position.witness = Some(Witness::of(&records, last));
            }
            let own_lag = partition.lag(partition.next);
            lag = lag - partition.lag(from) + own_lag;
            let position = self.position.clone();
            runs.push(Run { records, caught_up: partition.caught_up, position, lag, own_lag });
        }
        runs
    }
}

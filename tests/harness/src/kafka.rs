//! A Kafka broker, and topics to write to and read from.
//!
//! The broker is noida-db, which keeps its data in memory: tests kill Freshet, never the broker.
//! If `FRESHET_KAFKA` names the brokers of a real cluster, the same tests run against that.

use std::net::TcpStream;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use futures::executor::block_on;
use rdkafka::admin::{AdminClient, AdminOptions, NewPartitions, NewTopic, TopicReplication};
use rdkafka::client::DefaultClientContext;
use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::error::{KafkaError, RDKafkaErrorCode};
use rdkafka::message::BorrowedMessage;
use rdkafka::producer::{BaseProducer, BaseRecord, DeliveryResult, Producer, ProducerContext};
use rdkafka::{ClientConfig, ClientContext, Message, Offset, TopicPartitionList};
use tempfile::TempDir;

use crate::{DEADLINE, eventually, eventually_some, free_port, tool};

/// A broker on a free loopback port, killed when this is dropped.
pub struct Kafka {
    brokers: String,
    process: Option<(Child, TempDir)>,
}

impl Kafka {
    /// Returns once the broker accepts connections.
    pub fn start() -> Kafka {
        match std::env::var("FRESHET_KAFKA") {
            Ok(brokers) => Kafka { brokers, process: None },
            // Another test may take the port in the moment that it is free.
            Err(_) => eventually_some(|| Kafka::launch(free_port())),
        }
    }

    fn launch(port: u16) -> Option<Kafka> {
        let directory = tempfile::tempdir().expect("a temporary directory");
        let child = Command::new(tool("kafka/noida_db/noida-db"))
            .args(["start", "--only", "kafka", "--host", "127.0.0.1", "--kafka-port"])
            .args([&port.to_string(), "--data-dir"])
            .arg(directory.path())
            .stdin(Stdio::null())
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .spawn()
            .expect("the broker runs");
        let brokers = format!("127.0.0.1:{port}");
        let mut kafka = Kafka { brokers, process: Some((child, directory)) };
        let listens = eventually_some(|| match kafka.process.as_mut()?.0.try_wait() {
            Ok(None) => TcpStream::connect(&kafka.brokers).ok().map(|_| true),
            _ => Some(false),
        });
        listens.then_some(kafka)
    }

    /// Creates a topic with a name of its own.
    pub fn topic(&self, partitions: i32) -> Topic {
        let topic = Topic::at(&self.brokers, &format!("freshet-test-{:016x}", fastrand::u64(..)));
        // Tests give records old timestamps, by which they would expire.
        topic.create(partitions, &[("retention.ms", "-1")]);
        topic
    }
}

impl Drop for Kafka {
    fn drop(&mut self) {
        if let Some((child, _)) = &mut self.process {
            child.kill().ok();
            child.wait().ok();
        }
    }
}

/// A record as a reader sees it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Record {
    /// Its key, as text.
    pub key: Option<String>,
    /// Its value, as text; `None` is a tombstone.
    pub value: Option<String>,
}

/// Fails the test at a record that was not delivered.
pub struct Checked;

impl ClientContext for Checked {}

impl ProducerContext for Checked {
    type DeliveryOpaque = ();

    fn delivery(&self, result: &DeliveryResult<'_>, (): ()) {
        if let Err((error, _)) = result {
            assert!(std::thread::panicking(), "a record was not delivered: {error}");
        }
    }
}

/// A topic, and a producer for it.
pub struct Topic {
    name: String,
    brokers: String,
    producer: BaseProducer<Checked>,
}

impl Topic {
    /// The topic of this name, which need not exist yet.
    pub fn at(brokers: &str, name: &str) -> Topic {
        let mut config = ClientConfig::new();
        config.set("bootstrap.servers", brokers).set("allow.auto.create.topics", "false");
        let producer = config.create_with_context(Checked).expect("a producer");
        Topic { name: name.to_owned(), brokers: brokers.to_owned(), producer }
    }

    /// Its name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The `connector`, `brokers` and `topic` options of a `WITH` list.
    pub fn options(&self) -> String {
        format!("connector = 'kafka', brokers = '{}', topic = '{}'", self.brokers, self.name)
    }

    /// The settings for a client of the topic's cluster.
    pub fn config(&self) -> ClientConfig {
        let mut config = ClientConfig::new();
        config.set("bootstrap.servers", &self.brokers);
        config
    }

    /// An administrative client of the topic's cluster.
    pub fn admin(&self) -> AdminClient<DefaultClientContext> {
        self.config().create().expect("an administrative client")
    }

    /// Creates the topic, with these settings.
    pub fn create(&self, partitions: i32, settings: &[(&str, &str)]) {
        let mut new = NewTopic::new(&self.name, partitions, TopicReplication::Fixed(1));
        new.config = settings.to_vec();
        let admin = self.admin();
        // A cluster takes a while to forget a deleted topic of the same name.
        eventually(|| {
            block_on(admin.create_topics([&new], &AdminOptions::new())).unwrap()[0].is_ok()
        });
        eventually(|| self.partitions() == partitions);
    }

    /// Deletes the topic.
    pub fn delete(&self) {
        let results = block_on(self.admin().delete_topics(&[&self.name], &AdminOptions::new()));
        results.unwrap().remove(0).expect("the topic is deleted");
    }

    /// Raises the number of partitions.
    pub fn grow_to(&self, partitions: i32) {
        let new = NewPartitions::new(&self.name, partitions as usize);
        let results = block_on(self.admin().create_partitions([&new], &AdminOptions::new()));
        results.unwrap().remove(0).expect("the partitions are added");
        eventually(|| self.partitions() == partitions);
    }

    /// Deletes the records of a partition before `offset`, as retention would.
    pub fn expire(&self, partition: i32, offset: i64) {
        let mut list = TopicPartitionList::new();
        list.add_partition_offset(&self.name, partition, Offset::Offset(offset)).unwrap();
        block_on(self.admin().delete_records(&list, &AdminOptions::new())).unwrap();
    }

    fn partitions(&self) -> i32 {
        let metadata = self.producer.client().fetch_metadata(Some(&self.name), DEADLINE).unwrap();
        metadata.topics()[0].partitions().len() as i32
    }

    /// Appends records without keys to a partition, and waits until the broker has them.
    pub fn send(&self, partition: i32, values: impl IntoIterator<Item = impl AsRef<[u8]>>) {
        for value in values {
            self.queue(BaseRecord::to(&self.name).partition(partition).payload(value.as_ref()));
        }
        self.flush();
    }

    /// Queues any record. Only [`Topic::flush`] waits for the broker.
    pub fn queue(&self, mut record: BaseRecord<'_, [u8], [u8]>) {
        while let Err((error, unsent)) = self.producer.send(record) {
            assert_eq!(error.rdkafka_error_code(), Some(RDKafkaErrorCode::QueueFull));
            self.flush();
            record = unsent;
        }
    }

    /// Waits until the broker has all that was queued.
    pub fn flush(&self) {
        let started = Instant::now();
        while self.producer.in_flight_count() > 0 {
            assert!(started.elapsed() < DEADLINE, "the broker does not take the records");
            self.producer.poll(Duration::from_millis(2));
        }
    }

    /// All that a `read_committed` reader finds now, one partition after the other.
    pub fn read(&self) -> Vec<Record> {
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
        let mut records = Vec::new();
        // One fetch for all. The broker lists aborted transactions that ended before a fetch's
        // offset, which makes a client drop that producer's later records.
        self.scan(&[("max.partition.fetch.bytes", "50000000")], |message| {
            let record =
                Record { key: message.key().map(text), value: message.payload().map(text) };
            records.push((message.partition(), record));
        });
        records.sort_by_key(|(partition, _)| *partition);
        records.into_iter().map(|(_, record)| record).collect()
    }

    /// Shows `visit` all that a `read_committed` reader with these `settings` finds now.
    pub fn scan(&self, settings: &[(&str, &str)], mut visit: impl FnMut(&BorrowedMessage<'_>)) {
        let mut config = self.config();
        config.extend(settings.iter().map(|&(name, value)| (name.to_owned(), value.to_owned())));
        let consumer: BaseConsumer = config
            .set("group.id", "freshet-test")
            .set("enable.auto.commit", "false")
            .set("enable.partition.eof", "true")
            .set("isolation.level", "read_committed")
            .set("fetch.wait.max.ms", "10")
            .set("fetch.queue.backoff.ms", "10")
            .create()
            .expect("a consumer");
        let mut list = TopicPartitionList::new();
        let mut unfinished: Vec<i32> = (0..self.partitions()).collect();
        for &partition in &unfinished {
            list.add_partition_offset(&self.name, partition, Offset::Beginning).unwrap();
        }
        consumer.fetch_metadata(Some(&self.name), DEADLINE).unwrap();
        consumer.assign(&list).unwrap();
        while !unfinished.is_empty() {
            match consumer.poll(DEADLINE).expect("the broker answers") {
                Ok(message) => visit(&message),
                Err(KafkaError::PartitionEOF(partition)) => {
                    unfinished.retain(|it| *it != partition)
                }
                Err(error) => panic!("cannot read topic {}: {error}", self.name),
            }
        }
    }
}

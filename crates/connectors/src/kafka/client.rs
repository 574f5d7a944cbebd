//! What the source and the sink share: the options that reach librdkafka, and its errors.

use std::fmt::Display;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use freshet_types::{Error, Options, Result, SqlState};
use rdkafka::config::RDKafkaLogLevel;
use rdkafka::consumer::{BaseConsumer, Consumer, ConsumerContext};
use rdkafka::error::{KafkaError, RDKafkaErrorCode as Code};
use rdkafka::producer::{DeliveryResult, ProducerContext};
use rdkafka::{ClientConfig, ClientContext};

use crate::Fault;
use crate::connector::invalid;

/// How long the cluster may take to answer one request.
pub(super) const PATIENCE: Duration = Duration::from_secs(10);

/// Kafka's limit on the length of a topic's name.
const MAX_TOPIC_BYTES: usize = 249;

/// Client properties that are not the user's to set, each list with the reason.
const RESERVED: &[(&[&str], &str)] = &[
    (&["bootstrap.servers", "metadata.broker.list"], "Use the option \"brokers\"."),
    (&["group.id"], "A source takes the option \"group\"."),
    (
        &[
            "acks",
            "auto.commit.enable",
            "auto.offset.reset",
            "delivery.report.only.error",
            "enable.auto.commit",
            "enable.auto.offset.store",
            "enable.idempotence",
            "enable.partition.eof",
            "group.instance.id",
            "isolation.level",
            "queuing.strategy",
            "request.required.acks",
            "transactional.id",
        ],
        "Freshet sets it, so that no record is lost or doubled.",
    ),
    (
        &[
            "plugin.library.paths",
            "sasl.kerberos.kinit.cmd",
            "ssl.engine.location",
            "ssl.providers",
            "test.mock.num.brokers",
        ],
        "It would run other code inside the server.",
    ),
];

/// A topic, and how to reach its cluster.
#[derive(Clone)]
pub(super) struct Target {
    pub(super) topic: String,
    brokers: String,
    properties: Vec<(String, String)>,
}

impl Target {
    /// Takes `brokers`, `topic` and every `kafka.*` option.
    pub(super) fn take(options: &mut Options) -> Result<Self> {
        let brokers = options.require("brokers")?;
        if brokers.split(',').any(|broker| broker.trim().is_empty()) {
            return Err(invalid(format!("invalid value for option \"brokers\": \"{brokers}\""))
                .with_hint("Use 'host:port', or several with commas between them."));
        }
        let topic = options.require("topic")?;
        let legal = |byte: u8| byte.is_ascii_alphanumeric() || b"._-".contains(&byte);
        if !(1..=MAX_TOPIC_BYTES).contains(&topic.len()) || !topic.bytes().all(legal) {
            return Err(invalid(format!("invalid value for option \"topic\": \"{topic}\""))
                .with_hint("Name one topic, with letters, digits, \".\", \"_\" and \"-\"."));
        }
        let mut properties = Vec::new();
        for (option, value) in options.clone().into_remaining() {
            let Some(property) = option.strip_prefix("kafka.") else { continue };
            // librdkafka also knows a topic's properties under this prefix.
            let bare = property.strip_prefix("topic.").unwrap_or(property);
            if let Some((_, reason)) = RESERVED.iter().find(|(names, _)| names.contains(&bare)) {
                return Err(
                    invalid(format!("option \"{option}\" cannot be set")).with_hint(*reason)
                );
            }
            if !properties.iter().any(|(earlier, _)| earlier == property) {
                options.take(&option);
                properties.push((property.to_owned(), value));
            }
        }
        let target = Self { topic, brokers, properties };
        // Only making a client checks the properties together, and opens the certificate files.
        let mut offline = target.config(&[], &[]);
        offline.remove("bootstrap.servers").create::<BaseConsumer>().map_err(misconfigured)?;
        Ok(target)
    }

    /// The settings of a client: `defaults`, then the user's, then those that are `fixed`.
    pub(super) fn config(&self, defaults: &[(&str, &str)], fixed: &[(&str, &str)]) -> ClientConfig {
        let mut config = ClientConfig::new();
        config.set("bootstrap.servers", &self.brokers).set("client.id", "freshet");
        config.set("socket.keepalive.enable", "true").set("socket.nagle.disable", "true");
        let users = self.properties.iter().map(|(name, value)| (name.as_str(), value.as_str()));
        for (name, value) in defaults.iter().copied().chain(users).chain(fixed.iter().copied()) {
            config.set(name, value);
        }
        config.set_log_level(RDKafkaLogLevel::Emerg);
        config
    }

    /// A consumer that reads committed records from where it is told to, and never joins `group`.
    pub(super) fn consumer(
        &self,
        group: &str,
        defaults: &[(&str, &str)],
    ) -> Result<BaseConsumer<Events>, Fault> {
        let fixed = [
            ("group.id", group),
            ("auto.offset.reset", "error"),
            ("enable.auto.commit", "false"),
            ("enable.auto.offset.store", "false"),
            ("enable.partition.eof", "true"),
            ("isolation.level", "read_committed"),
        ];
        let consumer = self.config(defaults, &fixed).create_with_context(Events::default());
        consumer.map_err(|error| Fault::Fatal(misconfigured(error)))
    }

    /// How many partitions the topic has. Drops whatever `consumer` had waiting.
    pub(super) fn partitions(&self, consumer: &BaseConsumer<Events>) -> Result<usize, Fault> {
        let events = consumer.context();
        let drain = || while consumer.poll(Duration::ZERO).is_some() {};
        drain();
        *events.lock() = Seen::default();
        // A short first try, so that a cluster that is plainly down is reported at once.
        let mut answer = consumer.fetch_metadata(Some(&self.topic), PATIENCE / 10);
        drain();
        if answer.is_err() && !events.lock().all_down {
            answer = consumer.fetch_metadata(Some(&self.topic), PATIENCE);
            drain();
        }
        let metadata = answer.map_err(|error| self.trouble("reach", events.explain(&error)))?;
        let topic = metadata.topics().first();
        match (topic.and_then(|it| it.error()).map(Code::from), topic.map(|it| it.partitions())) {
            (None, Some(partitions @ [_, ..])) => Ok(partitions.len()),
            (None | Some(Code::UnknownTopicOrPartition), _) => Err(Fault::Transient(Error::new(
                SqlState::UNDEFINED_OBJECT,
                format!("Kafka topic \"{}\" does not exist at {}", self.topic, self.brokers),
            ))),
            (Some(code), _) => Err(self.trouble("reach", code)),
        }
    }

    /// The fault for an attempt to `act` on the topic that may work another time.
    pub(super) fn trouble(&self, act: &str, reason: impl Display) -> Fault {
        let Self { topic, brokers, .. } = self;
        let message = format!("could not {act} Kafka topic \"{topic}\" at {brokers}: {reason}");
        Fault::Transient(Error::new(SqlState::CONNECTION_FAILURE, message))
    }
}

/// The error for settings that librdkafka refuses. Its own would quote the value.
pub(super) fn misconfigured(error: KafkaError) -> Error {
    match error {
        KafkaError::ClientConfig(_, reason, property, _) => {
            invalid(format!("invalid option \"kafka.{property}\": {reason}"))
        }
        KafkaError::ClientCreation(reason) => invalid(format!("invalid Kafka options: {reason}")),
        other => invalid(format!("invalid Kafka options: {other}")),
    }
}

/// Starts the thread that owns the clients of a source or a sink.
pub(super) fn spawn(name: &str, work: impl FnOnce() + Send + 'static) -> Result<(), Fault> {
    let thread = std::thread::Builder::new().name(name.to_owned()).spawn(work);
    thread.map(drop).map_err(|error| Fault::Transient(error.into()))
}

/// The fault for such a thread having panicked.
pub(super) fn thread_lost() -> Fault {
    Fault::Fatal(Error::internal("the thread of a Kafka client has ended"))
}

/// Keeps what a client reports on the side while it is polled.
#[derive(Default)]
pub(super) struct Events(Mutex<Seen>);

#[derive(Default)]
struct Seen {
    /// The latest error in words. A failed call gives only a code, mostly that of a timeout.
    reason: Option<String>,
    all_down: bool,
    /// Why the first record that was not delivered was not.
    undelivered: Option<KafkaError>,
}

impl Events {
    fn lock(&self) -> MutexGuard<'_, Seen> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// What the client last reported, or else `error`.
    pub(super) fn explain(&self, error: &dyn Display) -> String {
        self.lock().reason.take().unwrap_or_else(|| error.to_string())
    }

    /// The first failure to deliver a record since the last call.
    pub(super) fn take_undelivered(&self) -> Option<KafkaError> {
        self.lock().undelivered.take()
    }
}

impl ClientContext for Events {
    fn error(&self, error: KafkaError, reason: &str) {
        match error.rdkafka_error_code() {
            Some(Code::PartitionEOF) => {}
            Some(Code::AllBrokersDown) => self.lock().all_down = true,
            _ => self.lock().reason = Some(without_timings(reason).to_owned()),
        }
    }
}

/// Cuts off a tail such as "(after 3ms in state CONNECT)", which would make each try a new error.
fn without_timings(reason: &str) -> &str {
    reason.split_once(" (after ").map_or(reason, |(start, _)| start)
}

impl ConsumerContext for Events {}

impl ProducerContext for Events {
    type DeliveryOpaque = ();

    fn delivery(&self, result: &DeliveryResult<'_>, (): ()) {
        let Err((error, _)) = result else { return };
        let purged = |error: &KafkaError| {
            matches!(error.rdkafka_error_code(), Some(Code::PurgeQueue | Code::PurgeInflight))
        };
        // One failure purges the records behind it, and those may be reported first.
        let undelivered = &mut self.lock().undelivered;
        if undelivered.as_ref().is_none_or(purged) {
            *undelivered = Some(error.clone());
        }
    }
}

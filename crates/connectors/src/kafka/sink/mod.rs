//! The sink: each delivery is one Kafka transaction.
//!
//! The sink's position goes into the same transaction, as the offset of a consumer group that only
//! this sink uses, so the records and the position become visible together or not at all. Connecting
//! under the sink's transactional id shuts out any earlier writer and settles its open transaction;
//! the group's offset then says which deliveries the topic has.

mod encode;
mod writer;

use std::sync::{Arc, mpsc};
use std::time::Duration;

use async_trait::async_trait;
use freshet_types::{Options, Result};
use tokio::sync::oneshot;

use self::encode::Encoding;
use self::writer::Writer;
use super::client::{Target, spawn, thread_lost};
use crate::connector::OpenSink;
use crate::{Delivery, Fault, Output, Refused, Sink};

/// How long changes wait for others. A transaction costs several requests, however small it is.
const LINGER: Duration = Duration::from_millis(50);

/// Checks the options of a sink.
pub(crate) fn configure(options: &mut Options, output: &Output) -> Result<Box<dyn OpenSink>> {
    let target = Target::take(options)?;
    let encoding = Arc::new(Encoding::take(options, output)?);
    Writer::check(&target)?;
    Ok(Box::new(Configured { target, encoding }))
}

struct Configured {
    target: Target,
    encoding: Arc<Encoding>,
}

type Job = Box<dyn FnOnce(&mut Writer) + Send>;

impl OpenSink for Configured {
    fn open(&self, id: &str) -> Result<Box<dyn Sink>, Fault> {
        let mut writer = Writer::new(self.target.clone(), format!("freshet-{id}"))?;
        let (jobs, inbox) = mpsc::channel::<Job>();
        spawn("kafka-sink", move || inbox.into_iter().for_each(|job| job(&mut writer)))?;
        Ok(Box::new(KafkaSink { jobs, encoding: self.encoding.clone() }))
    }
}

struct KafkaSink {
    /// Holds at most one job, since each is awaited.
    jobs: mpsc::Sender<Job>,
    encoding: Arc<Encoding>,
}

impl KafkaSink {
    /// Runs `job` on the writer's thread.
    async fn run<T: Send + 'static>(
        &self,
        job: impl FnOnce(&mut Writer) -> Result<T, Fault> + Send + 'static,
    ) -> Result<T, Fault> {
        let (done, outcome) = oneshot::channel();
        let job: Job = Box::new(move |writer| drop(done.send(job(writer))));
        self.jobs.send(job).map_err(|_| thread_lost())?;
        outcome.await.map_err(|_| thread_lost())?
    }
}

#[async_trait]
impl Sink for KafkaSink {
    async fn connect(&mut self, _acknowledged: u64) -> Result<Option<u64>, Fault> {
        self.run(Writer::connect).await
    }

    async fn stage(&mut self, delivery: &Delivery) -> Result<Vec<Refused>, Fault> {
        let (encoding, delivery) = (self.encoding.clone(), delivery.clone());
        self.run(move |writer| writer.stage(&mut encoding.outgoing(&delivery), delivery.end)).await
    }

    async fn commit(&mut self) -> Result<(), Fault> {
        self.run(Writer::commit).await
    }

    async fn check(&mut self) -> Result<(), Fault> {
        self.run(|writer| writer.reach()).await
    }

    fn linger(&self) -> Duration {
        LINGER
    }
}

//! A sink that keeps a set or a hash equal to its rows.
//!
//! Beside the key `K` is the hash `K:freshet`, which says whose `K` is (`sink`), counts that sink's
//! connections (`writer`), and holds its position (`delivered`) and the `size` that `K` had there.
//! A delivery watches both keys, checks them, and changes both in one `MULTI`. The size is how a
//! key that was evicted, expired or deleted is noticed. The position is then 0 again, and the
//! engine answers that with all the rows.

use std::sync::Arc;

use async_trait::async_trait;
use freshet_types::{Error, Options, Result, SqlState};
use redis::{Pipeline, Value, pipe};

use super::shape::Shape;
use super::{Redis, wrong_type};
use crate::connector::OpenSink;
use crate::database::endpoint::{Access, Client, Endpoint, fenced, out_of_turn, unsuitable};
use crate::key::check_spelling;
use crate::sink::{Delivery, Output, Refused, Sink};
use crate::source::Fault;

/// A transaction cannot use its own results, so this is a script.
const RECORD_SIZE: &str = "redis.call('HSET', KEYS[2], 'size', redis.call(ARGV[1], KEYS[1]))";

struct Settings {
    endpoint: Endpoint,
    key: String,
    record_key: String,
    shape: Shape,
}

pub(crate) fn sink(options: &mut Options, output: &Output) -> Result<Box<dyn OpenSink>> {
    let (endpoint, key) = (Endpoint::take::<Redis>(options)?, options.require("key")?);
    check_spelling(output, Redis::SYSTEM)?;
    let (record_key, shape) = (format!("{key}:freshet"), Shape::of(output)?);
    Ok(Box::new(Arc::new(Settings { endpoint, key, record_key, shape })))
}

impl OpenSink for Arc<Settings> {
    fn open(&self, id: &str) -> Result<Box<dyn Sink>, Fault> {
        Ok(Box::new(KeySink { settings: Arc::clone(self), id: id.to_owned(), claim: None }))
    }
}

/// What Redis holds.
struct Record {
    sink: Option<String>,
    writer: u64,
    /// `None` if there is no position, or the key is no longer as it was there.
    delivered: Option<u64>,
    is_empty: bool,
}

impl Settings {
    /// Reads the record, and makes the next transaction fail if either key changes before it.
    async fn watch(&self, redis: &mut Redis) -> Result<Record> {
        let Self { key, record_key, .. } = self;
        let (wanted, count) = self.shape.words();
        let mut commands = pipe();
        commands.cmd("UNWATCH").ignore().cmd("WATCH").arg(key).arg(record_key).ignore();
        commands.cmd("TYPE").arg(key);
        commands.cmd("HMGET").arg(record_key).arg(&["sink", "writer", "delivered", "size"]);
        type Fields = (Option<String>, Option<u64>, Option<u64>, Option<u64>);
        let (found, (sink, writer, delivered, size)): (String, Fields) =
            redis.run(&commands).await?;
        if found != wanted && found != "none" {
            return Err(wrong_type(key, &found, &format!("a {wanted}")));
        }
        let (actual,): (u64,) = redis.run(pipe().cmd(count).arg(key)).await?;
        let delivered = delivered.filter(|_| size == Some(actual));
        Ok(Record { sink, writer: writer.unwrap_or(0), delivered, is_empty: actual == 0 })
    }

    /// Has Redis queue a [`transaction`], along with a record of the position that it leads to.
    async fn queue(&self, redis: &mut Redis, mut commands: Pipeline, position: u64) -> Result<()> {
        let Self { key, record_key, shape, .. } = self;
        commands.cmd("HSET").arg(record_key).arg("delivered").arg(position);
        commands.cmd("EVAL").arg(RECORD_SIZE).arg(2).arg(key).arg(record_key).arg(shape.words().1);
        redis.run(&commands).await
    }

    /// Runs the transaction that is queued.
    async fn commit(&self, redis: &mut Redis) -> Result<()> {
        if let (Value::Nil,) = redis.run(pipe().cmd("EXEC")).await? {
            let message =
                format!("key \"{}\" in Redis changed while it was being written", self.key);
            return Err(Error::new(SqlState::SERIALIZATION_FAILURE, message));
        }
        Ok(())
    }
}

/// The start of a transaction. It is sent ahead of its `EXEC`, so that Redis takes in a delivery
/// while the engine is still storing the one before.
fn transaction() -> Pipeline {
    let mut commands = pipe();
    commands.cmd("MULTI");
    commands
}

struct KeySink {
    settings: Arc<Settings>,
    id: String,
    claim: Option<ClaimedKey>,
}

/// A connection with the right to write.
struct ClaimedKey {
    redis: Redis,
    writer: u64,
    delivered: u64,
    /// The end of the delivery that Redis has queued.
    staged: Option<u64>,
}

impl ClaimedKey {
    async fn new(settings: &Settings, id: &str) -> Result<Self> {
        let mut redis = Redis::connect(&settings.endpoint, Access::Write).await?;
        let record = settings.watch(&mut redis).await?;
        let delivered = record.delivered.filter(|_| record.sink.as_deref() == Some(id));
        let (writer, delivered) = (record.writer + 1, delivered.unwrap_or(0));
        let mut commands = transaction();
        commands.cmd("HSET").arg(&settings.record_key).arg(("sink", id, "writer", writer));
        settings.queue(&mut redis, commands, delivered).await?;
        settings.commit(&mut redis).await?;
        Ok(Self { redis, writer, delivered, staged: None })
    }
}

impl KeySink {
    /// Fails unless the key is as this connection left it, and watches it from there.
    async fn watch(&mut self) -> Result<Record, Fault> {
        let (settings, claim) = (&self.settings, self.claim.as_mut().ok_or_else(out_of_turn)?);
        let watching = settings.endpoint.in_time(settings.watch(&mut claim.redis));
        let record = watching.await.map_err(Fault::Transient)?;
        let key = format!("key \"{}\"", settings.key);
        if record.sink.as_ref().is_some_and(|id| *id != self.id || record.writer != claim.writer) {
            return Err(Fault::Fatal(fenced(&key)));
        }
        if record.delivered != Some(claim.delivered) {
            let error = unsuitable(format!("{key} in Redis was not as the sink had left it"));
            return Err(Fault::Transient(error.with_detail("All its rows are written anew.")));
        }
        Ok(record)
    }

    /// Has the next commit run `commands`, which lead to the position `end`.
    async fn hold(&mut self, commands: Pipeline, end: u64) -> Result<(), Fault> {
        let (settings, claim) = (&self.settings, self.claim.as_mut().ok_or_else(out_of_turn)?);
        let queueing = settings.queue(&mut claim.redis, commands, end);
        settings.endpoint.in_time(queueing).await.map_err(Fault::Transient)?;
        claim.staged = Some(end);
        Ok(())
    }
}

#[async_trait]
impl Sink for KeySink {
    async fn connect(&mut self, _: u64) -> Result<Option<u64>, Fault> {
        let claiming = self.settings.endpoint.in_time(ClaimedKey::new(&self.settings, &self.id));
        Ok(Some(self.claim.insert(claiming.await.map_err(Fault::Transient)?).delivered))
    }

    async fn stage(&mut self, delivery: &Delivery) -> Result<Vec<Refused>, Fault> {
        let (Settings { key, shape, .. }, mut commands) = (&*self.settings, transaction());
        // What the key held before stays until this moment, so readers never find it empty.
        if delivery.start == 0 {
            commands.cmd("UNLINK").arg(key);
        }
        let refused = shape.apply(key, delivery, &mut commands).map_err(Fault::Fatal)?;
        self.watch().await?;
        self.hold(commands, delivery.end).await?;
        Ok(refused)
    }

    async fn commit(&mut self) -> Result<(), Fault> {
        let (settings, claim) = (&self.settings, self.claim.as_mut().ok_or_else(out_of_turn)?);
        let end = claim.staged.take().ok_or_else(out_of_turn)?;
        let committing = settings.commit(&mut claim.redis);
        settings.endpoint.in_time(committing).await.map_err(Fault::Transient)?;
        claim.delivered = end;
        Ok(())
    }

    async fn check(&mut self) -> Result<(), Fault> {
        let record = self.watch().await?;
        if record.delivered != Some(0) || record.is_empty {
            return Ok(());
        }
        // The sink has never had a row, so no delivery has replaced what the key held.
        let mut commands = transaction();
        commands.cmd("UNLINK").arg(&self.settings.key);
        self.hold(commands, 0).await?;
        self.commit().await
    }

    fn mirrors(&self) -> bool {
        true
    }
}

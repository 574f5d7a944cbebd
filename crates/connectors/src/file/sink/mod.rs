//! The file sink: each delivery becomes files that appear whole, and once.
//!
//! Files are first written where no reader sees them. One atomic write of the sink's position then
//! commits them, and each is published by an operation that also consumes its hidden form: a
//! rename, or the completion of an upload. After a crash, whatever is committed and still hidden is
//! published, and whatever is not committed is discarded. No step asks whether a published file
//! exists, so readers are free to move or delete them.

mod directory;
mod parquet;
mod render;
mod uploads;

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use freshet_types::{Options, Result};

use self::directory::Directory;
use self::render::Renderer;
use self::uploads::Uploads;
use super::location::Location;
use super::{blocking, s3};
use crate::connector::{OpenSink, invalid};
use crate::sink::{Delivery, Output, Refused, Sink};
use crate::source::Fault;

/// How long rows are gathered for a file, unless `roll_interval` says otherwise, and at most.
const ROLL_INTERVAL: Duration = Duration::from_secs(1);
const MAX_ROLL_INTERVAL: Duration = Duration::from_secs(24 * 3600);

/// A file's name and content.
type Part = (String, Vec<u8>);

/// Where files go. After an error it is dropped.
#[async_trait]
trait Target: Send {
    /// Shuts out other writers, settles what the last one left, and returns its position.
    async fn recover(&mut self) -> Result<Option<u64>>;

    /// Writes the `parts` that lead to position `end`, hidden.
    async fn stage(&mut self, end: u64, parts: Vec<Part>) -> Result<()>;

    /// Records the position `end`, and publishes its parts.
    async fn commit(&mut self, end: u64) -> Result<()>;
}

struct Configured {
    location: Location,
    renderer: Arc<Renderer>,
    interval: Duration,
}

pub(crate) fn sink(options: &mut Options, output: &Output) -> Result<Box<dyn OpenSink>> {
    let location = Location::take(options)?;
    if location.path().contains('*') {
        return Err(invalid("the path of a sink is a directory, and cannot be a pattern"));
    }
    match &location {
        Location::S3(_, key) => drop(s3::path(key)?),
        Location::Local(path) if std::path::Path::new(path).is_file() => {
            return Err(invalid(format!(
                "the path of a sink is a directory, but {path} is a file"
            )));
        }
        Location::Local(_) => {}
    }
    let interval = options.take_duration("roll_interval")?.unwrap_or(ROLL_INTERVAL);
    if interval > MAX_ROLL_INTERVAL {
        return Err(invalid("option \"roll_interval\" must be a day at most"));
    }
    Ok(Box::new(Configured {
        location,
        renderer: Renderer::take(options, output)?.into(),
        interval,
    }))
}

impl OpenSink for Configured {
    fn open(&self, id: &str) -> Result<Box<dyn Sink>, Fault> {
        let own = format!(".freshet-{id}");
        let target: Box<dyn Target> = match &self.location {
            Location::Local(path) => Box::new(Directory::new(path, &own)),
            Location::S3(bucket, prefix) => Box::new(Uploads::new(bucket, prefix, &own)),
        };
        let (renderer, interval) = (self.renderer.clone(), self.interval);
        Ok(Box::new(FileSink { id: id.to_owned(), renderer, interval, target, end: 0 }))
    }
}

struct FileSink {
    id: String,
    renderer: Arc<Renderer>,
    interval: Duration,
    target: Box<dyn Target>,
    /// Where the staged delivery ends.
    end: u64,
}

#[async_trait]
impl Sink for FileSink {
    async fn connect(&mut self, _: u64) -> Result<Option<u64>, Fault> {
        self.target.recover().await.map_err(Fault::Transient)
    }

    async fn stage(&mut self, delivery: &Delivery) -> Result<Vec<Refused>, Fault> {
        // Names sort in the order written.
        let stem = format!("part-{}-{:020}", self.id, delivery.start);
        let (renderer, rows) = (self.renderer.clone(), delivery.clone());
        let rendered = blocking(move || renderer.render(&stem, &rows)).await;
        let (parts, refused) = rendered.map_err(Fault::Fatal)?;
        self.end = delivery.end;
        self.target.stage(self.end, parts).await.map_err(Fault::Transient)?;
        Ok(refused)
    }

    async fn commit(&mut self) -> Result<(), Fault> {
        self.target.commit(self.end).await.map_err(Fault::Transient)
    }

    fn linger(&self) -> Duration {
        self.interval
    }
}

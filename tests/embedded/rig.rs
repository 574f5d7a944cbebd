//! A database in this process, with a clock, a source and a target that the test speaks for.
//!
//! The connector `script` yields whatever [`Rig::send`] was given. The connector `memory` writes to
//! [`Rig::target`], where failures can be arranged.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicI64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, Instant};

use freshet_engine::arrow::array::{ArrayRef, RecordBatch, StringArray};
use freshet_engine::connector::{
    Batch, Delivery, Fault, Input, Open, OpenSink, Options, Output, Refused, Sink, Source, Start,
    async_trait,
};
use freshet_engine::{
    Clock, Config, Database, Error, Notice, Outcome, Result, STACK_BYTES, SqlState, SqlType,
    Timestamp,
};
use freshet_harness::{DEADLINE, eventually_some};
use freshet_types::text;
use tempfile::TempDir;
use tokio::runtime::Runtime;
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};

type Read = Result<Batch, Fault>;

pub struct Rig {
    database: Option<Database>,
    runtime: Runtime,
    outside: Arc<Outside>,
    script: UnboundedSender<Read>,
    /// Those of the last statement.
    pub notices: Vec<Notice>,
    pub directory: TempDir,
}

struct Outside {
    seconds: AtomicI64,
    script: tokio::sync::Mutex<UnboundedReceiver<Read>>,
    /// What the source has been told: `open POSITION` and `committed POSITION`.
    told: Mutex<Vec<String>>,
    target: Mutex<Target>,
}

/// What the `memory` sink writes to. Rows are their values, joined by `|`.
#[derive(Default)]
pub struct Target {
    pub positions: BTreeMap<String, u64>,
    pub appended: Vec<String>,
    pub keyed: BTreeMap<String, String>,
    /// The upserts and deletes of each committed delivery.
    pub deliveries: Vec<(Vec<String>, Vec<String>)>,
    /// Rows that contain this are refused.
    pub refuses: Option<&'static str>,
    /// The call that fails: `connect`, `stage`, `commit`, `check`, or `answer` for a commit that
    /// succeeds unheard.
    pub fails_at: Option<&'static str>,
}

impl Rig {
    pub fn new() -> Rig {
        let (script, reads) = unbounded_channel();
        let (seconds, told, target) = Default::default();
        let outside = Arc::new(Outside { seconds, script: reads.into(), told, target });
        let (runtime, directory) = (runtime(), tempfile::tempdir().unwrap());
        let mut rig = Rig { database: None, runtime, outside, script, notices: vec![], directory };
        rig.open();
        rig
    }

    pub fn open(&mut self) {
        let (reading, writing) = (self.outside.clone(), self.outside.clone());
        let config = Config::new(self.directory.path().join("data"))
            .clock(self.outside.clone())
            .source("script", move |options, input| script(options, input, reading.clone()))
            .sink("memory", move |options, output| memory(options, output, writing.clone()));
        self.database = Some(self.runtime.block_on(Database::open(config)).unwrap());
    }

    /// Shuts down cleanly, and waits for every task to be gone.
    pub fn close(&mut self) {
        self.runtime.block_on(self.database.take().unwrap().shutdown());
        self.runtime = runtime();
    }

    pub fn restart(&mut self) {
        self.close();
        self.open();
    }

    pub fn with<T>(&self, work: impl AsyncFnOnce(&Database) -> T) -> T {
        self.runtime.block_on(work(self.database.as_ref().unwrap()))
    }

    pub fn try_run(&mut self, script: &str) -> Result<Vec<String>> {
        let (mut session, script) = (self.database.as_ref().unwrap().session(), script.to_owned());
        let work = self.runtime.spawn(async move {
            let mut all = Vec::new();
            for statement in session.parse(&script)? {
                if let Outcome::Rows(mut rows) = session.run(statement).await? {
                    while let Some(batch) = rows.next().await? {
                        all.extend(lines(&batch));
                    }
                }
                session.sync().await?;
            }
            Ok::<_, Error>((all, session.take_notices()))
        });
        let (lines, notices) = self.runtime.block_on(work).unwrap()?;
        self.notices = notices;
        Ok(lines)
    }

    /// Runs statements, each as a commit of its own, and returns their rows.
    #[track_caller]
    pub fn run(&mut self, script: &str) -> Vec<String> {
        self.try_run(script).unwrap()
    }

    /// Waits until a query gives exactly these rows.
    #[track_caller]
    pub fn wait(&mut self, sql: &str, expected: &[&str]) {
        let started = Instant::now();
        let lines = eventually_some(|| {
            Some(self.run(sql)).filter(|it| it == expected || started.elapsed() > DEADLINE / 2)
        });
        assert_eq!(lines, expected, "{sql}");
    }

    #[track_caller]
    pub fn drain(&self) {
        self.with(async |database| database.drain().await).unwrap();
    }

    pub fn send(&self, read: Read) {
        self.script.send(read).unwrap();
    }

    /// Sends a batch under a new position, and waits until that is committed.
    #[track_caller]
    pub fn feed(&mut self, mut batch: Batch) {
        let position = self.told().len().to_string();
        batch.position = Some(position.clone());
        self.send(Ok(batch));
        eventually_some(|| self.told().contains(&format!("committed {position}")).then_some(()));
    }

    pub fn told(&self) -> Vec<String> {
        self.outside.told.lock().unwrap().clone()
    }

    pub fn target(&self) -> MutexGuard<'_, Target> {
        self.outside.target.lock().unwrap()
    }

    /// Sets the clock, in seconds since 1970.
    pub fn set_time(&self, seconds: i64) {
        self.outside.seconds.store(seconds, Ordering::Relaxed);
    }
}

fn runtime() -> Runtime {
    let mut builder = tokio::runtime::Builder::new_multi_thread();
    builder.worker_threads(2).thread_stack_size(STACK_BYTES).enable_all().build().unwrap()
}

/// Columns of strings. Names, and the values of each row, are joined by `|`.
pub fn strings(names: &str, rows: &[&str]) -> RecordBatch {
    let column = |(at, name)| {
        let values = rows.iter().map(|row| row.split('|').nth(at).filter(|it| *it != "NULL"));
        (name, Arc::new(values.collect::<StringArray>()) as ArrayRef)
    };
    RecordBatch::try_from_iter(names.split('|').enumerate().map(column)).unwrap()
}

pub fn down(what: &str) -> Fault {
    Fault::Transient(Error::new(SqlState::CONNECTION_FAILURE, what))
}

fn lines(batch: &RecordBatch) -> Vec<String> {
    let columns = batch.columns().iter().zip(batch.schema_ref().fields());
    let writers: Vec<_> = columns
        .map(|(array, field)| text::Writer::new(array, &SqlType::of(field).unwrap()).unwrap())
        .collect();
    let value = |writer: &text::Writer, row| {
        let mut text = if writer.is_null(row) { b"NULL".to_vec() } else { Vec::new() };
        writer.write(row, &mut text);
        String::from_utf8(text).unwrap()
    };
    let line = |row| Vec::from_iter(writers.iter().map(|writer| value(writer, row))).join("|");
    (0..batch.num_rows()).map(line).collect()
}

impl Clock for Outside {
    fn now(&self) -> Timestamp {
        Timestamp(self.seconds.load(Ordering::Relaxed) * 1_000_000)
    }
}

#[derive(Clone)]
struct Script {
    outside: Arc<Outside>,
    loads: bool,
}

fn script(options: &mut Options, _: &Input, outside: Arc<Outside>) -> Result<Box<dyn Open>> {
    let _ = (options.take("password"), options.take("url"));
    Ok(Box::new(Script { outside, loads: options.take_bool("loads")?.unwrap_or(false) }))
}

impl Open for Script {
    fn open(&self, start: Start) -> Result<Box<dyn Source>, Fault> {
        self.outside
            .told
            .lock()
            .unwrap()
            .push(format!("open {}", start.position.unwrap_or_default()));
        Ok(Box::new(self.clone()))
    }

    fn loads_at_create(&self) -> bool {
        self.loads
    }
}

#[async_trait]
impl Source for Script {
    async fn read(&mut self) -> Read {
        let read = self.outside.script.lock().await.recv().await;
        read.unwrap_or_else(|| Err(down("the test has ended")))
    }

    fn committed(&mut self, position: &str) {
        self.outside.told.lock().unwrap().push(format!("committed {position}"));
    }
}

struct Memory {
    outside: Arc<Outside>,
    id: String,
    key: Option<Vec<usize>>,
    linger: Duration,
    mirrors: bool,
    staged: Option<Delivery>,
}

fn memory(
    options: &mut Options,
    output: &Output,
    outside: Arc<Outside>,
) -> Result<Box<dyn OpenSink>> {
    let linger = options.take_duration("linger")?.unwrap_or_default();
    let (mirrors, key) = (options.take_bool("mirrors")?.unwrap_or(false), output.key.clone());
    Ok(Box::new(move |id: &str| {
        let (outside, id, key) = (outside.clone(), id.to_owned(), key.clone());
        Ok(Box::new(Memory { outside, id, key, linger, mirrors, staged: None }) as Box<dyn Sink>)
    }))
}

impl Memory {
    fn call(&self, name: &str) -> Result<MutexGuard<'_, Target>, Fault> {
        let target = self.outside.target.lock().unwrap();
        if target.fails_at == Some(name) {
            Err(down(&format!("{name} failed")))
        } else {
            Ok(target)
        }
    }
}

impl Target {
    fn is_refused(&self, row: &str) -> bool {
        self.refuses.is_some_and(|sign| row.contains(sign))
    }
}

#[async_trait]
impl Sink for Memory {
    async fn connect(&mut self, _: u64) -> Result<Option<u64>, Fault> {
        Ok(Some(*self.call("connect")?.positions.entry(self.id.clone()).or_default()))
    }

    async fn stage(&mut self, delivery: &Delivery) -> Result<Vec<Refused>, Fault> {
        self.staged = Some(delivery.clone());
        let target = self.call("stage")?;
        assert!(
            delivery.start == target.positions[&self.id] || self.mirrors && delivery.start == 0
        );
        let rows = lines(&delivery.upserts).into_iter().enumerate();
        let error = Error::new(SqlState::CHECK_VIOLATION, "not wanted here");
        let refused = rows.filter(|(_, row)| target.is_refused(row));
        Ok(refused.map(|(row, _)| Refused::new(row, error.clone())).collect())
    }

    async fn commit(&mut self) -> Result<(), Fault> {
        let delivery = self.staged.take().unwrap();
        let mut target = self.call("commit")?;
        let (upserts, deletes) = (lines(&delivery.upserts), lines(&delivery.deletes));
        let key_of = |row: &str| {
            let values: Vec<_> = row.split('|').collect();
            Some(Vec::from_iter(self.key.as_ref()?.iter().map(|&at| values[at])).join("|"))
        };
        for row in &deletes {
            target.keyed.remove(&key_of(row).unwrap());
        }
        for row in upserts.iter().cloned() {
            match key_of(&row) {
                _ if target.is_refused(&row) => {}
                Some(key) => drop(target.keyed.insert(key, row)),
                None => target.appended.push(row),
            }
        }
        target.deliveries.push((upserts, deletes));
        target.positions.insert(self.id.clone(), delivery.end);
        drop(target);
        self.call("answer").map(drop)
    }

    fn linger(&self) -> Duration {
        self.linger
    }

    async fn check(&mut self) -> Result<(), Fault> {
        let is_known = self.call("check")?.positions.contains_key(&self.id);
        if is_known { Ok(()) } else { Err(down("the target is empty")) }
    }

    fn mirrors(&self) -> bool {
        self.mirrors
    }
}

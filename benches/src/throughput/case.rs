//! One job on one input, run on any system and checked against DuckDB.

use std::cell::OnceCell;
use std::ffi::OsString;
use std::path::{Path, PathBuf};

use freshet_harness::Server;

use super::answer::{Answer, committed};
use super::{Job, System};
use crate::data::{self, Clicks, Lines};
use crate::measure::{Usage, cores};
use crate::peer::Peer;
use crate::{Result, freshet};

/// A line has about eight words, so the jobs on lines get fewer rows.
const CLICKS_PER_LINE: u64 = 5;

/// A job, its input, and what a system may use for it.
#[derive(Clone)]
pub struct Case {
    /// What to compute.
    pub job: Job,
    /// The input.
    pub file: PathBuf,
    /// How many rows the input has.
    pub rows: u64,
    /// Freshet's workers, DuckDB's threads, and the parallelism of Flink and Spark.
    pub workers: usize,
    /// Freshet's `--memory` and Flink's managed memory, if not the 2 GB that both get otherwise.
    pub memory_mb: Option<u64>,
    /// DuckDB's answer, once it has run.
    pub expected: OnceCell<Answer>,
}

impl Case {
    /// The job on these clicks, or on a fifth as many lines, with all cores.
    pub fn new(job: Job, clicks: Clicks) -> Result<Self> {
        let rows = Self::rows(job, clicks);
        let file = if job.reads_lines() { Lines { rows }.file()? } else { clicks.file()? };
        Ok(Self { job, file, rows, workers: cores(), memory_mb: None, expected: OnceCell::new() })
    }

    /// How many rows [`Case::new`] gives the job.
    pub fn rows(job: Job, clicks: Clicks) -> u64 {
        if job.reads_lines() { clicks.rows.div_ceil(CLICKS_PER_LINE) } else { clicks.rows }
    }

    /// Runs the job once, from nothing. Fails unless the answer is DuckDB's.
    pub fn run(&self, binary: &Path, system: System) -> Result<Usage> {
        // First, since it also brings the input into the page cache.
        if system != System::DuckDb && self.expected.get().is_none() {
            self.run(binary, System::DuckDb)?;
        }
        let (usage, answer) = match system.environment() {
            None => self.on_freshet(binary, system == System::FreshetKept)?,
            Some(environment) => self.on_peer(environment, system)?,
        };
        let expected = *self.expected.get_or_init(|| answer);
        if answer != expected || answer.rows == 0 {
            let (job, system) = (self.job.name(), system.title());
            return Err(
                format!("{job} on {system} gave {answer:?}, and DuckDB {expected:?}").into()
            );
        }
        Ok(usage)
    }

    /// The statements that set Freshet up, with the stream paused. The view is named `answer`.
    pub fn schema(&self, keeps_input: bool) -> String {
        let (stream, view) = (self.job.stream(), self.job.view());
        let columns = if self.job.reads_lines() { Lines::COLUMNS } else { Clicks::COLUMNS };
        let path = self.file.to_string_lossy().replace('\'', "''");
        let retention = if keeps_input { "" } else { ", retention = 'none'" };
        let blacklist = if self.job == Job::Blacklist { data::BLACKLIST_TABLE } else { "" };
        format!(
            "CREATE STREAM {stream} ({columns}, WATERMARK FOR ts AS ts - INTERVAL '4 seconds')
               WITH (connector = 'file', path = '{path}', format = 'csv', follow = false,
                     paused = true{retention});
             {blacklist}
             CREATE VIEW answer AS {view}"
        )
    }

    fn on_freshet(&self, binary: &Path, keeps_input: bool) -> Result<(Usage, Answer)> {
        let (workers, stream) = (self.workers.to_string(), self.job.stream());
        let memory = self.memory_mb.map(|size| format!("{size}MB"));
        let mut args = vec!["--workers", &workers];
        args.extend(memory.iter().flat_map(|size| ["--memory", size]));
        let mut server = Server::start_with(binary, &args);
        let mut client = server.connect();
        client.batch_execute(&self.schema(keeps_input))?;
        let usage = freshet::ingest(&server, &mut client, &[stream], self.rows)?;

        // The answer is read after a crash, to show that the time covers storing it.
        server.crash_and_restart();
        let mut client = server.connect();
        let status =
            client.value(&format!("SELECT status FROM freshet.sources WHERE name = '{stream}'"));
        let kept = client.integer(&format!("SELECT count(*) FROM {stream}")) as u64;
        if status != "finished" || kept != if keeps_input { self.rows } else { 0 } {
            return Err(format!("after a crash, {stream} is {status} and has {kept} rows").into());
        }
        let rows = client.copy_out("COPY (SELECT * FROM answer) TO STDOUT (FORMAT csv)")?;
        Ok((usage, Answer::of_rows(rows)?))
    }

    fn on_peer(&self, environment: &str, system: System) -> Result<(Usage, Answer)> {
        let folder = tempfile::tempdir()?;
        let output = folder.path().join("answer");
        let mut args: Vec<OsString> = vec![
            self.job.name().into(),
            self.file.clone().into(),
            data::blacklist()?.into(),
            output.clone().into(),
            format!("--workers={}", self.workers).into(),
        ];
        args.extend(self.memory_mb.map(|size| format!("--memory-mb={size}").into()));
        args.extend((system == System::FlinkHeap).then(|| "--state=heap".into()));
        let mut peer = Peer::start(environment, &format!("throughput_{environment}.py"), args)?;
        let usage = peer.measure()?;
        peer.finish()?;

        let rows = committed(&output)?;
        let upserts = self.job.is_running_total() && system != System::DuckDb;
        Ok((usage, if upserts { Answer::of_upserts(rows)? } else { Answer::of_rows(rows)? }))
    }
}

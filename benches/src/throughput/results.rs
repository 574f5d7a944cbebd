//! The runs measured so far. They are saved, so that slow systems can be measured on their own.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::path::Path;
use std::time::Duration;
use std::{fs, io};

use super::{Case, Job, System};
use crate::Result;
use crate::data::Clicks;
use crate::measure::Usage;
use crate::report::Spread;

/// Each job's runs on each system.
#[derive(Default)]
pub struct Results {
    runs: BTreeMap<(Job, System), Vec<Usage>>,
}

/// What the runs of one job on one system come to.
#[derive(Clone, Copy)]
pub struct Summary {
    /// How many there were.
    pub runs: usize,
    /// Thousands of input rows a second.
    pub rate: Spread,
    /// The median CPU time.
    pub cpu_seconds: f64,
    /// The same, for each input row.
    pub cpu_nanoseconds_per_row: f64,
    /// The median of the runs' peaks.
    pub peak_bytes: f64,
}

/// The summaries, in the order of the report.
pub type Summaries = BTreeMap<Job, BTreeMap<System, Summary>>;

impl Results {
    /// What [`Results::save`] wrote, or nothing if there is no such file.
    pub fn load(path: &Path) -> Result<Self> {
        let text = match fs::read_to_string(path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => String::new(),
            text => text?,
        };
        let mut results = Self::default();
        for line in text.lines() {
            let run =
                parse(line).ok_or_else(|| format!("{}: cannot read {line:?}", path.display()))?;
            results.add(run.0, run.1, run.2);
        }
        Ok(results)
    }

    /// Writes a line for each run: job, system, seconds, CPU seconds and peak bytes.
    pub fn save(&self, path: &Path) -> Result<()> {
        let mut text = String::new();
        for ((job, system), runs) in &self.runs {
            for Usage { wall, cpu, peak_bytes } in runs {
                let (wall, cpu) = (wall.as_secs_f64(), cpu.as_secs_f64());
                writeln!(text, "{}\t{}\t{wall}\t{cpu}\t{peak_bytes}", job.name(), system.title())?;
            }
        }
        Ok(fs::write(path, text)?)
    }

    /// Adds a run.
    pub fn add(&mut self, job: Job, system: System, usage: Usage) {
        self.runs.entry((job, system)).or_default().push(usage);
    }

    /// Drops the runs of one job on one system.
    pub fn forget(&mut self, job: Job, system: System) {
        self.runs.remove(&(job, system));
    }

    /// Sums the runs up, given the input that they had.
    pub fn summarize(&self, clicks: Clicks) -> Summaries {
        let mut summaries = Summaries::new();
        for (&(job, system), runs) in &self.runs {
            let rows = Case::rows(job, clicks);
            let cpu_seconds = Spread::of(runs.iter().map(|run| run.cpu.as_secs_f64())).median;
            let summary = Summary {
                runs: runs.len(),
                rate: Spread::of(runs.iter().map(|run| run.rate(rows) / 1e3)),
                cpu_seconds,
                cpu_nanoseconds_per_row: cpu_seconds * 1e9 / rows as f64,
                peak_bytes: Spread::of(runs.iter().map(|run| run.peak_bytes as f64)).median,
            };
            summaries.entry(job).or_default().insert(system, summary);
        }
        summaries
    }
}

fn parse(line: &str) -> Option<(Job, System, Usage)> {
    let [job, system, wall, cpu, peak_bytes] = line.split('\t').collect::<Vec<_>>()[..] else {
        return None;
    };
    let time = |seconds: &str| Duration::try_from_secs_f64(seconds.parse().ok()?).ok();
    Some((
        Job::ALL.into_iter().find(|it| it.name() == job)?,
        System::ALL.into_iter().find(|it| it.title() == system)?,
        Usage { wall: time(wall)?, cpu: time(cpu)?, peak_bytes: peak_bytes.parse().ok()? },
    ))
}

//! What the server uses, second by second, and whether that levels off.
//!
//! The first third of a run is for caches and files to fill. The last third is then compared with
//! the middle one. Steady growth from nothing would make it 67% higher.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use freshet_harness::Server;

use crate::Result;
use crate::measure::{cpu_time, status_bytes};
use crate::report::{Spread, Table};

/// How many lines of progress a run prints.
const LINES: u64 = 15;

/// One figure of a stretch of the run.
struct Gauge {
    name: &'static str,
    of: fn(&[Second]) -> f64,
    /// By what share the last third may exceed the middle one. Times vary with all else that runs.
    tolerance: f64,
}

const GAUGES: [Gauge; 6] = [
    Gauge { name: "Resident MB", of: |run| mean(run, |s| s.resident) / 1e6, tolerance: 0.1 },
    Gauge { name: "Disk MB", of: |run| mean(run, |s| s.disk) / 1e6, tolerance: 0.2 },
    Gauge { name: "Open files", of: |run| mean(run, |s| s.open_files), tolerance: 0.3 },
    Gauge { name: "% of a core", of: |run| mean(run, |s| s.cpu) * 100.0, tolerance: 0.3 },
    Gauge { name: "Median commit, ms", of: median_commit, tolerance: 0.5 },
    Gauge { name: "Slowest commit of a second, ms", of: slowest_commit, tolerance: 0.5 },
];

#[derive(Default)]
struct Second {
    resident: f64,
    disk: f64,
    open_files: f64,
    cpu: f64,
    /// In milliseconds.
    commits: Vec<f64>,
}

fn mean(run: &[Second], figure: fn(&Second) -> f64) -> f64 {
    run.iter().map(figure).sum::<f64>() / run.len() as f64
}

fn median_commit(run: &[Second]) -> f64 {
    Spread::of(run.iter().flat_map(|second| second.commits.iter().copied())).median
}

/// Of the median second, so that one stall of the machine decides nothing.
fn slowest_commit(run: &[Second]) -> f64 {
    Spread::of(run.iter().map(|second| Spread::of(second.commits.iter().copied()).max)).median
}

/// The record of one server.
pub struct Gauges {
    pid: u32,
    data: PathBuf,
    cpu: Duration,
    commits: Vec<f64>,
    run: Vec<Second>,
}

impl Gauges {
    /// Starts the record.
    pub fn new(server: &Server) -> Result<Gauges> {
        let (pid, data) = (server.pid(), server.data_dir());
        Ok(Gauges { pid, data, cpu: cpu_time(pid)?, commits: Vec::new(), run: Vec::new() })
    }

    /// Notes how long a commit took.
    pub fn note_commit(&mut self, took: Duration) {
        self.commits.push(took.as_secs_f64() * 1e3);
    }

    /// Ends one of the run's `seconds`, in which there was a commit, and now and then prints a line.
    pub fn sample(&mut self, seconds: u64) -> Result<()> {
        let before = std::mem::replace(&mut self.cpu, cpu_time(self.pid)?);
        self.run.push(Second {
            resident: status_bytes(self.pid, "VmRSS")? as f64,
            disk: disk_bytes(&self.data) as f64,
            open_files: fs::read_dir(format!("/proc/{}/fd", self.pid))?.count() as f64,
            cpu: (self.cpu - before).as_secs_f64(),
            commits: std::mem::take(&mut self.commits),
        });
        let (now, stretch) = (self.run.len(), (seconds / LINES) as usize);
        if now == stretch {
            println!("Second  {}", GAUGES.map(|gauge| gauge.name).join("  "));
        }
        if now % stretch == 0 {
            let run = &self.run[now - stretch..];
            let cells =
                GAUGES.map(|Gauge { name, of, .. }| format!("{:1$.1}", of(run), name.len()));
            println!("{now:6}  {}", cells.join("  "));
        }
        Ok(())
    }

    /// Prints the thirds of the run, and fails if a figure was still growing.
    pub fn judge(&self) -> Result<()> {
        let mut table = Table::new(["Third of the run", "First", "Middle", "Last", "Allowed"]);
        for gauge in &GAUGES {
            let [first, middle, last] = gauge.thirds(&self.run);
            let figures = [first, middle, last, middle * (1.0 + gauge.tolerance)];
            let cells = figures.map(|figure| format!("{figure:.1}"));
            table.row([gauge.name.to_owned()].into_iter().chain(cells));
        }
        println!("{table}");
        match &growing(&self.run)[..] {
            [] => Ok(()),
            names => Err(format!("still growing: {}", names.join("; ")).into()),
        }
    }
}

impl Gauge {
    fn thirds(&self, run: &[Second]) -> [f64; 3] {
        [0, 1, 2].map(|third| (self.of)(&run[run.len() * third / 3..run.len() * (third + 1) / 3]))
    }
}

fn growing(run: &[Second]) -> Vec<&'static str> {
    let grows = |gauge: &&Gauge| {
        let [_, middle, last] = gauge.thirds(run);
        last > middle * (1.0 + gauge.tolerance)
    };
    GAUGES.iter().filter(grows).map(|gauge| gauge.name).collect()
}

/// The space that the files under `path` take. They may vanish while they are counted.
fn disk_bytes(path: &Path) -> u64 {
    match fs::read_dir(path) {
        Ok(entries) => entries.flatten().map(|entry| disk_bytes(&entry.path())).sum(),
        Err(_) => fs::metadata(path).map_or(0, |file| file.blocks() * 512),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_slope_is_growth_but_a_warm_up_or_a_sawtooth_is_not() {
        let second = |n: u32| Second {
            resident: f64::from(n.min(500)),
            disk: f64::from(100 + n % 250),
            commits: vec![1.0, if n == 1_700 { 5_000.0 } else { 2.0 }],
            ..Second::default()
        };
        assert_eq!(growing(&Vec::from_iter((0..1_800).map(second))), [""; 0]);
        let leaking = |n| Second { resident: f64::from(3_000 + n), ..second(n) };
        assert_eq!(growing(&Vec::from_iter((0..1_800).map(leaking))), ["Resident MB"]);
    }
}

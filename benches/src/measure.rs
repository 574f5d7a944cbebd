//! The time and memory that a process and its descendants use, read from `/proc`.

use std::fs;
use std::time::{Duration, Instant};

use crate::Result;

/// The unit of the times in `/proc`, which Linux keeps the same whatever its timer's rate.
const TICK: Duration = Duration::from_millis(10);

/// What one run took.
#[derive(Clone, Copy)]
pub struct Usage {
    /// By the clock.
    pub wall: Duration,
    /// User and system time, of all the processes.
    pub cpu: Duration,
    /// As [`peak_bytes`] gives it at the end.
    pub peak_bytes: u64,
}

impl Usage {
    /// Rows a second, if the run took this many.
    pub fn rate(&self, rows: u64) -> f64 {
        rows as f64 / self.wall.as_secs_f64()
    }
}

/// A stopwatch for a process and its descendants.
pub struct Meter {
    pid: u32,
    cpu: Duration,
    started: Instant,
}

impl Meter {
    /// Starts measuring.
    pub fn start(pid: u32) -> Result<Self> {
        Ok(Self { pid, cpu: cpu_time(pid)?, started: Instant::now() })
    }

    /// What was used since the start. The process must still be running.
    pub fn stop(self) -> Result<Usage> {
        let wall = self.started.elapsed();
        let cpu = cpu_time(self.pid)?.saturating_sub(self.cpu);
        Ok(Usage { wall, cpu, peak_bytes: peak_bytes(self.pid)? })
    }
}

/// The CPU time so far of a process and its descendants, those that have ended included.
pub fn cpu_time(pid: u32) -> Result<Duration> {
    Ok(TICK * tree(pid)?.iter().map(|process| process.ticks).sum::<u32>())
}

/// The greatest resident memory that any one of a process and its descendants has had. So a JVM
/// is not charged for the Python that drives it.
pub fn peak_bytes(pid: u32) -> Result<u64> {
    let peaks =
        tree(pid)?.into_iter().filter_map(|process| status_bytes(process.pid, "VmHWM").ok());
    Ok(peaks.max().ok_or_else(|| format!("process {pid} has ended"))?)
}

/// A size from the status of one process, such as `VmRSS`, its resident memory now.
pub fn status_bytes(pid: u32, field: &str) -> Result<u64> {
    let status = fs::read_to_string(format!("/proc/{pid}/status"))?;
    let size = status.lines().find_map(|line| line.strip_prefix(field)?.strip_prefix(':'));
    let size = size.ok_or_else(|| format!("process {pid} has no {field}"))?;
    Ok(size.trim_end_matches("kB").trim().parse::<u64>()? * 1024)
}

/// How many cores this program, and so every system that it starts, may use.
pub fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

#[derive(Clone, Copy)]
struct Process {
    pid: u32,
    parent: u32,
    /// Its own, and those of the children that it has waited for.
    ticks: u32,
}

impl Process {
    fn read(pid: u32) -> Option<Self> {
        let stat = fs::read_to_string(format!("/proc/{pid}/stat")).ok()?;
        // The name, in brackets, may hold spaces. The field after it is the third in proc(5).
        let fields: Vec<_> = stat.rsplit_once(") ")?.1.split(' ').collect();
        let field = |number: usize| fields.get(number - 3)?.parse::<u32>().ok();
        Some(Self { pid, parent: field(4)?, ticks: (14..=17).map(field).sum::<Option<_>>()? })
    }
}

fn tree(root: u32) -> Result<Vec<Process>> {
    let mut tree = vec![Process::read(root).ok_or_else(|| format!("process {root} has ended"))?];
    let pids =
        fs::read_dir("/proc")?.filter_map(|entry| entry.ok()?.file_name().to_str()?.parse().ok());
    let all: Vec<_> = pids.filter_map(Process::read).collect();
    let mut next = 0;
    while let Some(&Process { pid, .. }) = tree.get(next) {
        tree.extend(all.iter().filter(|process| process.parent == pid));
        next += 1;
    }
    Ok(tree)
}

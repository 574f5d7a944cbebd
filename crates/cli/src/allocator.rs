//! The allocator, and the thread that has it give freed memory back.
//!
//! mimalloc keeps freed pages for a while, and returns them only in the course of later calls. The C
//! library, from which RocksDB allocates, keeps most for good. That is fast, so both are left alone
//! until the process nears its budget or falls idle.

use std::time::{Duration, Instant};
use std::{fs, thread};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Huge pages save about a tenth of the time and waste about 60 MB, which a smaller budget lacks.
const HUGE_PAGES_BUDGET: usize = 1 << 30;
/// The pause between two looks at the resident memory: while that grows, and at most.
const PAUSES: [Duration; 2] = [Duration::from_millis(20), Duration::from_millis(500)];
/// A process is idle if in this long it has had less than [`IDLE_WORK`] of the processor.
const PERIOD: Duration = Duration::from_secs(1);
const IDLE_WORK: Duration = Duration::from_millis(30);
/// The unit of the times in `/proc`.
const TICK: Duration = Duration::from_millis(10);

/// Starts the thread for a process that is to stay near `budget` bytes. Without `/proc`, it ends.
pub fn watch(budget: usize) {
    if budget < HUGE_PAGES_BUDGET {
        forgo_huge_pages();
    }
    let thread = thread::Builder::new().name("freshet-memory".to_owned());
    if let Err(error) = thread.spawn(move || run(budget)) {
        tracing::warn!("freed memory will not be given back: {error}");
    }
}

fn run(budget: usize) -> Option<()> {
    let (mut worked, mut resident, mut kept, mut pause) = (cpu_time()?, 0, 0, PAUSES[0]);
    loop {
        let started = Instant::now();
        while started.elapsed() < PERIOD {
            thread::sleep(pause);
            let before = std::mem::replace(&mut resident, resident_bytes()?);
            pause = if resident > before { PAUSES[0] } else { (pause * 3 / 2).min(PAUSES[1]) };
            kept = resident.min(kept);
            // If what is in use is over the budget, trying again and again would only cost time.
            if resident > budget.max(kept + budget / 16) {
                release();
                kept = resident_bytes()?;
                resident = kept;
            }
        }
        let before = std::mem::replace(&mut worked, cpu_time()?);
        if worked.saturating_sub(before) < IDLE_WORK {
            release();
        }
    }
}

/// Gives back the free pages that no thread has, and those of the calling one.
pub fn release() {
    system::mi_collect(true);
    #[cfg(target_env = "gnu")]
    system::malloc_trim(0);
}

#[expect(unsafe_code, reason = "a system call that takes no pointer")]
fn forgo_huge_pages() {
    // SAFETY: this option takes four integers, and changes only the size of future pages.
    #[cfg(target_os = "linux")]
    unsafe {
        system::prctl(system::PR_SET_THP_DISABLE, 1_usize, 0_usize, 0_usize, 0_usize);
    }
}

#[expect(unsafe_code, reason = "what is declared safe may be called by any thread at any time")]
mod system {
    use std::ffi::c_int;

    pub const PR_SET_THP_DISABLE: c_int = 41;

    unsafe extern "C" {
        pub safe fn mi_collect(force: bool);
        pub safe fn malloc_trim(padding: usize) -> c_int;
        pub fn prctl(option: c_int, ...) -> c_int;
    }
}

fn resident_bytes() -> Option<usize> {
    let status = fs::read_to_string("/proc/self/status").ok()?;
    let size = status.lines().find_map(|line| line.strip_prefix("VmRSS:"))?;
    Some(size.trim().strip_suffix(" kB")?.parse::<usize>().ok()? * 1024)
}

fn cpu_time() -> Option<Duration> {
    let stat = fs::read_to_string("/proc/self/stat").ok()?;
    // After the name in brackets, the 12th and 13th fields are the user and system time.
    let times = stat.rsplit_once(") ")?.1.split(' ').skip(11).take(2);
    Some(TICK * times.map(|ticks| ticks.parse::<u32>().ok()).sum::<Option<u32>>()?)
}

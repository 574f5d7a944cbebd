//! What the allocators and the kernel can be told, and what they tell. Only [`cpu_time`] allocates.

#![expect(unsafe_code, reason = "calls into C")]

use std::ffi::c_int;
use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::time::Duration;

const M_ARENA_MAX: c_int = -8;
const PR_SET_THP_DISABLE: c_int = 41;
/// The unit of the times in `/proc`.
const TICK_MILLISECONDS: u64 = 10;

// What is declared safe may be called by any thread at any time.
unsafe extern "C" {
    safe fn getpagesize() -> c_int;
    safe fn mi_collect(force: bool);
    safe fn malloc_trim(padding: usize) -> c_int;
    safe fn mallopt(option: c_int, value: c_int) -> c_int;
    fn prctl(option: c_int, ...) -> c_int;
}

/// Has mimalloc give back the free pages that no thread has, and those of the calling one.
pub fn purge() {
    mi_collect(true);
}

/// Has the C library give back its free pages.
pub fn trim() {
    #[cfg(target_env = "gnu")]
    malloc_trim(0);
}

/// Has the C library serve all threads from one heap.
pub fn use_one_heap() {
    #[cfg(target_env = "gnu")]
    mallopt(M_ARENA_MAX, 1);
}

/// Sets whether memory that is touched from now on may come in huge pages.
pub fn allow_huge_pages(allowed: bool) {
    // SAFETY: this option takes four integers, and changes only the size of future pages.
    #[cfg(target_os = "linux")]
    unsafe {
        prctl(PR_SET_THP_DISABLE, usize::from(!allowed), 0_usize, 0_usize, 0_usize);
    }
}

/// Tells the resident memory of the process.
pub struct Resident(File);

impl Resident {
    /// `None` without `/proc`.
    pub fn open() -> Option<Resident> {
        File::open("/proc/self/statm").ok().map(Resident)
    }

    /// What it is now.
    pub fn bytes(&self) -> Option<usize> {
        let mut text = [0; 128];
        let length = self.0.read_at(&mut text, 0).ok()?;
        let pages: usize = str::from_utf8(&text[..length]).ok()?.split(' ').nth(1)?.parse().ok()?;
        Some(pages * getpagesize() as usize)
    }
}

/// The time that the process has had of the processor.
pub fn cpu_time() -> Option<Duration> {
    cpu_time_in(&fs::read_to_string("/proc/self/stat").ok()?)
}

/// The same, as the text of `/proc/self/stat` gives it.
pub fn cpu_time_in(stat: &str) -> Option<Duration> {
    // After the name in brackets, the 12th and 13th fields are the user and system time.
    let times = stat.rsplit_once(") ")?.1.split(' ').skip(11).take(2);
    let ticks = times.map(|ticks| ticks.parse::<u64>().ok()).sum::<Option<u64>>()?;
    Some(Duration::from_millis(ticks * TICK_MILLISECONDS))
}

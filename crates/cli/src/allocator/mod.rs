//! The allocator, which keeps the resident memory of the process near its budget.
//!
//! mimalloc keeps freed pages for a second, and the C library, from which RocksDB allocates, keeps
//! most for good. That is fast, so both are left alone until the process passes its budget or falls
//! idle. A commit can take and free half of a small budget between two ticks of any clock, so it is
//! the threads that allocate which look: each time that a 64th of the budget has gone out in large
//! blocks. What is still over the budget once all that is free has been given back is the
//! *overdraft*, for which the engine shrinks its caches and commits.

mod recycler;
mod system;

use std::alloc::{GlobalAlloc, Layout};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, OnceLock};
use std::thread;
use std::time::Duration;

use freshet_engine::Config;

use self::recycler::Recycler;
use self::system::{Resident, cpu_time};

/// Smaller blocks are not counted, and cost only a comparison.
const LARGE: usize = 32 << 10;
/// A smaller budget has no room for what huge pages waste, which is about 60 MB and saves a tenth
/// of the time, nor for a heap of the C library for each thread.
const AMPLE_BUDGET: usize = 1 << 30;
/// Huge pages are taken only once this much is in large blocks. What an idle server keeps is then
/// not in them, where each would stay whole for the sake of a few bytes.
const HUGE_PAGES_FROM: usize = 16 << 20;
/// A process is idle if in this long it has had less than [`IDLE_WORK`] of the processor.
const PERIOD: Duration = Duration::from_secs(1);
const IDLE_WORK: Duration = Duration::from_millis(30);

#[global_allocator]
static ALLOCATOR: Counting = Counting;
/// The bytes of the large blocks in use.
static ALLOCATED: AtomicUsize = AtomicUsize::new(0);
static WATCH: OnceLock<Watch> = OnceLock::new();

/// Lets the database that `config` opens see and steer this allocator.
pub fn attach(config: Config) -> Config {
    let overdraft = || WATCH.get().map_or(0, |watch| watch.overdraft.load(Relaxed));
    config.when_idle(release).allocated(|| ALLOCATED.load(Relaxed)).overdraft(overdraft)
}

/// Has the process stay near `budget` bytes from now on, if it has `/proc` to tell its size.
pub fn watch(budget: usize) {
    system::allow_huge_pages(false);
    if budget < AMPLE_BUDGET {
        // With one for each thread, RocksDB's cache moves among them and leaves each full of holes.
        system::use_one_heap();
    }
    let Some(resident) = Resident::open() else { return };
    let (unseen, overdraft, looking, has_huge_pages) = Default::default();
    let watch = WATCH.get_or_init(|| Watch {
        budget,
        resident,
        unseen,
        overdraft,
        looking,
        has_huge_pages,
    });
    let thread = thread::Builder::new().name("freshet-memory".to_owned());
    if let Err(error) = thread.spawn(|| watch.run()) {
        tracing::warn!("freed memory will not be given back: {error}");
    }
}

/// Gives back the free pages that no thread has, and those of the calling one.
pub fn release() {
    recycler::clear();
    system::purge();
    system::trim();
}

struct Watch {
    budget: usize,
    resident: Resident,
    /// The bytes of the large blocks that were taken since the last look.
    unseen: AtomicUsize,
    /// The highest of late. It fades slowly, since only a rare commit makes the peak.
    overdraft: AtomicUsize,
    looking: Mutex<()>,
    has_huge_pages: AtomicBool,
}

impl Watch {
    /// Sees to RocksDB's heap and to small blocks, of which no allocating thread hears.
    fn run(&self) -> Option<()> {
        let mut worked = cpu_time()?;
        loop {
            thread::sleep(PERIOD);
            self.overdraft.fetch_sub(self.overdraft.load(Relaxed).div_ceil(64), Relaxed);
            let before = std::mem::replace(&mut worked, cpu_time()?);
            let is_idle = worked.saturating_sub(before) < IDLE_WORK;
            if is_idle {
                // Or the kernel would fill up again, into huge pages, what is given back.
                self.set_huge_pages(false);
            }
            if is_idle || self.resident.bytes()? > self.budget {
                release();
            }
        }
    }

    /// Makes room for a block of `bytes`, if it is time to look. Allocates nothing.
    fn admit(&self, bytes: usize) -> Option<()> {
        if self.budget >= AMPLE_BUDGET && ALLOCATED.load(Relaxed) + bytes >= HUGE_PAGES_FROM {
            self.set_huge_pages(true);
        }
        let is_due = self.unseen.fetch_add(bytes, Relaxed) + bytes >= self.budget / 64;
        let _alone = is_due.then(|| self.looking.try_lock())?.ok()?;
        self.unseen.store(0, Relaxed);
        if self.resident.bytes()? + bytes > self.budget.saturating_add(self.budget / 16) {
            system::purge();
            let over = self.resident.bytes()?.saturating_sub(self.budget);
            // More than this could not be made up for, and would only take longer to fade.
            self.overdraft.fetch_max(over.min(self.budget / 8), Relaxed);
        }
        Some(())
    }

    fn set_huge_pages(&self, wanted: bool) {
        if self.has_huge_pages.compare_exchange(!wanted, wanted, Relaxed, Relaxed).is_ok() {
            system::allow_huge_pages(wanted);
        }
    }
}

/// The allocator, with a count of the large blocks.
struct Counting;

impl Counting {
    #[inline]
    fn take(bytes: usize, allocate: impl FnOnce() -> *mut u8) -> *mut u8 {
        if bytes < LARGE { allocate() } else { Self::take_large(bytes, allocate) }
    }

    #[cold]
    fn take_large(bytes: usize, allocate: impl FnOnce() -> *mut u8) -> *mut u8 {
        WATCH.get().and_then(|watch| watch.admit(bytes));
        let block = allocate();
        ALLOCATED.fetch_add(if block.is_null() { 0 } else { bytes }, Relaxed);
        block
    }

    #[inline]
    fn note_freed(bytes: usize) {
        if bytes >= LARGE {
            ALLOCATED.fetch_sub(bytes, Relaxed);
        }
    }
}

// SAFETY: each call is passed on as it came, and the counting neither allocates nor unwinds.
#[expect(unsafe_code, reason = "an allocator cannot be written without")]
unsafe impl GlobalAlloc for Counting {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        Self::take(layout.size(), move || unsafe { Recycler.alloc(layout) })
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        Self::take(layout.size(), move || unsafe { Recycler.alloc_zeroed(layout) })
    }

    #[inline]
    unsafe fn realloc(&self, old: *mut u8, layout: Layout, bytes: usize) -> *mut u8 {
        let new = Self::take(bytes, move || unsafe { Recycler.realloc(old, layout, bytes) });
        if !new.is_null() {
            Self::note_freed(layout.size());
        }
        new
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        Self::note_freed(layout.size());
        unsafe { Recycler.dealloc(block, layout) }
    }
}

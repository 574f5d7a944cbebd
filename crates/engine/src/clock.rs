//! Where the database gets the time of day.
//!
//! What follows the clock cannot be taken back: windows close and rows expire. So the system's
//! clock is not believed at once when it [leaps](SystemClock), and the database's one time, which
//! `now()` shows too, [never goes back](Steady).

use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

use freshet_sql::stream::TimeSource;
use freshet_sql::{Relation, RelationKind, Retention};
use freshet_types::{Result, Timestamp};
use parking_lot::Mutex;

use crate::version::{Head, Version};

/// A jump of the system's clock by more than this is taken for a mistake...
const LEAP: Duration = Duration::from_secs(24 * 60 * 60);
/// ...until it has lasted this long.
const DOUBT: Duration = Duration::from_secs(15 * 60);
/// How closely two clocks agree on an interval if neither has jumped, beside a hundredth of it.
const JITTER: Duration = Duration::from_millis(10);

/// The source of `now()`, of arrival times, and of whatever else follows the clock.
pub trait Clock: Send + Sync {
    /// The time of day. It may jump either way; the database's own time never goes back.
    fn now(&self) -> Timestamp;
}

/// The operating system's clock. While a leap is in doubt, it goes on as if there had been none.
pub(crate) struct SystemClock;

/// The last reading of the system's clock that was believed.
struct Belief {
    time: Timestamp,
    uptime: Duration,
    /// The uptime at which a leap was first seen.
    doubted_since: Option<Duration>,
}

impl Clock for SystemClock {
    fn now(&self) -> Timestamp {
        static BELIEF: Mutex<Option<Belief>> = Mutex::new(None);
        let mut belief = BELIEF.lock();
        let since_1970 = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
        let (time, uptime) = (Timestamp(0).after(since_1970), uptime());
        if let Some(belief) = &mut *belief {
            let expected = belief.time.after(uptime.saturating_sub(belief.uptime));
            let leap = Duration::from_micros(time.0.abs_diff(expected.0));
            if leap > LEAP {
                let since = *belief.doubted_since.get_or_insert_with(|| {
                    let (hours, minutes) = (leap.as_secs() / 3600, DOUBT.as_secs() / 60);
                    tracing::warn!(
                        "the system's clock has jumped by {hours} hours; that is ignored until it \
                         has lasted {minutes} minutes, or the server is restarted"
                    );
                    uptime
                });
                if uptime < since + DOUBT {
                    return expected;
                }
            }
        }
        *belief = Some(Belief { time, uptime, doubted_since: None });
        time
    }
}

/// A time that nobody sets. Unlike an [`Instant`], it goes on while the machine sleeps.
#[allow(unsafe_code, reason = "std has no such clock")]
fn uptime() -> Duration {
    #[cfg(target_os = "linux")]
    const CLOCK: libc::clockid_t = libc::CLOCK_BOOTTIME;
    #[cfg(not(target_os = "linux"))]
    const CLOCK: libc::clockid_t = libc::CLOCK_MONOTONIC;
    let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: the pointer is to a local that outlives the call.
    unsafe { libc::clock_gettime(CLOCK, &mut time) };
    Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
}

/// The time of the database at `version`, which follows `clock`.
pub(crate) fn steady(clock: Arc<dyn Clock>, version: &Version) -> Result<Arc<dyn Clock>> {
    let (read, stored) = (clock.now(), Head::load(&version.snapshot)?.arrival);
    let is_bound = version.catalog.relations().any(|relation| keeps_time(relation));
    let shown = if is_bound { read.max(stored) } else { read };
    if let seconds @ 1.. = (shown.0 - read.0) / 1_000_000 {
        tracing::warn!(
            "the clock is {seconds} seconds behind the last commit; the database's time runs at \
             half speed until they meet"
        );
    }
    Ok(Arc::new(Steady { clock, last: Mutex::new(Reading { read, shown, at: Instant::now() }) }))
}

/// Whether a column of `relation` has a watermark that follows the arrival time.
pub(crate) fn shows_arrival_time(relation: &Relation) -> bool {
    let mut timelines = relation.properties.timelines().values();
    timelines.any(|timeline| timeline.sources().contains(&TimeSource::Arrival))
}

/// Whether what `relation` has stored depends on time not going back.
fn keeps_time(relation: &Relation) -> bool {
    shows_arrival_time(relation)
        || matches!(relation.retention, Retention::For(_))
        || matches!(&relation.kind, RelationKind::View(view)
            if view.plan.time_sources().contains(&TimeSource::Arrival))
}

/// A clock that never goes back. While it is ahead it runs at half speed, so that windows still
/// close and rows still expire.
struct Steady {
    clock: Arc<dyn Clock>,
    last: Mutex<Reading>,
}

struct Reading {
    read: Timestamp,
    shown: Timestamp,
    at: Instant,
}

impl Clock for Steady {
    fn now(&self) -> Timestamp {
        let mut last = self.last.lock();
        let (read, at) = (self.clock.now(), Instant::now());
        let mut shown = read;
        if read < last.shown {
            let moved = Duration::from_micros((read.0 - last.read.0).try_into().unwrap_or(0));
            let passed = at - last.at;
            let has_jumped = moved.abs_diff(passed) > JITTER + passed / 100;
            shown = if has_jumped { last.shown } else { last.shown.after(moved / 2) };
        }
        *last = Reading { read, shown, at };
        shown
    }
}

//! Named points at which a test can have the process die.
//!
//! With `FRESHET_FAULT=name` it aborts on reaching that point, and with `name:3` on reaching it
//! for the third time. There is one on each side of every commit that a connector takes part in,
//! and of every ingestion of files.

use std::io::{self, Write};
use std::sync::LazyLock;
use std::sync::atomic::{AtomicU64, Ordering};

/// The chosen point, and how many more times it must be reached.
static ARMED: LazyLock<Option<(String, AtomicU64)>> = LazyLock::new(|| {
    let setting = std::env::var("FRESHET_FAULT").ok()?;
    let (name, nth) = setting.split_once(':').unwrap_or((&setting, "1"));
    Some((name.to_owned(), AtomicU64::new(nth.parse().ok()?)))
});

/// Aborts the process if it is to die here.
pub fn point(name: &str) {
    if let Some((armed, left)) = &*ARMED
        && armed == name
        && left.fetch_sub(1, Ordering::Relaxed) == 1
    {
        writeln!(io::stderr(), "aborting at {name}, as FRESHET_FAULT asks").ok();
        std::process::abort();
    }
}

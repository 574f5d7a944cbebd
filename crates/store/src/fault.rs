//! Named points at which a test can have the process die.
//!
//! With `FRESHET_FAULT=name` it aborts on reaching that point, and with `name:3` on reaching it for
//! the third time. There is one on each side of every commit that a connector takes part in, and of
//! every ingestion of files. At others, on each kind of thread that works for a statement, it
//! panics instead. So does `view-NAME`, in a step of that view. With `FRESHET_HOLD=directory`, a
//! test can stop work at a point for as long as that directory has a file of its name.

use std::io::{self, Write};
use std::path::PathBuf;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicU64, Ordering};

/// The chosen point, and how many more times it must be reached.
static ARMED: LazyLock<Option<(String, AtomicU64)>> = LazyLock::new(|| {
    let setting = std::env::var("FRESHET_FAULT").ok()?;
    let (name, nth) = setting.split_once(':').unwrap_or((&setting, "1"));
    Some((name.to_owned(), AtomicU64::new(nth.parse().ok()?)))
});

/// Panics if this is the step in which the view called `name` is to.
pub fn view_step(name: &str) {
    if let Some((armed, left)) = &*ARMED
        && armed.strip_prefix("view-") == Some(name)
    {
        assert!(left.fetch_sub(1, Ordering::Relaxed) != 1, "FRESHET_FAULT asks for a panic");
    }
}

/// Aborts the process if it is to die here.
pub fn point(name: &str) {
    if is_due(name) {
        writeln!(io::stderr(), "aborting at {name}, as FRESHET_FAULT asks").ok();
        std::process::abort();
    }
}

/// Panics if this is the chosen point, as a bug would.
pub fn bug(name: &str) {
    assert!(!is_due(name), "panicking at {name}, as FRESHET_FAULT asks");
}

/// Whether work must not go past this point yet. If so, it has paused for a moment.
pub fn holds(name: &str) -> bool {
    static DIRECTORY: LazyLock<Option<PathBuf>> =
        LazyLock::new(|| std::env::var_os("FRESHET_HOLD").map(PathBuf::from));
    let is_held = DIRECTORY.as_ref().is_some_and(|directory| directory.join(name).exists());
    if is_held {
        std::thread::sleep(std::time::Duration::from_millis(5));
    }
    is_held
}

fn is_due(name: &str) -> bool {
    let reach = |left: &AtomicU64| left.fetch_sub(1, Ordering::Relaxed) == 1;
    ARMED.as_ref().is_some_and(|(armed, left)| armed == name && reach(left))
}

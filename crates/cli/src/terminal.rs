//! A footer under all other output on the terminal, redrawn in place: progress, or the demo's tally.
//!
//! It is on standard error. Whatever else may reach the terminal goes through [`Above`], which
//! erases the footer first. The next [`show`] brings it back.

use std::env;
use std::io::{self, IsTerminal, Write, stderr};
use std::sync::{Mutex, MutexGuard, PoisonError};

/// The lines that the footer takes now. The cursor is on the last.
static HEIGHT: Mutex<usize> = Mutex::new(0);

/// A line that wrapped would spoil the count, so the terminal is told to cut it short.
const NO_WRAP: &str = "\x1b[?7l";
const WRAP: &str = "\x1b[?7h";
const CURSOR_UP: &str = "\x1b[A";
const ERASE_TO_END: &str = "\r\x1b[J";

/// Whether standard error is a terminal that can move its cursor.
pub fn is_present() -> bool {
    stderr().is_terminal() && env::var_os("TERM").is_none_or(|name| name != "dumb")
}

/// Whether to use colour on standard error.
pub fn has_colour() -> bool {
    is_present() && env::var_os("NO_COLOR").is_none_or(|value| value.is_empty())
}

/// Replaces the footer with `lines`, which hold no line ends. With none, erases it.
pub fn show(lines: &[String]) {
    replace(&mut height(), lines);
}

fn height() -> MutexGuard<'static, usize> {
    HEIGHT.lock().unwrap_or_else(PoisonError::into_inner)
}

fn replace(height: &mut usize, lines: &[String]) {
    let mut text = match std::mem::replace(height, lines.len()) {
        0 => String::new(),
        shown => CURSOR_UP.repeat(shown - 1) + ERASE_TO_END,
    };
    if !lines.is_empty() {
        text += &format!("{NO_WRAP}{}{WRAP}", lines.join("\n"));
    }
    // In one write, so that it does not flicker. No work depends on it.
    let _ = stderr().write_all(text.as_bytes());
}

/// Standard output or error, written where the footer was.
pub struct Above<W>(pub W);

impl<W: Write + IsTerminal> Write for Above<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        // A full pipe blocks, and must not hold up the log by holding the lock.
        if !self.0.is_terminal() {
            return self.0.write(bytes);
        }
        let mut height = height();
        replace(&mut height, &[]);
        self.0.write_all(bytes)?;
        self.0.flush().map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

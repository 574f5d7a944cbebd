//! What stands in for the C library. Each function makes the system call itself.

#![allow(unsafe_code, reason = "these are C functions, called under their contracts")]

mod contents;
mod names;

use std::ffi::{CStr, OsStr, c_char, c_int, c_long};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::{fs, io};

use crate::device::{self, Operation};

/// The clocks that have dials.
const CLOCKS: [libc::clockid_t; 2] = [libc::CLOCK_REALTIME, libc::CLOCK_BOOTTIME];

/// Defines C functions, each under all of its names.
macro_rules! export {
    ($($(#[also($($alias:ident),+)])? fn $name:ident $arguments:tt -> $result:ty $body:block)+) => {
        $(export!(@each $name $($($alias)+)?: $arguments $result, $body);)+
    };
    (@each $($name:ident)+: $arguments:tt $result:ty, $body:block) => {
        $(
            #[unsafe(no_mangle)]
            unsafe extern "C" fn $name $arguments -> $result {
                // SAFETY: the arguments are used only as the C library would use them.
                unsafe { $body }
            }
        )+
    };
}
use export;

export! {
    // RocksDB and librdkafka time their waits by `gettimeofday`, which must agree with the kernel.
    fn clock_gettime(clock: libc::clockid_t, time: *mut libc::timespec) -> c_int {
        let status = libc::syscall(libc::SYS_clock_gettime, clock, time);
        if status == 0
            && let Some(index) = CLOCKS.iter().position(|&it| it == clock)
            && let Some(dial) = device::with(|device| Some(device.dial(index)))
        {
            let shown = dial.show((*time).tv_sec * 1_000_000 + (*time).tv_nsec / 1000);
            (*time).tv_sec = shown.div_euclid(1_000_000);
            (*time).tv_nsec = shown.rem_euclid(1_000_000) * 1000;
        }
        status as c_int
    }
}

/// Ends the process as a power cut would, with no chance to tidy up.
pub fn die() -> ! {
    // SAFETY: it takes no pointers.
    unsafe { libc::raise(libc::SIGKILL) };
    std::process::abort()
}

/// Has `faulty` do an operation if its `path` is on the faulty disk, and else `real`.
fn route(
    path: impl FnOnce() -> Option<PathBuf>,
    real: impl Fn() -> c_long,
    faulty: impl FnOnce(&mut Operation, &Path) -> io::Result<c_long>,
) -> c_long {
    let outcome = device::with(|device| {
        let path = path()?;
        device.operate(&path, |operation| faulty(operation, &path))
    });
    match outcome {
        None => real(),
        Some(Ok(result)) => result,
        Some(Err(error)) => {
            // SAFETY: this is the calling thread's own `errno`.
            unsafe { *libc::__errno_location() = error.raw_os_error().unwrap_or(libc::EINVAL) };
            -1
        }
    }
}

/// The result of a system call.
fn checked(result: c_long) -> io::Result<c_long> {
    if result < 0 { Err(io::Error::last_os_error()) } else { Ok(result) }
}

/// A name for the open file `fd`, even if it has been removed.
fn handle(fd: c_int) -> String {
    format!("/proc/self/fd/{fd}")
}

fn path_of(fd: c_int) -> Option<PathBuf> {
    fs::read_link(handle(fd)).ok()
}

/// Where `name` leads from the open `directory`.
///
/// # Safety
/// `name` is a C string.
unsafe fn path_at(directory: c_int, name: *const c_char) -> Option<PathBuf> {
    // SAFETY: the caller says so.
    let name = Path::new(OsStr::from_bytes(unsafe { CStr::from_ptr(name) }.to_bytes()));
    match directory {
        _ if name.is_absolute() => Some(name.to_owned()),
        libc::AT_FDCWD => Some(std::env::current_dir().ok()?.join(name)),
        _ => Some(path_of(directory)?.join(name)),
    }
}

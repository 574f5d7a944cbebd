//! The calls that read, write and sync what files hold.

use std::ffi::{c_char, c_int, c_long, c_uint, c_void};
use std::os::unix::fs::MetadataExt;
use std::{fs, io, slice};

use libc::syscall;

use super::{checked, export, handle, path_at, path_of, route};
use crate::device::Operation;
use crate::protocol::{Event, Op};

export! {
    fn write(fd: c_int, bytes: *const c_void, length: usize) -> c_long {
        let real = |length: usize| syscall(libc::SYS_write, fd, bytes, length);
        route(|| path_of(fd), || real(length), |operation, _| {
            let appends = libc::fcntl(fd, libc::F_GETFL) & libc::O_APPEND != 0;
            let at = libc::lseek(fd, 0, if appends { libc::SEEK_END } else { libc::SEEK_CUR });
            put(operation, fd, at, slice::from_raw_parts(bytes.cast(), length), real)
        })
    }

    #[also(pwrite64)]
    fn pwrite(fd: c_int, bytes: *const c_void, length: usize, at: i64) -> c_long {
        let real = |length: usize| syscall(libc::SYS_pwrite64, fd, bytes, length, at);
        route(|| path_of(fd), || real(length), |operation, _| {
            put(operation, fd, at, slice::from_raw_parts(bytes.cast(), length), real)
        })
    }

    // A short write is allowed, so a file takes one piece at a time.
    fn writev(fd: c_int, pieces: *const libc::iovec, count: c_int) -> c_long {
        let is_file = fs::metadata(handle(fd)).is_ok_and(|file| file.is_file());
        match slice::from_raw_parts(pieces, count as usize).iter().find(|it| it.iov_len > 0) {
            Some(first) if is_file => write(fd, first.iov_base, first.iov_len),
            _ => syscall(libc::SYS_writev, fd, pieces, count),
        }
    }

    // These would write behind the journal's back. Callers fall back on `write`.
    #[also(sendfile, sendfile64)]
    fn copy_file_range() -> c_long {
        *libc::__errno_location() = libc::ENOSYS;
        -1
    }

    #[also(pread64)]
    fn pread(fd: c_int, bytes: *mut c_void, length: usize, at: i64) -> c_long {
        let real = || syscall(libc::SYS_pread64, fd, bytes, length, at);
        route(|| path_of(fd), real, |operation, _| {
            operation.permit(Op::Read)?;
            checked(real())
        })
    }

    #[also(ftruncate64)]
    fn ftruncate(fd: c_int, length: i64) -> c_int {
        let real = || syscall(libc::SYS_ftruncate, fd, length);
        route(|| path_of(fd), real, |operation, _| resize(operation, fd, 0, real)) as c_int
    }

    #[also(fallocate64)]
    fn fallocate(fd: c_int, mode: c_int, at: i64, length: i64) -> c_int {
        let real = || syscall(libc::SYS_fallocate, fd, mode, at, length);
        let end = if mode & libc::FALLOC_FL_PUNCH_HOLE == 0 { at + length } else { 0 };
        route(|| path_of(fd), real, |operation, _| resize(operation, fd, end, real)) as c_int
    }

    #[also(fdatasync)]
    fn fsync(fd: c_int) -> c_int {
        route(|| path_of(fd), || syscall(libc::SYS_fsync, fd), |operation, _| {
            operation.sync(&fs::metadata(handle(fd))?).map(|()| 0)
        }) as c_int
    }

    fn sync_file_range(fd: c_int, at: i64, length: i64, flags: c_uint) -> c_int {
        let real = || syscall(libc::SYS_sync_file_range, fd, at, length, flags);
        route(|| path_of(fd), real, |_, _| Ok(0)) as c_int
    }

    fn statvfs(path: *const c_char, facts: *mut libc::statvfs) -> c_int {
        let real = || c_long::from(libc::statvfs64(path, facts.cast()));
        route(|| path_at(libc::AT_FDCWD, path), real, |operation, _| {
            checked(real())?;
            if let Some(room) = operation.room() {
                (*facts).f_bavail = room / (*facts).f_frsize;
                (*facts).f_bfree = (*facts).f_bavail;
            }
            Ok(0)
        }) as c_int
    }
}

/// Writes `bytes` by calling `real` with their number. A fault tears the write in half.
fn put(
    operation: &mut Operation,
    fd: c_int,
    at: i64,
    bytes: &[u8],
    real: impl Fn(usize) -> c_long,
) -> io::Result<c_long> {
    let (file, at) = (fs::metadata(handle(fd))?, at as u64);
    operation.allocate(Some((&file, at + bytes.len() as u64)))?;
    let permitted = operation.permit(Op::Write);
    let written = checked(real(if permitted.is_ok() { bytes.len() } else { bytes.len() / 2 }))?;
    let bytes = &bytes[..written as usize];
    operation.record(&Event::Write { file: file.ino(), at, bytes: bytes.len() }, bytes);
    permitted.map(|()| written)
}

/// Calls `real`, which may change the file's length and takes room up to `end`.
fn resize(
    operation: &mut Operation,
    fd: c_int,
    end: i64,
    real: impl Fn() -> c_long,
) -> io::Result<c_long> {
    let before = fs::metadata(handle(fd))?;
    operation.allocate(Some((&before, end as u64)))?;
    operation.permit(Op::Write)?;
    checked(real())?;
    let bytes = fs::metadata(handle(fd))?.len();
    if bytes != before.len() {
        operation.record(&Event::Resize { file: before.ino(), bytes }, &[]);
    }
    Ok(0)
}

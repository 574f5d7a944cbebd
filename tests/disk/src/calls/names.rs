//! The calls that change directories.

use std::ffi::{c_char, c_int, c_long};
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::{fs, io};

use libc::{AT_FDCWD, mode_t, syscall};

use super::{checked, export, path_at, route};
use crate::device::{Operation, entry};
use crate::protocol::{Event, Op};

type Name = *const c_char;

export! {
    // `mode` is variadic in C, which on 64-bit Linux is passed like any other argument.
    #[also(open64)]
    fn open(name: Name, flags: c_int, mode: mode_t) -> c_int {
        openat(AT_FDCWD, name, flags, mode)
    }

    #[also(openat64)]
    fn openat(at: c_int, name: Name, flags: c_int, mode: mode_t) -> c_int {
        let real = || syscall(libc::SYS_openat, at, name, flags, mode);
        if flags & (libc::O_CREAT | libc::O_TRUNC) == 0 {
            return real() as c_int;
        }
        route(|| path_at(at, name), real, |operation, path| {
            let Ok(old) = fs::metadata(path) else { return create(operation, path, real) };
            let fd = checked(real())?;
            if flags & libc::O_TRUNC != 0 {
                operation.record(&Event::Resize { file: old.ino(), bytes: 0 }, &[]);
            }
            Ok(fd)
        }) as c_int
    }

    fn mkdir(name: Name, mode: mode_t) -> c_int {
        let real = || syscall(libc::SYS_mkdirat, AT_FDCWD, name, mode);
        route(|| path_at(AT_FDCWD, name), real, |operation, path| {
            if path.exists() {
                return checked(real());
            }
            operation.allocate(None)?;
            create(operation, path, real)
        }) as c_int
    }

    fn rename(from: Name, to: Name) -> c_int {
        let real = || syscall(libc::SYS_renameat2, AT_FDCWD, from, AT_FDCWD, to, 0);
        route(|| path_at(AT_FDCWD, to), real, |operation, to| {
            operation.permit(Op::Rename)?;
            checked(real())?;
            let from = path_at(AT_FDCWD, from).map(|from| entry(&from)).transpose()?;
            let file = fs::symlink_metadata(to)?.ino();
            operation.record(&Event::Move { file, from, to: Some(entry(to)?) }, &[]);
            Ok(0)
        }) as c_int
    }

    fn link(from: Name, to: Name) -> c_int {
        linkat(AT_FDCWD, from, AT_FDCWD, to, 0)
    }

    fn linkat(from_at: c_int, from: Name, to_at: c_int, to: Name, flags: c_int) -> c_int {
        let real = || syscall(libc::SYS_linkat, from_at, from, to_at, to, flags);
        route(|| path_at(to_at, to), real, |operation, to| {
            operation.permit(Op::Link)?;
            checked(real())?;
            let file = fs::symlink_metadata(to)?.ino();
            operation.record(&Event::Move { file, from: None, to: Some(entry(to)?) }, &[]);
            Ok(0)
        }) as c_int
    }

    fn unlink(name: Name) -> c_int {
        unlinkat(AT_FDCWD, name, 0)
    }

    fn rmdir(name: Name) -> c_int {
        unlinkat(AT_FDCWD, name, libc::AT_REMOVEDIR)
    }

    fn unlinkat(at: c_int, name: Name, flags: c_int) -> c_int {
        let real = || syscall(libc::SYS_unlinkat, at, name, flags);
        route(|| path_at(at, name), real, |operation, path| {
            let (file, from) = (fs::symlink_metadata(path)?.ino(), Some(entry(path)?));
            operation.permit(Op::Remove)?;
            checked(real())?;
            operation.record(&Event::Move { file, from, to: None }, &[]);
            Ok(0)
        }) as c_int
    }
}

fn create(operation: &mut Operation, path: &Path, real: impl Fn() -> c_long) -> io::Result<c_long> {
    operation.permit(Op::Create)?;
    let result = checked(real())?;
    operation.record_creation(path)?;
    Ok(result)
}

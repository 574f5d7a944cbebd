//! Deciding the fate of each operation, and keeping the journal.

use std::cell::Cell;
use std::fs::{self, File, Metadata};
use std::io::{self, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::{LazyLock, Mutex};

use crate::protocol::{self, Dial, Entry, Event, Harm, Op, Plan};

const BLOCK: u64 = 4096;

static DEVICE: LazyLock<Option<Device>> = LazyLock::new(|| {
    let control = PathBuf::from(std::env::var_os(protocol::CONTROL)?);
    let open = |name| File::options().read(true).write(true).open(control.join(name)).ok();
    Some(Device {
        root: std::env::var_os(protocol::ROOT)?.into(),
        plan: Mutex::new(open(protocol::PLAN)?),
        journal: File::options().append(true).open(control.join(protocol::JOURNAL)).ok()?,
        dials: [open(protocol::DIALS[0])?, open(protocol::DIALS[1])?],
    })
});

thread_local! {
    /// Whether this thread is in here already. Our own calls go straight to the system.
    static IS_INSIDE: Cell<bool> = const { Cell::new(false) };
}

pub struct Device {
    root: PathBuf,
    plan: Mutex<File>,
    journal: File,
    dials: [File; 2],
}

/// Runs `work`, unless the call is one of our own or there is no device.
pub fn with<T>(work: impl FnOnce(&Device) -> Option<T>) -> Option<T> {
    if IS_INSIDE.replace(true) {
        return None;
    }
    let outcome = DEVICE.as_ref().and_then(work);
    IS_INSIDE.set(false);
    outcome
}

impl Device {
    pub fn dial(&self, index: usize) -> Dial {
        Dial::load(&self.dials[index])
    }

    /// Runs `work` while no other operation does, if `path` is on this disk.
    pub fn operate<T>(&self, path: &Path, work: impl FnOnce(&mut Operation) -> T) -> Option<T> {
        let name = path.strip_prefix(&self.root).ok()?.to_str()?;
        let file = self.plan.lock().ok()?;
        file.lock().ok()?;
        let outcome =
            work(&mut Operation { device: self, plan: Plan::load(&file), file: &file, name });
        file.unlock().ok();
        Some(outcome)
    }
}

/// One operation on one path.
pub struct Operation<'a> {
    device: &'a Device,
    plan: Plan,
    file: &'a File,
    name: &'a str,
}

impl Operation<'_> {
    /// Fails, or ends the process, if a fault says so.
    pub fn permit(&mut self, op: Op) -> io::Result<()> {
        if self.plan.faults.is_empty() {
            return Ok(());
        }
        let harm = self.plan.strike(op, self.name);
        self.plan.store(self.file);
        match harm {
            None => Ok(()),
            Some(Harm::Broken) => Err(io::Error::from_raw_os_error(libc::EIO)),
            Some(Harm::Full) => Err(io::Error::from_raw_os_error(libc::ENOSPC)),
            Some(Harm::Crash) => crate::calls::die(),
        }
    }

    /// The bytes that are free, if the disk has a capacity.
    pub fn room(&self) -> Option<u64> {
        Some(self.plan.capacity?.saturating_sub(protocol::usage(&self.device.root)))
    }

    /// Fails unless there is room for `file` to reach `end`, or for a new directory.
    pub fn allocate(&mut self, file: Option<(&Metadata, u64)>) -> io::Result<()> {
        let needed = file.map_or(BLOCK, |(file, end)| {
            end.next_multiple_of(BLOCK).saturating_sub(file.blocks() * 512)
        });
        if needed == 0 || self.room().is_none_or(|room| needed <= room) {
            return Ok(());
        }
        self.plan.hits += 1;
        self.plan.store(self.file);
        Err(io::Error::from_raw_os_error(libc::ENOSPC))
    }

    /// Notes a sync of `file`. No real one is needed, since the journal says what is durable.
    pub fn sync(&mut self, file: &Metadata) -> io::Result<()> {
        let (outcome, file) = (self.permit(Op::Sync), file.ino());
        match outcome {
            Ok(()) if self.plan.ignores_syncs => {}
            Ok(()) => self.record(&Event::Sync { file }, &[]),
            Err(_) => self.record(&Event::FailedSync { file }, &[]),
        }
        outcome
    }

    pub fn record_creation(&self, path: &Path) -> io::Result<()> {
        let made = fs::symlink_metadata(path)?;
        let (entry, file, is_directory) = (entry(path)?, made.ino(), made.is_dir());
        self.record(&Event::Create { entry, file, is_directory }, &[]);
        Ok(())
    }

    pub fn record(&self, event: &Event, bytes: &[u8]) {
        let line = serde_json::to_vec(event).expect("an event is JSON");
        let record = [&line[..], b"\n", bytes].concat();
        (&self.device.journal).write_all(&record).expect("room for the journal");
    }
}

/// The directory that `path` is in, and its name there.
pub fn entry(path: &Path) -> io::Result<Entry> {
    let (directory, name) =
        path.parent().zip(path.file_name()).ok_or(io::ErrorKind::InvalidInput)?;
    Ok((fs::metadata(directory)?.ino(), name.to_string_lossy().into_owned()))
}

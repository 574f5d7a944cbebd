//! What the harness and the preloaded library say to each other. Both compile this file.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::Path;

use serde::{Deserialize, Serialize};

/// The variable that names the directory below which the disk is faulty.
pub const ROOT: &str = "FAULTY_DISK_ROOT";
/// The variable that names the directory with the files below.
pub const CONTROL: &str = "FAULTY_DISK_CONTROL";
/// A [`Plan`]. Its lock is held through each operation, so whoever holds it sees none half done.
pub const PLAN: &str = "plan";
/// A line for each [`Event`]. The bytes of a write follow its line.
pub const JOURNAL: &str = "journal";
/// A [`Dial`] for the time of day, and one for the time since the machine started.
pub const DIALS: [&str; 2] = ["day", "uptime"];

/// A kind of operation on the disk.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Op {
    /// Writing to a file, resizing it or allocating room for it.
    Write,
    /// Syncing a file or directory.
    Sync,
    /// Making a file or directory.
    Create,
    /// Renaming one. It is matched by the new name.
    Rename,
    /// Making a hard link. It is matched by the new name.
    Link,
    /// Removing a file or directory.
    Remove,
    /// Reading at an offset, which is how table files are read.
    Read,
    /// All but [`Op::Read`].
    Any,
}

/// Which operations fail, and how.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Fault {
    op: Op,
    path: String,
    spared: u64,
    times: u64,
    harm: Harm,
}

/// What a fault does to an operation.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub enum Harm {
    Broken,
    Full,
    Crash,
}

impl Fault {
    /// Fails every `op` with `EIO`.
    pub fn on(op: Op) -> Fault {
        Fault { op, path: String::new(), spared: 0, times: u64::MAX, harm: Harm::Broken }
    }

    /// Only where the path below the disk's root contains `part`.
    #[must_use]
    pub fn path(self, part: &str) -> Fault {
        Fault { path: part.to_owned(), ..self }
    }

    /// From the `n`th match on, counted from 1.
    #[must_use]
    pub fn nth(self, n: u64) -> Fault {
        Fault { spared: n.saturating_sub(1), ..self }
    }

    /// Only one operation.
    #[must_use]
    pub fn once(self) -> Fault {
        Fault { times: 1, ..self }
    }

    /// With `ENOSPC`.
    #[must_use]
    pub fn full(self) -> Fault {
        Fault { harm: Harm::Full, ..self }
    }

    /// Kills the server just before the operation, once.
    #[must_use]
    pub fn crash(self) -> Fault {
        Fault { harm: Harm::Crash, ..self.once() }
    }

    fn strike(&mut self, op: Op, path: &str) -> Option<Harm> {
        if !(self.op == op || self.op == Op::Any && op != Op::Read) || !path.contains(&self.path) {
            return None;
        }
        if self.spared > 0 {
            self.spared -= 1;
            return None;
        }
        self.times = self.times.checked_sub(1)?;
        Some(self.harm)
    }
}

/// How the disk is to behave.
#[derive(Default, Serialize, Deserialize)]
pub struct Plan {
    pub faults: Vec<Fault>,
    /// The most that [`usage`] may come to.
    pub capacity: Option<u64>,
    pub ignores_syncs: bool,
    /// How many operations have been failed.
    pub hits: u64,
}

impl Plan {
    pub fn load(file: &File) -> Plan {
        let mut text = vec![0; file.metadata().expect("the plan's size").len() as usize];
        file.read_exact_at(&mut text, 0).expect("the plan");
        serde_json::from_slice(&text).unwrap_or_default()
    }

    pub fn store(&self, file: &File) {
        let mut text = serde_json::to_vec(self).expect("a plan is JSON");
        // One write replaces all, so that a crash leaves no mixture.
        text.resize(text.len().max(file.metadata().expect("the plan's size").len() as usize), b' ');
        file.write_all_at(&text, 0).expect("a writable plan");
    }

    /// Counts an operation, and says what happens to it.
    pub fn strike(&mut self, op: Op, path: &str) -> Option<Harm> {
        let harm =
            self.faults.iter_mut().filter_map(|fault| fault.strike(op, path)).reduce(|a, _| a);
        self.hits += u64::from(harm.is_some());
        harm
    }
}

/// The number of a file's or directory's inode.
pub type Inode = u64;

/// A name in a directory.
pub type Entry = (Inode, String);

/// Something that has happened to the disk.
#[derive(Serialize, Deserialize)]
pub enum Event {
    Create {
        entry: Entry,
        file: Inode,
        is_directory: bool,
    },
    /// A rename has both entries, a link only `to`, and a removal only `from`.
    Move {
        file: Inode,
        from: Option<Entry>,
        to: Option<Entry>,
    },
    Write {
        file: Inode,
        at: u64,
        bytes: usize,
    },
    Resize {
        file: Inode,
        bytes: u64,
    },
    Sync {
        file: Inode,
    },
    FailedSync {
        file: Inode,
    },
}

/// How the clock is set, in microseconds.
#[derive(Clone, Copy)]
pub enum Dial {
    /// This far ahead of the real one.
    Running(i64),
    /// At this time since 1970.
    Stopped(i64),
}

impl Dial {
    pub fn load(file: &File) -> Dial {
        let mut word = [0; 8];
        file.read_exact_at(&mut word, 0).expect("the dial");
        match i64::from_le_bytes(word) {
            word if word & 1 == 0 => Dial::Running(word >> 1),
            word => Dial::Stopped(word >> 1),
        }
    }

    /// Writes one word, which a reader sees whole.
    pub fn store(self, file: &File) {
        let word = match self {
            Dial::Running(ahead) => ahead << 1,
            Dial::Stopped(time) => time << 1 | 1,
        };
        file.write_all_at(&word.to_le_bytes(), 0).expect("a writable dial");
    }

    /// What the clock shows when the real one shows `real`.
    pub fn show(self, real: i64) -> i64 {
        match self {
            Dial::Running(ahead) => real + ahead,
            Dial::Stopped(time) => time,
        }
    }
}

/// The bytes that are allocated below `root`, counting a file with several names once.
pub fn usage(root: &Path) -> u64 {
    let (mut blocks, mut directories) = (BTreeMap::new(), vec![root.to_owned()]);
    while let Some(directory) = directories.pop() {
        for entry in fs::read_dir(directory).into_iter().flatten().flatten() {
            let Ok(metadata) = entry.metadata() else { continue };
            blocks.insert(metadata.ino(), metadata.blocks());
            directories.extend(metadata.is_dir().then(|| entry.path()));
        }
    }
    blocks.values().sum::<u64>() * 512
}

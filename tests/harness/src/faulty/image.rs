//! What is durable on the faulty disk, and what is only in the system's cache.
//!
//! It promises no more than POSIX does. Syncing a file makes its contents durable, and not its
//! name. Syncing a directory does that for its entries. A rename is atomic.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use fastrand::Rng;

use super::protocol::{Entry, Event, Inode};

const SECTOR: usize = 512;

/// An index into [`Image::nodes`]. Unlike an inode's number it is never reused.
type Id = usize;
const ROOT: Id = 0;

#[derive(Default)]
pub(super) struct Image {
    nodes: Vec<Node>,
    ids: BTreeMap<Inode, Id>,
    /// The changes of directories that are not durable, oldest first.
    moves: Vec<Move>,
}

/// A file or directory, as far as it is durable.
#[derive(Default)]
struct Node {
    is_directory: bool,
    entries: BTreeMap<String, Id>,
    bytes: Vec<u8>,
    unsynced: Vec<Edit>,
}

enum Edit {
    Write(usize, Vec<u8>),
    Resize(usize),
}

struct Move {
    node: Id,
    from: Option<(Id, String)>,
    to: Option<(Id, String)>,
}

impl Image {
    /// All that is below `root`, taken to be durable.
    pub fn read(root: &Path) -> Image {
        let mut image = Image::default();
        image.read_node(root);
        image
    }

    fn read_node(&mut self, path: &Path) -> Id {
        let metadata = fs::metadata(path).expect("a file on the disk");
        if let Some(&known) = self.ids.get(&metadata.ino()) {
            return known;
        }
        let id = self.add(metadata.ino(), metadata.is_dir());
        if metadata.is_dir() {
            for entry in fs::read_dir(path).expect("a directory on the disk").flatten() {
                let child = self.read_node(&entry.path());
                self.nodes[id].entries.insert(entry.file_name().to_string_lossy().into(), child);
            }
        } else {
            self.nodes[id].bytes = fs::read(path).expect("a file on the disk");
        }
        id
    }

    fn add(&mut self, inode: Inode, is_directory: bool) -> Id {
        self.ids.insert(inode, self.nodes.len());
        self.nodes.push(Node { is_directory, ..Node::default() });
        self.nodes.len() - 1
    }

    /// Takes in the events of `journal`, the last of which may be torn.
    pub fn replay(&mut self, mut journal: &[u8]) {
        while let Some(end) = journal.iter().position(|&byte| byte == b'\n') {
            let event = serde_json::from_slice(&journal[..end]).expect("an event");
            let length = if let Event::Write { bytes, .. } = event { bytes } else { 0 };
            let Some((bytes, rest)) = journal[end + 1..].split_at_checked(length) else { return };
            self.take(event, bytes);
            journal = rest;
        }
    }

    /// `None` if the event is about a file that the server did not make.
    fn take(&mut self, event: Event, bytes: &[u8]) -> Option<()> {
        match event {
            Event::Create { entry, file, is_directory } => {
                let (to, node) = (self.place(Some(entry)), self.add(file, is_directory));
                self.moves.push(Move { node, from: None, to });
            }
            Event::Move { file, from, to } => {
                let node = *self.ids.get(&file)?;
                self.moves.push(Move { node, from: self.place(from), to: self.place(to) });
            }
            Event::Write { file, at, .. } => {
                self.node(file)?.unsynced.push(Edit::Write(at as usize, bytes.to_vec()));
            }
            Event::Resize { file, bytes } => {
                self.node(file)?.unsynced.push(Edit::Resize(bytes as usize));
            }
            Event::Sync { file } if self.node(file)?.is_directory => {
                self.settle(self.ids[&file], self.moves.len());
            }
            Event::Sync { file } => {
                let node = self.node(file)?;
                std::mem::take(&mut node.unsynced).into_iter().for_each(|edit| node.apply(edit));
            }
            Event::FailedSync { file } => {
                self.node(file)?.unsynced.retain(|edit| matches!(edit, Edit::Resize(_)));
            }
        }
        Some(())
    }

    fn node(&mut self, inode: Inode) -> Option<&mut Node> {
        Some(&mut self.nodes[*self.ids.get(&inode)?])
    }

    fn place(&self, entry: Option<Entry>) -> Option<(Id, String)> {
        entry.and_then(|(directory, name)| Some((*self.ids.get(&directory)?, name)))
    }

    /// Makes durable those of the first `count` moves that change `directory`. A rename between
    /// directories takes along what came before it in the other.
    fn settle(&mut self, directory: Id, count: usize) {
        let (mut directories, mut settled) = (BTreeSet::from([directory]), Vec::new());
        for index in (0..count).rev() {
            let Move { from, to, .. } = &self.moves[index];
            let changed: Vec<_> = from.iter().chain(to).map(|(directory, _)| *directory).collect();
            if changed.iter().any(|directory| directories.contains(directory)) {
                directories.extend(changed);
                settled.push(self.moves.remove(index));
            }
        }
        for Move { node, from, to } in settled.into_iter().rev() {
            if let Some((directory, name)) = from {
                self.nodes[directory].entries.remove(&name);
            }
            if let Some((directory, name)) = to {
                self.nodes[directory].entries.insert(name, node);
            }
        }
    }

    /// Lets some of what is not durable reach the disk.
    pub fn spill(&mut self, rng: &mut Rng) {
        for id in 0..self.nodes.len() {
            if self.nodes[id].is_directory {
                self.settle(id, rng.usize(..=self.moves.len()));
            } else {
                self.nodes[id].tear(rng);
            }
        }
    }

    /// Replaces all that is below `root` with what is durable.
    pub fn write(&self, root: &Path) {
        for entry in fs::read_dir(root).expect("the disk's root").flatten() {
            let path = entry.path();
            fs::remove_file(&path).or_else(|_| fs::remove_dir_all(&path)).expect("an empty disk");
        }
        self.write_entries(ROOT, root, &mut BTreeMap::new());
    }

    fn write_entries(&self, directory: Id, path: &Path, written: &mut BTreeMap<Id, PathBuf>) {
        for (name, &id) in &self.nodes[directory].entries {
            let (node, path) = (&self.nodes[id], path.join(name));
            if node.is_directory {
                fs::create_dir(&path).expect("a new directory");
                self.write_entries(id, &path, written);
            } else if let Some(first) = written.get(&id) {
                fs::hard_link(first, path).expect("a new link");
            } else {
                fs::write(&path, &node.bytes).expect("a new file");
                written.insert(id, path);
            }
        }
    }
}

impl Node {
    fn apply(&mut self, edit: Edit) {
        match edit {
            Edit::Resize(length) => self.bytes.resize(length, 0),
            Edit::Write(at, bytes) => {
                self.bytes.resize(self.bytes.len().max(at + bytes.len()), 0);
                self.bytes[at..][..bytes.len()].copy_from_slice(&bytes);
            }
        }
    }

    /// Applies the first few unsynced edits. One that goes over nothing but zeros may be cut short,
    /// or lack a sector, since those reach the disk in any order.
    fn tear(&mut self, rng: &mut Rng) {
        let mut edits = std::mem::take(&mut self.unsynced);
        edits.truncate(rng.usize(..=edits.len()));
        for mut edit in edits {
            let mut is_last = false;
            if let Edit::Write(at, bytes) = &mut edit
                && self.bytes.iter().skip(*at).take(bytes.len()).all(|&byte| byte == 0)
            {
                let cut = rng.usize(..=bytes.len());
                match rng.u8(..4) {
                    0 => {
                        bytes.truncate(cut);
                        is_last = true;
                    }
                    1 => bytes.iter_mut().skip(cut).take(SECTOR).for_each(|byte| *byte = 0),
                    _ => {}
                }
            }
            self.apply(edit);
            if is_last {
                return;
            }
        }
    }
}

//! A disk and a clock that fail on demand, under the real binary.
//!
//! The library in `tests/disk` is preloaded into the server, and is steered from here through files.

mod image;
#[path = "../../../disk/src/protocol.rs"]
#[allow(dead_code, reason = "the preloaded library uses the rest")]
mod protocol;

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::UNIX_EPOCH;

use tempfile::TempDir;

use self::image::Image;
use self::protocol::{Dial, Plan};
pub use self::protocol::{Fault, Op};

const LIBRARY: &str = "libfreshet_disk.so";

/// The disk under a server. Clones steer the same one, which outlives restarts.
#[derive(Clone)]
pub struct Disk(Arc<Rig>);

/// The time of day that a server sees, in microseconds since 1970. Its monotonic clock stays true.
#[derive(Clone)]
pub struct Clock(Arc<Rig>);

struct Rig {
    root: PathBuf,
    control: TempDir,
    image: Mutex<Image>,
}

impl Rig {
    fn open(&self, name: &str) -> File {
        let mut options = File::options();
        options.read(true).write(true).create(true).truncate(false);
        options.open(self.control.path().join(name)).expect("a control file")
    }
}

impl Disk {
    /// A disk for all below `root`, on which what is there now is durable.
    pub(crate) fn new(root: &Path) -> Disk {
        let root = root.canonicalize().expect("the disk's root");
        let (image, control) = (Image::read(&root), tempfile::tempdir().expect("a directory"));
        let rig = Rig { root, control, image: Mutex::new(image) };
        Plan::default().store(&rig.open(protocol::PLAN));
        protocol::DIALS.iter().for_each(|dial| Dial::Running(0).store(&rig.open(dial)));
        rig.open(protocol::JOURNAL);
        Disk(Arc::new(rig))
    }

    /// The directory that it holds. A power cut removes what anybody but the server has put there.
    pub fn root(&self) -> PathBuf {
        self.0.root.clone()
    }

    /// Adds a fault. A failed write is torn. A failed sync drops what it was to write, as Linux
    /// does, so the next one succeeds without it.
    pub fn inject(&self, fault: Fault) {
        self.plan(|plan| plan.faults.push(fault));
    }

    /// Leaves room for only `spare` more bytes. Removing files makes room.
    pub fn fill(&self, spare: u64) {
        self.plan(|plan| plan.capacity = Some(self.usage() + spare));
    }

    /// The bytes that are allocated.
    pub fn usage(&self) -> u64 {
        protocol::usage(&self.0.root)
    }

    /// Has every sync succeed and do nothing, as if the server made none.
    pub fn ignore_syncs(&self) {
        self.plan(|plan| plan.ignores_syncs = true);
    }

    /// Ends all faults, and the limit on its size.
    pub fn heal(&self) {
        self.plan(|plan| *plan = Plan { hits: plan.hits, ..Plan::default() });
    }

    /// How many operations it has failed.
    pub fn hits(&self) -> u64 {
        self.plan(|plan| plan.hits)
    }

    pub(crate) fn clock(&self) -> Clock {
        Clock(self.0.clone())
    }

    /// Has `command` run on this disk. No other process may be running on it.
    pub fn mount(&self, command: &mut Command) {
        drop(self.image());
        command.env("LD_PRELOAD", library());
        command.env(protocol::ROOT, &self.0.root).env(protocol::CONTROL, self.0.control.path());
    }

    /// Takes all that is on it to be durable, after a test has changed that with no server running.
    pub fn adopt(&self) {
        *self.image() = Image::read(&self.0.root);
    }

    /// Runs `work` while no operation is half done.
    pub(crate) fn between_operations(&self, work: impl FnOnce()) {
        self.plan(|_| work());
    }

    /// Leaves what is durable and, as `seed` decides, some of the rest.
    pub(crate) fn cut_power(&self, seed: u64) {
        let mut image = self.image();
        if !seed.is_multiple_of(3) {
            image.spill(&mut fastrand::Rng::with_seed(seed));
        }
        image.write(&self.0.root);
        *image = Image::read(&self.0.root);
    }

    /// The image, brought up to date with the journal of a process that has ended.
    fn image(&self) -> MutexGuard<'_, Image> {
        let journal = self.0.control.path().join(protocol::JOURNAL);
        let mut image = self.0.image.lock().expect("the disk's image");
        image.replay(&fs::read(&journal).expect("the journal"));
        fs::write(journal, []).expect("an empty journal");
        image
    }

    fn plan<T>(&self, change: impl FnOnce(&mut Plan) -> T) -> T {
        let file = self.0.open(protocol::PLAN);
        file.lock().expect("the plan's lock");
        let mut plan = Plan::load(&file);
        let outcome = change(&mut plan);
        plan.store(&file);
        // A process that another thread is starting may share the file, and would keep it locked.
        file.unlock().expect("the plan's lock");
        outcome
    }
}

impl Clock {
    /// What it shows.
    pub fn now(&self) -> i64 {
        Dial::load(&self.dial()).show(real_time())
    }

    /// Has it run on from `time`.
    pub fn set(&self, time: i64) {
        Dial::Running(time - real_time()).store(&self.dial());
    }

    /// Has it stand still at `time`.
    pub fn stop_at(&self, time: i64) {
        Dial::Stopped(time).store(&self.dial());
    }

    /// Moves it either way, whether it runs or stands still.
    pub fn step(&self, by: i64) {
        turn(&self.dial(), by);
    }

    /// Lets time pass at once, as when the machine sleeps.
    pub fn sleep(&self, time: i64) {
        protocol::DIALS.iter().rev().for_each(|dial| turn(&self.0.open(dial), time));
    }

    fn dial(&self) -> File {
        self.0.open(protocol::DIALS[0])
    }
}

fn turn(dial: &File, by: i64) {
    match Dial::load(dial) {
        Dial::Running(ahead) => Dial::Running(ahead + by).store(dial),
        Dial::Stopped(time) => Dial::Stopped(time + by).store(dial),
    }
}

fn real_time() -> i64 {
    UNIX_EPOCH.elapsed().expect("a clock past 1970").as_micros() as i64
}

/// Cargo puts the library into `deps`, where tests are too, and which is beside other programs.
fn library() -> PathBuf {
    let program = std::env::current_exe().expect("the path of this program");
    let places = [program.with_file_name(LIBRARY), program.with_file_name("deps").join(LIBRARY)];
    let found = places.into_iter().find(|place| place.exists());
    found.unwrap_or_else(|| panic!("{LIBRARY} is not beside {}", program.display()))
}

//! Makes up the script that a seed stands for.

use fastrand::Rng;
use freshet_harness::{Fault, Op};

use super::script::{End, Form, Mishap, Outage, Step, Task, Write};
use super::state::ATTACHMENTS;
use crate::LEAST_MEMORY;
use crate::model::history::{self, Source};
use crate::model::query::VIEWS;

/// By the seed's remainder: how many steps there are, and how many events two of them write. With
/// 1,500 the caches overflow and a commit is ingested as files, and with 9,000 it takes the workers.
const SIZES: [(usize, usize); 4] = [(50, 0), (25, 1_500), (50, 0), (20, 9_000)];

const FILE_OPS: [Op; 6] = [Op::Any, Op::Any, Op::Write, Op::Sync, Op::Sync, Op::Create];
const FILL_POINTS: [&str; 3] = ["fill-in-backlog", "fill-before-adopt", "fill-after-adopt"];
const INGEST_POINTS: [&str; 2] = ["commit-before-ingest", "commit-after-ingest"];

#[derive(Clone, Copy)]
enum Work {
    Log,
    Fill,
    Files,
    Bulk,
}

pub fn generate(seed: u64) -> Vec<Step> {
    let (count, bulk) = SIZES[seed as usize % SIZES.len()];
    let ample = if seed % 8 == 1 { LEAST_MEMORY } else { "1GB" };
    let author = &mut Author { rng: Rng::with_seed(seed), source: Source::new(seed / 4), ample };
    let alone = |task| Step::Act { task: Some(task), writes: Vec::new(), mishap: None };

    let mut steps = vec![Step::Restart(author.outage())];
    for &(view, queries) in VIEWS {
        if author.rng.u8(..3) > 0 || (bulk > 0 && view == "wide") {
            steps.push(alone(Task::Define { view, query: author.pick(&queries), rebuilds: false }));
        }
    }
    for attachment in ATTACHMENTS {
        steps.extend(author.rng.bool().then(|| alone(Task::Attach(attachment, 0))));
    }
    let bulks = [author.rng.usize(..count / 4), author.rng.usize(count / 4..count)];
    for number in 0..count {
        if bulk > 0 && bulks.contains(&number) {
            let (writes, mishap) =
                (vec![author.write(bulk)], author.maybe(2, |it| it.mishap(Work::Bulk)));
            steps.push(Step::Act { task: None, writes, mishap });
        }
        steps.push(author.step());
    }
    // What only a cache holds must not pass for stored.
    let restart = Step::Restart(author.outage());
    let last = Step::Act { task: None, writes: vec![author.write(20)], mishap: None };
    steps.extend([restart, last, Step::Check]);
    steps
}

struct Author {
    rng: Rng,
    source: Source,
    /// The most memory that a server gets.
    ample: &'static str,
}

impl Author {
    fn step(&mut self) -> Step {
        match self.rng.u8(..100) {
            0..30 => {
                let writes = self.writes(1..4);
                Step::Act { task: None, writes, mishap: self.maybe(3, |it| it.mishap(Work::Log)) }
            }
            30..68 => {
                let (task, writes) = (Some(self.task()), self.maybe(2, |it| it.writes(1..9)));
                let work = match task {
                    Some(Task::Define { .. } | Task::Rebuild(_) | Task::Attach(..)) => Work::Fill,
                    Some(Task::Checkpoint | Task::Backup) => Work::Files,
                    _ => Work::Log,
                };
                let mishap = self.maybe(3, |it| it.mishap(work));
                Step::Act { task, writes: writes.unwrap_or_default(), mishap }
            }
            68..71 => Step::Pinned(self.write(5)),
            71..74 => Step::Break {
                view: self.pick(&["tumbling", "hopping", "valid", "sessions", "previous"]),
                write: Write { form: Form::Plain, ..self.write(5) },
                outage: self.maybe(2, Self::outage),
            },
            74..82 => Step::Feed(self.rng.usize(1..200)),
            82..86 => Step::Clock(self.rng.i64(-10..=10)),
            86..90 => Step::Restart(self.outage()),
            90..94 => Step::Restore(self.outage()),
            _ => Step::Check,
        }
    }

    fn task(&mut self) -> Task {
        // Others read these two, so they get more than their share.
        let favourite = self.maybe(3, |it| it.pick(&["hopping", "valid"]));
        let found = VIEWS.iter().find(|(view, _)| Some(*view) == favourite);
        let (view, queries) = found.copied().unwrap_or_else(|| self.pick(VIEWS));
        let attachment = &ATTACHMENTS[self.rng.usize(..ATTACHMENTS.len())];
        match self.rng.u8(..20) {
            0..8 => Task::Define { view, query: self.pick(&queries), rebuilds: self.rng.bool() },
            8..10 => Task::Rebuild(view),
            10..11 => Task::Drop(view),
            11..14 => Task::Attach(attachment, self.rng.u32(1..)),
            14..15 => Task::Detach(attachment),
            15..16 => Task::AdvanceWatermark(self.source.clock + self.rng.i64(-3..8)),
            16..17 => Task::Checkpoint,
            _ => Task::Backup,
        }
    }

    fn writes(&mut self, counts: std::ops::Range<usize>) -> Vec<Write> {
        let count = self.rng.usize(counts);
        let write = |_| {
            let events = self.pick(&[0, 1, 1, 2, 5, 12, 30]);
            self.write(events)
        };
        (0..count).map(write).collect()
    }

    fn write(&mut self, events: usize) -> Write {
        let changes = if events == 0 || self.rng.bool() { self.rng.usize(1..4) } else { 0 };
        Write {
            changes: (0..changes).map(|_| history::change(&mut self.rng)).collect(),
            events: self.source.events(&mut self.rng, events),
            form: match self.rng.u8(..12) {
                0 if events < 100 => Form::RolledBack,
                0..5 => Form::Block,
                _ => Form::Plain,
            },
        }
    }

    /// One that a step is likely to meet, if it does this `work` beside writing the log.
    fn mishap(&mut self, work: Work) -> Mishap {
        let (ops, paths, latest, points): (&[Op], &[&str], u64, &[&str]) = match work {
            Work::Log => (&[Op::Any, Op::Write, Op::Sync], &["", ".log"], 3, &[]),
            Work::Fill => (&[Op::Any, Op::Write, Op::Sync], &["", ".log"], 6, &FILL_POINTS),
            Work::Files => (&FILE_OPS, &["", "", "", ".sst", "MANIFEST"], 12, &[]),
            Work::Bulk => (&FILE_OPS, &["", ".sst", "MANIFEST"], 4, &INGEST_POINTS),
        };
        let latest = self.rng.u64(1..=latest);
        let fault = Fault::on(self.pick(ops)).path(self.pick(paths)).nth(self.rng.u64(1..=latest));
        let after = self.maybe(3, Self::outage);
        match self.rng.u8(..12) {
            0..3 if !points.is_empty() => Mishap::Abort(self.pick(points), self.outage()),
            0..6 => Mishap::Crash(fault.crash(), self.outage()),
            6..9 => Mishap::Failure(fault.once(), after),
            9..11 => Mishap::Failure(fault, after),
            _ => Mishap::Full(self.rng.u64(..5_000), after),
        }
    }

    fn outage(&mut self) -> Outage {
        let cut = End::PowerCut(self.rng.u16(..));
        Outage {
            end: self.pick(&[End::Stop, End::Kill, cut, cut, cut]),
            relapse: self.maybe(5, |it| it.rng.u64(1..60)),
            workers: self.pick(&[1, 2, 3, 7]),
            memory: self.pick(&[LEAST_MEMORY, LEAST_MEMORY, self.ample]),
        }
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.rng.usize(..choices.len())]
    }

    fn maybe<T>(&mut self, one_in: u8, make: impl FnOnce(&mut Self) -> T) -> Option<T> {
        (self.rng.u8(..one_in) == 0).then(|| make(self))
    }
}

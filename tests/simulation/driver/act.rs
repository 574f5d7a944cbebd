//! A task and some writes that race, perhaps into a fault, and the states that they can leave.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::{Duration, Instant};

use freshet_harness::{DEADLINE, eventually, signal};

use super::Driver;
use crate::model::query::Query;
use crate::simulation::client::Outcome;
use crate::simulation::machine::settle;
use crate::simulation::script::{End, Mishap, Outage, Task, Write};
use crate::simulation::state::State;

/// The longest that a fill is held for the writes. No verdict depends on it.
const HOLD: Duration = Duration::from_secs(2);

/// One way in which an act may have gone.
#[derive(Clone, Copy)]
struct Course {
    /// How many of the writes are in.
    writes: usize,
    /// How many of them came before the task, if that is in.
    task: Option<usize>,
}

impl Driver<'_> {
    pub(super) fn act(&mut self, task: Option<Task>, writes: &[Write], mishap: Option<&Mishap>) {
        let task = task.filter(|&task| self.state.allows(task));
        let (of_task, of_writes) = self.race(task, writes, mishap);
        let failure = of_task.iter().chain(&of_writes).find(|outcome| **outcome != Outcome::Done);
        match mishap {
            Some(mishap) => self.recover(mishap),
            None => assert!(failure.is_none(), "{}", failure.map_or("", Outcome::error)),
        }

        let before = self.state.clone();
        let courses = courses(task, of_task.as_ref(), &of_writes);
        let mut states: Vec<_> =
            courses.iter().map(|it| it.follow(&before, task, writes)).collect();
        let course = if mishap.is_some() || courses.len() > 1 {
            let index = self.identify(states);
            self.check_followers();
            courses[index]
        } else {
            self.state = states.remove(0);
            courses[0]
        };

        if let Some(Task::Backup) = task {
            if of_task == Some(Outcome::Done) {
                self.backups.clear();
            } else if self.backups.is_empty() {
                return self.act(task, &writes[course.writes..], None);
            }
            // One that failed is not done again: it must have spoiled no earlier one.
            let cuts = (0..=course.writes).map(|writes| Course { writes, task: None });
            self.backups.extend(cuts.map(|cut| cut.follow(&before, None, writes)));
        } else if task.is_some() && course.task.is_none() {
            self.act(task, &[], None);
            // If both queries gave the same rows, the first attempt may have succeeded unseen.
            if let Some(Task::Define { view, .. }) = task.filter(|&task| depends_on_order(task)) {
                self.act(Some(Task::Rebuild(view)), &[], None);
            }
        }
        if course.writes < writes.len() {
            self.act(None, &writes[course.writes..], None);
        }
    }

    /// What the two clients are told. The writer stops at its first error.
    fn race(
        &mut self,
        task: Option<Task>,
        writes: &[Write],
        mishap: Option<&Mishap>,
    ) -> (Option<Outcome>, Vec<Outcome>) {
        if let Some(Mishap::Abort(point, _)) = mishap {
            self.subscriber = None;
            assert!(self.server.restart_with_fault(point));
        }
        let (disk, pid) = (self.server.disk(), self.server.pid());
        let (mut admin, mut writer) = (self.server.connect(), self.server.connect());
        let (sql, hits) = (task.map(|task| task.sql(&disk.root())), disk.hits());
        mishap.inspect(|mishap| self.record.note("mishap", format_args!("{mishap:?}")));
        match mishap {
            Some(Mishap::Crash(fault, _) | Mishap::Failure(fault, _)) => disk.inject(fault.clone()),
            Some(Mishap::Full(spare, _)) => disk.fill(*spare),
            Some(Mishap::Abort(..)) | None => {}
        }
        // With this in place a fill stops halfway, so that the writes come in the middle of it.
        let hold = (writes.len() > 3).then(|| {
            let mut file = tempfile::Builder::new();
            file.prefix("fill-halfway").rand_bytes(0).tempfile_in(&self.holds).unwrap()
        });

        let (busy, idle) = mpsc::channel::<()>();
        let (of_task, of_writes, hangs) = thread::scope(|scope| {
            let (sql, also_busy) = (sql.as_ref(), busy.clone());
            let of_task = scope.spawn(move || {
                let _busy = also_busy;
                sql.map(|sql| Outcome::of(admin.batch_execute(sql)))
            });
            let of_writes = scope.spawn(move || {
                let (_busy, mut outcomes) = (busy, Vec::new());
                for write in writes {
                    if outcomes.last().is_none_or(|last| *last == Outcome::Done) {
                        outcomes.push(Outcome::of(write.send(&mut writer)));
                    }
                }
                outcomes
            });
            // A fill that is part of a commit holds up the writes, and must not wait for them.
            let started = Instant::now();
            eventually(|| hold.is_none() || of_writes.is_finished() || started.elapsed() > HOLD);
            drop(hold);
            let hangs = idle.recv_timeout(3 * DEADLINE) == Err(RecvTimeoutError::Timeout);
            if hangs {
                signal(pid, "KILL");
            }
            (of_task.join().unwrap(), of_writes.join().unwrap(), hangs)
        });

        let requests = sql.into_iter().chain(writes.iter().map(Write::to_string));
        for (index, (request, outcome)) in
            requests.zip(of_task.iter().chain(&of_writes)).enumerate()
        {
            let racing = if index > 0 && task.is_some() { "meanwhile " } else { "" };
            self.record.note(outcome.kind(), format_args!("{racing}{request} {}", outcome.error()));
        }
        assert!(!hangs, "the server did not answer");
        if disk.hits() > hits {
            self.record.note("fault", "the disk has failed");
        }
        (of_task, of_writes)
    }

    fn recover(&mut self, mishap: &Mishap) {
        match *mishap {
            Mishap::Crash(_, outage) | Mishap::Abort(_, outage) => {
                let end = if matches!(outage.end, End::Stop) { End::Kill } else { outage.end };
                self.restart(Outage { end, ..outage });
            }
            Mishap::Failure(_, outage) | Mishap::Full(_, outage) => {
                // Reads go on.
                self.server.connect().run("SELECT * FROM users; SELECT count(*) FROM events");
                self.server.disk().heal();
                self.is_shaken = true;
                match outage {
                    Some(Outage { end: End::Stop, .. }) | None => settle(&self.server),
                    Some(_) => {}
                }
                outage.into_iter().for_each(|outage| self.restart(outage));
            }
        }
    }
}

/// All that agree with what the clients were told, those in which least has happened first.
fn courses(task: Option<Task>, of_task: Option<&Outcome>, of_writes: &[Outcome]) -> Vec<Course> {
    let done = of_writes.iter().filter(|outcome| **outcome == Outcome::Done).count();
    let unknown = usize::from(matches!(of_writes.last(), Some(Outcome::Unknown(_))));
    let mut courses = Vec::new();
    for writes in done..=done + unknown {
        if of_task != Some(&Outcome::Done) {
            courses.push(Course { writes, task: None });
        }
        if matches!(of_task, Some(Outcome::Done | Outcome::Unknown(_))) {
            let last = if task.is_some_and(depends_on_order) { writes } else { 0 };
            courses.extend((0..=last).map(|before| Course { writes, task: Some(before) }));
        }
    }
    courses
}

/// Whether it matters which writes come before `task`.
fn depends_on_order(task: Task) -> bool {
    match task {
        Task::Define { query, .. } => matches!(query, Query::Valid { .. } | Query::Matches { .. }),
        Task::Rebuild(view) => ["valid", "matches"].contains(&view),
        Task::AdvanceWatermark(_) => true,
        _ => false,
    }
}

impl Course {
    fn follow(self, from: &State, task: Option<Task>, writes: &[Write]) -> State {
        let mut state = from.clone();
        let (before, after) = writes[..self.writes].split_at(self.task.unwrap_or(0));
        before.iter().for_each(|write| state.write(write));
        task.filter(|_| self.task.is_some()).into_iter().for_each(|task| state.perform(task));
        after.iter().for_each(|write| state.write(write));
        state
    }
}

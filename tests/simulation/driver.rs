//! Takes a server and the model through a script together.

mod act;

use std::io::Write as _;

use freshet_harness::{Server, describe};
use tempfile::{NamedTempFile, TempDir};

use super::Record;
use super::client::{Reader, insist, patiently, same};
use super::followers::{FOLLOWED, Subscriber, compare_sink, sink_directory};
use super::machine::settle;
use super::script::{Outage, Step, Task, Write};
use super::state::{self, State};
use crate::FRESHET;
use crate::model::history;

const HOUR: i64 = 3_600_000_000;

pub struct Driver<'a> {
    record: &'a mut Record,
    server: Server,
    state: State,
    /// What the latest backup may hold. Empty until one has been acknowledged.
    backups: Vec<State>,
    subscriber: Option<Subscriber>,
    /// Whether a failure of the disk may have ended the subscription.
    is_shaken: bool,
    source: NamedTempFile,
    /// Where a file stops the filling of views.
    holds: TempDir,
    /// How far the clock is ahead.
    hour: i64,
}

impl<'a> Driver<'a> {
    pub fn start(record: &'a mut Record) -> Driver<'a> {
        let (source, holds) = (NamedTempFile::new().unwrap(), TempDir::new().unwrap());
        let mut server = Server::start_faulty(FRESHET, &[]);
        server.set_variable("FRESHET_HOLD", holds.path().to_str());
        server.connect().run(&format!("{}; {}", history::SCHEMA, state::schema(source.path())));
        let (state, backups) = (State::default(), Vec::new());
        Driver {
            record,
            server,
            state,
            backups,
            subscriber: None,
            is_shaken: false,
            source,
            holds,
            hour: 0,
        }
    }

    pub fn run(mut self, steps: &[Step]) {
        for step in steps {
            match step {
                Step::Act { task, writes, mishap } => self.act(*task, writes, mishap.as_ref()),
                Step::Pinned(write) => self.pinned(write),
                Step::Break { view, write, outage } => self.break_view(view, write, *outage),
                Step::Feed(count) => self.feed(*count),
                Step::Clock(hour) => self.set_clock(*hour),
                Step::Restart(outage) => self.restart(*outage),
                Step::Restore(outage) => self.restore(*outage),
                Step::Check => self.check(),
            }
            if !self.state.has(FOLLOWED) {
                self.subscriber = None;
            } else if self.subscriber.is_none() {
                self.subscriber = Some(Subscriber::new(self.server.connect()));
                self.is_shaken = false;
            }
        }
    }

    fn restart(&mut self, outage: Outage) {
        self.record.note("restart", format_args!("{outage:?}"));
        self.subscriber = None;
        outage.strike(&mut self.server);
    }

    fn feed(&mut self, count: usize) {
        self.record.note("feed", format_args!("{count} lines"));
        let lines: String = (1..=count).map(|n| state::line(self.state.lines + n)).collect();
        self.source.write_all(lines.as_bytes()).unwrap();
        self.state.lines += count;
    }

    fn set_clock(&mut self, hour: i64) {
        self.record.note("clock", format_args!("{hour} hours ahead"));
        self.server.clock().step((hour - self.hour) * HOUR);
        (self.hour, self.state.latest_hour) = (hour, self.state.latest_hour.max(hour));
        settle(&self.server);
    }

    fn pinned(&mut self, write: &Write) {
        let (mut db, before) = (self.server.connect(), self.state.clone());
        self.record.note("pin", "the next write must not show in a transaction that has begun");
        db.run("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT * FROM pulse");
        self.act(None, std::slice::from_ref(write), None);
        for name in before.world.views.keys().chain(&["events", "users"]) {
            let found = db.lines(&format!("SELECT * FROM {name}"));
            insist(same(name, &found, &before.rows(name)));
        }
    }

    fn break_view(&mut self, view: &'static str, write: &Write, outage: Option<Outage>) {
        if !self.state.has(view) {
            return;
        }
        self.record.note("break", format_args!("{view} panics in its next step"));
        self.subscriber = None;
        assert!(self.server.restart_with_fault(&format!("view-{view}")));
        self.act(None, std::slice::from_ref(write), None);
        self.state.failed = Some(view);
        outage.into_iter().for_each(|outage| self.restart(outage));
        self.check();
        self.act(Some(Task::Rebuild(view)), &[], None);
        self.check();
    }

    fn restore(&mut self, outage: Outage) {
        if self.backups.is_empty() {
            return;
        }
        self.record.note("restore", format_args!("{outage:?}"));
        self.subscriber = None;
        outage.restore(&mut self.server);
        settle(&self.server);
        // The source reads on from where it was. The sinks' targets are ahead, so they must go.
        let mut states = self.backups.clone();
        for state in &mut states {
            (state.lines, state.latest_hour) = (self.state.lines, state.latest_hour.max(self.hour));
        }
        self.identify(states);
        for (attachment, _) in self.state.attachments.clone().into_values() {
            if attachment.index.is_none() {
                self.act(Some(Task::Detach(attachment)), &[], None);
            }
        }
    }

    fn check(&mut self) {
        self.identify(vec![self.state.clone()]);
        self.check_followers();
    }

    /// Finds the first of `states` that the server is in, takes it, and returns its place.
    fn identify(&mut self, mut states: Vec<State>) -> usize {
        self.record.note("check", format_args!("against {} states", states.len()));
        let mut db = self.server.connect();
        let read = "SELECT rows_read, status, last_error FROM freshet.sources";
        insist(patiently(|| match &db.rows(read)[0][..] {
            [read, ..] if read.parse::<usize>().unwrap() >= self.state.lines => Ok(()),
            source => Err(format!("the source is stuck at {source:?}")),
        }));
        let (mut reader, mut differences) = (Reader::new(db), Vec::new());
        for index in 0..states.len() {
            let Err(difference) = states[index].compare(&mut reader) else {
                self.state = states.swap_remove(index);
                return index;
            };
            differences.push(format!("  state {index}: {difference}"));
        }
        panic!("the server is in no state that it may be in:\n{}", differences.join("\n"));
    }

    fn check_followers(&mut self) {
        if let Some(subscriber) = self.subscriber.as_mut().filter(|_| self.state.has(FOLLOWED)) {
            match subscriber.reach(&self.state.rows(FOLLOWED)) {
                Ok(verdict) => insist(verdict),
                Err(_) if self.is_shaken => self.subscriber = None,
                Err(error) => panic!("the subscription has ended: {}", describe(&error)),
            }
        }
        for &(sink, number) in self.state.attachments.values() {
            if sink.index.is_none() && !self.state.is_stopped(sink.on) {
                let directory = sink_directory(&self.server.disk().root(), sink, number);
                let rows = self.state.rows(sink.on);
                if let Err(difference) = patiently(|| compare_sink(&directory, sink, &rows)) {
                    let sinks = self.server.connect().lines("SELECT * FROM freshet.sinks");
                    panic!("{difference}\n{sinks:?}");
                }
            }
        }
    }
}

//! Clients write and read at once while the server crashes, loses power and meets a failing disk.
//! Each records what it asked and was told, and when, and the [`checker`] then looks for lost
//! updates, stale reads and torn reads.

mod anomalies;
mod checker;
mod client;

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicU16, AtomicU64, Ordering::SeqCst};
use std::thread;

use fastrand::Rng;
use freshet_harness::{Connection, Fault, Op, Server, describe, eventually, eventually_some};
use postgres::Error;

use self::checker::{History, Id, List, Outcome, Read, Write};
use crate::{FRESHET, seeds};

const WRITERS: u64 = 4;
const READERS: u64 = 2;
const FAULTS: u64 = 6;
/// How many writes are acknowledged, and how many reads answered, between two faults at the least.
const STRETCH: usize = 20;

#[test]
fn concurrent_clients_lose_no_update_and_read_nothing_stale_or_torn() {
    for seed in seeds(0..1) {
        let (mut server, mut rng) = (Server::start_faulty(FRESHET, &[]), Rng::with_seed(seed));
        server.connect().run(client::SCHEMA);
        let run = &Run { port: server.port().into(), ..Run::default() };
        thread::scope(|scope| {
            let _finish = FinishOnDrop(run);
            let clients = Vec::from_iter((0..WRITERS + READERS).map(|number| {
                let mut rng = rng.fork();
                scope.spawn(move || {
                    run.keep_connected(|db| match number < WRITERS {
                        true => run.write(db, &mut rng),
                        false => run.read(|| client::read(db, &mut rng)),
                    });
                })
            }));
            for fault in 0..=FAULTS {
                let goals = run.progress().map(|count| count + STRETCH);
                eventually(|| {
                    assert!(!clients.iter().any(|client| client.is_finished()), "a client failed");
                    run.progress().iter().zip(goals).all(|(count, goal)| *count >= goal)
                });
                if fault < FAULTS {
                    strike(&mut server, run, fault, &mut rng);
                }
            }
        });

        server.cut_power(seed);
        server.restart();
        run.read(|| client::read_all(&mut server.connect())).unwrap();
        if let Err((anomaly, evidence)) = run.history.lock().unwrap().check() {
            panic!("{anomaly:?} with FRESHET_SEEDS={seed}..{}: {evidence}", seed + 1);
        }
    }
}

/// In turn: the power fails just before an fsync, an fsync fails, and the server is killed.
fn strike(server: &mut Server, run: &Run, number: u64, rng: &mut Rng) {
    let (disk, sync) = (server.disk(), Fault::on(Op::Sync).nth(rng.u64(1..4)));
    match number % 3 {
        0 => {
            disk.inject(sync.crash());
            eventually(|| !server.is_running());
            run.port.store(0, SeqCst);
            server.cut_power(rng.u64(..));
        }
        1 => {
            let hits = disk.hits();
            disk.inject(sync.once());
            eventually(|| disk.hits() > hits);
            return disk.heal();
        }
        _ => {
            run.port.store(0, SeqCst);
            server.kill();
        }
    }
    disk.heal();
    server.restart();
    run.port.store(server.port(), SeqCst);
}

/// What the threads share.
#[derive(Default)]
struct Run {
    /// Zero while there is no server.
    port: AtomicU16,
    is_over: AtomicBool,
    /// Counts the starts and ends of requests, so that it orders them exactly.
    clock: AtomicU64,
    history: Mutex<History>,
}

/// Ends the clients also when the main thread panics.
struct FinishOnDrop<'a>(&'a Run);

impl Drop for FinishOnDrop<'_> {
    fn drop(&mut self) {
        self.0.is_over.store(true, SeqCst);
    }
}

impl Run {
    fn now(&self) -> u64 {
        self.clock.fetch_add(1, SeqCst)
    }

    /// How many writes have been acknowledged, and how many reads answered.
    fn progress(&self) -> [usize; 2] {
        let history = self.history.lock().unwrap();
        let writes = history.writes.values().filter(|it| it.outcome == Outcome::Acknowledged);
        [writes.count(), history.reads.len()]
    }

    /// Sends requests until the run is over, on a new connection after each error.
    fn keep_connected(&self, mut request: impl FnMut(&mut Connection) -> Result<(), Error>) {
        let connect = || match self.port.load(SeqCst) {
            _ if self.is_over.load(SeqCst) => Some(None),
            0 => None,
            port => Connection::open(port).ok().map(Some),
        };
        while let Some(mut db) = eventually_some(connect) {
            while request(&mut db).is_ok() {
                if self.is_over.load(SeqCst) {
                    return;
                }
            }
        }
    }

    fn write(&self, db: &mut Connection, rng: &mut Rng) -> Result<(), Error> {
        let mut keys = vec![rng.u8(..client::KEYS), rng.u8(..client::KEYS)];
        keys.dedup();
        let start = self.now();
        let result = client::append(db, rng, start as Id, &keys);
        let span = start..self.now();
        let outcome = match result.as_ref().map_err(|error| (error, error.code())) {
            Ok(()) => Outcome::Acknowledged,
            Err((error, code)) => match code.map(|code| code.code()) {
                None | Some("40003") => Outcome::Unknown,
                Some("40001" | "58030") => Outcome::Refused,
                Some(_) => panic!("{}", describe(error)),
            },
        };
        self.history.lock().unwrap().writes.insert(start as Id, Write { span, keys, outcome });
        result
    }

    fn read(&self, query: impl FnOnce() -> Result<Vec<List>, Error>) -> Result<(), Error> {
        let start = self.now();
        // A read may be cut off, but is never refused.
        let lists = query().inspect_err(|e| assert!(e.code().is_none(), "{}", describe(e)))?;
        let span = start..self.now();
        self.history.lock().unwrap().reads.push(Read { span, lists });
        Ok(())
    }
}

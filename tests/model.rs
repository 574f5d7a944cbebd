//! The same rows in the same order give the same results, however they are batched.
//!
//! A seed makes a [`history`] of disordered events and table changes. Each [`Delivery`] sends it to
//! a new server in its own way, with restarts in between, and every view must then equal what the
//! [`naive`] model computes, as must the rows set aside as late or failing.
//!
//! `FRESHET_SEEDS=100..200` runs those seeds in place of the usual ones.

pub mod history;
pub mod naive;
pub mod query;
pub mod world;

use fastrand::Rng;
use freshet_harness::{Connection, Server};

use crate::{FRESHET, LEAST_MEMORY, seeds};
use history::{Event, Round};
use query::{Query, VIEWS};
use world::World;

/// How many times, on average, a delivery stops or kills its server.
const RESTARTS: usize = 3;

/// A sum of floats that rounds, for which SQL fixes no one answer. Deliveries must still agree.
const ROUNDED_SUMS: &str = "
    SELECT window_start, sum(f * 0.1 * id * id * id), avg(f / 3)
    FROM HOP(events, ts, INTERVAL '4 seconds', INTERVAL '10 seconds') GROUP BY window_start";

/// One way to send a history.
#[derive(Clone, Copy, Debug)]
enum Delivery {
    /// Each round's events in one COPY, with no restart.
    AllAtOnce,
    /// One INSERT for each event.
    RowByRow,
    /// Random cuts, sent by INSERT, COPY or a transaction of both.
    RandomCuts,
    /// Random cuts, with the least memory that the server accepts. The state still fits: eviction
    /// is tested in `state.rs`.
    LittleMemory,
}

impl Delivery {
    fn next_cut(self, rng: &mut Rng, remaining: usize) -> usize {
        match self {
            Delivery::AllAtOnce => remaining,
            Delivery::RowByRow => 1,
            Delivery::RandomCuts | Delivery::LittleMemory => rng.usize(1..=remaining.min(12)),
        }
    }

    /// The chance of a restart after a cut of `rows` rows.
    fn restart_chance(self, rows: usize) -> f64 {
        match self {
            Delivery::AllAtOnce => 0.0,
            _ => (RESTARTS * rows) as f64 / history::EVENTS as f64,
        }
    }
}

#[test]
fn every_batching_agrees_with_the_model() {
    for seed in seeds(0..2) {
        let rounds = history::generate(seed);
        let mut world = World::default();
        views().for_each(|(name, query)| world.define(name, query));
        rounds.iter().for_each(|round| world.write(&round.changes, &round.events));
        let mut rounded_sums = None;
        for delivery in
            [Delivery::AllAtOnce, Delivery::RowByRow, Delivery::RandomCuts, Delivery::LittleMemory]
        {
            // The test runner shows this only on a failure, whatever kind it is.
            println!("FRESHET_SEEDS={seed}..{} delivered {delivery:?}", seed + 1);
            let server = deliver(&rounds, delivery, &mut Rng::with_seed(seed + delivery as u64));
            let mut db = server.connect();
            for (name, _) in views() {
                check(&mut db, name, &naive::evaluate(&world, name));
            }
            let sums = db.lines("SELECT * FROM rounded_sums ORDER BY window_start");
            assert_eq!(rounded_sums.get_or_insert_with(|| sums.clone()), &sums);

            // A lookup made now would meet other table rows, but windows must close as they did.
            for (name, query) in views() {
                if let Query::Windows { input: "events", .. } = query {
                    let later = format!("later_{name}");
                    db.run(&query.create(&later));
                    check(&mut db, &later, &naive::evaluate(&world, name));
                }
            }
        }
    }
}

fn views() -> impl Iterator<Item = (&'static str, Query)> {
    VIEWS.iter().map(|&(name, [query, _])| (name, query))
}

fn deliver(rounds: &[Round], delivery: Delivery, rng: &mut Rng) -> Server {
    let mut server = match delivery {
        Delivery::LittleMemory => Server::start_with(FRESHET, &["--memory", LEAST_MEMORY]),
        _ => Server::start(FRESHET),
    };
    let mut db = server.connect();
    db.run(history::SCHEMA);
    for (name, query) in views() {
        db.run(&query.create(name));
    }
    db.run(&format!("CREATE VIEW rounded_sums AS {ROUNDED_SUMS}"));
    for round in rounds {
        let mut changes: Vec<_> = round.changes.iter().map(history::Change::sql).collect();
        let mut remaining = &round.events[..];
        while !remaining.is_empty() {
            let cut;
            (cut, remaining) = remaining.split_at(delivery.next_cut(rng, remaining.len()));
            send(&mut db, delivery, rng, &std::mem::take(&mut changes), cut);
            if rng.f64() < delivery.restart_chance(cut.len()) {
                if rng.bool() {
                    server.restart()
                } else {
                    server.crash_and_restart()
                }
                db = server.connect();
            }
        }
    }
    server
}

/// Sends table changes and the events that must meet them.
fn send(db: &mut Connection, delivery: Delivery, rng: &mut Rng, changes: &[String], cut: &[Event]) {
    let change_tables = |db: &mut Connection| changes.iter().for_each(|change| db.run(change));
    match (delivery, rng.u8(..3)) {
        (Delivery::AllAtOnce, _) | (Delivery::RandomCuts | Delivery::LittleMemory, 0) => {
            change_tables(db);
            db.copy_from(history::COPY, history::csv(cut));
        }
        (Delivery::RowByRow, _) | (_, 1) => {
            change_tables(db);
            db.run(&history::insert(cut));
        }
        _ => {
            // The changes are written last, and within a transaction must still come first.
            let (first, second) = cut.split_at(rng.usize(1..=cut.len()));
            db.run("BEGIN");
            db.run(&history::insert(first));
            db.copy_from(history::COPY, history::csv(second));
            change_tables(db);
            db.run("COMMIT");
        }
    }
}

fn check(db: &mut Connection, name: &str, expected: &naive::View) {
    let mut rows = db.lines(&format!("SELECT * FROM {name}"));
    rows.sort();
    assert_eq!(rows, expected.rows, "the rows of {name}");

    let mut rejected = db.lines(&format!(
        "SELECT {} FROM freshet.rejected_rows WHERE relation = '{name}'",
        naive::REJECTION
    ));
    rejected.sort();
    assert_eq!(rejected, expected.rejected, "the rows that {name} set aside");
}

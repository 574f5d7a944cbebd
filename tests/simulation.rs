//! Random work and random faults on the real binary, against a naive model.
//!
//! A seed makes a [`script`]. The [`driver`] takes a server through it, and keeps the [`state`]
//! that the server must be in. Where a race or a fault leaves several possible, the server must be
//! in exactly one of them, and what did not happen is then done again. So a seed always means the
//! same writes, definitions and faults, though the server's own threads are timed anew in each run.
//!
//! `FRESHET_SEEDS=100..200` runs those seeds, and `FRESHET_SHRINK=1` cuts a failing script down.

mod author;
mod client;
mod driver;
mod followers;
mod machine;
mod script;
mod state;

use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};

use self::driver::Driver;
use self::script::Step;
use crate::seeds;

/// What a run has done, to be shown if it fails.
#[derive(Default)]
struct Record {
    lines: Vec<String>,
    /// How often each kind of thing has happened.
    tally: BTreeMap<&'static str, usize>,
}

impl Record {
    fn note(&mut self, kind: &'static str, line: impl std::fmt::Display) {
        *self.tally.entry(kind).or_default() += 1;
        self.lines.push(format!("{kind}: {line}"));
    }
}

#[test]
fn the_promises_hold_through_random_work_and_faults() {
    let (mut record, mut failed) = (Record::default(), Vec::new());
    for seed in seeds(0..2) {
        let (steps, name) = (author::generate(seed), format!("FRESHET_SEEDS={seed}..{}", seed + 1));
        if passes(&steps, &mut record) {
            println!("{name} passes");
            continue;
        }
        if std::env::var_os("FRESHET_SHRINK").is_some() {
            shrink(steps, &mut record);
        }
        println!("{name} FAILS after these steps:\n  {}", record.lines.join("\n  "));
        failed.push(seed);
    }
    println!("In all: {:?}", record.tally);
    assert_eq!(failed, [0_u64; 0], "these seeds fail");
}

/// Runs `steps` on a new server. The reason for a failure is printed where it is found.
fn passes(steps: &[Step], record: &mut Record) -> bool {
    record.lines.clear();
    catch_unwind(AssertUnwindSafe(|| Driver::start(record).run(steps))).is_ok()
}

/// Leaves out ever shorter runs of steps for as long as the rest fails, and records that rest.
fn shrink(mut steps: Vec<Step>, record: &mut Record) {
    let mut length = steps.len().div_ceil(2);
    while length > 0 {
        for start in (0..steps.len()).step_by(length).rev() {
            let rest = [&steps[..start], &steps[steps.len().min(start + length)..]].concat();
            let mut attempt = Record::default();
            if !passes(&rest, &mut attempt) {
                (steps, record.lines) = (rest, attempt.lines);
            }
        }
        length /= 2;
    }
}

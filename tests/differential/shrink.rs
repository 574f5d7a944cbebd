//! Cuts a failing script down: first whole steps, then rows, writes and parts of queries.

use freshet_harness::Connection;

use super::replay::{self, Failure, Tally};
use super::script::{Script, Step};
use super::sql::Sql;

/// How many scripts Freshet is given for one failure. The smallest so far is then reported.
const MAX_ATTEMPTS: usize = 300;

struct Search<'a> {
    reference: &'a mut Connection,
    script: Script,
    failure: Failure,
    attempts: usize,
}

/// A small script that fails in the same way, and how it fails.
pub fn shrink(
    reference: &mut Connection,
    mut script: Script,
    failure: Failure,
) -> (Script, Failure) {
    script.steps.truncate(failure.step + 1);
    let mut search = Search { reference, script, failure, attempts: 0 };
    loop {
        let before = search.script.to_string();
        search.remove_steps();
        search.simplify_steps();
        if search.script.to_string() == before {
            return (search.script, search.failure);
        }
    }
}

impl Search<'_> {
    /// Goes from the end, where nothing depends on a step, and takes more at once while that works.
    fn remove_steps(&mut self) {
        let (mut end, mut count) = (self.script.steps.len(), 1);
        while end > 0 {
            let start = end.saturating_sub(count);
            let mut candidate = self.script.clone();
            candidate.steps.drain(start..end);
            (end, count) = match self.adopt(candidate) {
                true => (start.min(self.script.steps.len()), count * 2),
                false if count > 1 => (end, 1),
                false => (start, 1),
            };
        }
    }

    fn simplify_steps(&mut self) {
        for at in (0..self.script.steps.len()).rev() {
            let mut next = 0;
            while let Some(step) = self.script.steps.get(at).and_then(|step| simpler(step, next)) {
                let mut candidate = self.script.clone();
                candidate.steps[at] = step;
                if !self.adopt(candidate) {
                    next += 1;
                }
            }
        }
    }

    /// Goes on from `candidate` if it is shorter, valid, and fails in the same way.
    fn adopt(&mut self, mut candidate: Script) -> bool {
        let is_shorter = candidate.to_string().len() < self.script.to_string().len();
        if self.attempts == MAX_ATTEMPTS || !is_shorter {
            return false;
        }
        let Ok(expected) = replay::record(self.reference, &candidate) else { return false };
        self.attempts += 1;
        match replay::check(&candidate, &expected, &mut Tally::default()) {
            Err(failure) if failure.is_like(&self.failure) => {
                candidate.steps.truncate(failure.step + 1);
                (self.script, self.failure) = (candidate, failure);
                true
            }
            _ => false,
        }
    }
}

/// The `nth` way to make a step simpler.
fn simpler(step: &Step, nth: usize) -> Option<Step> {
    let mut step = step.clone();
    let (sql, mut ways): (&mut Sql, _) = match &mut step {
        Step::View { query, .. } | Step::Query(query) => {
            let subqueries = query.subqueries();
            (query, subqueries)
        }
        Step::Table { definition: sql, .. } | Step::Commit(sql) => (sql, Vec::new()),
        Step::Restart | Step::Crash => return None,
    };
    ways.extend(sql.simplifications());
    *sql = ways.into_iter().nth(nth)?;
    Some(step)
}

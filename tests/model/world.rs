//! All that a database has been sent, in order. Each event is kept with the watermark and the
//! table that it met, so that every view is a plain function of this.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::history::{Change, DELAY, Event, User};
use super::query::Query;

#[derive(Clone, Default)]
pub struct World {
    pub arrivals: Vec<Arrival>,
    pub users: Arc<Vec<User>>,
    pub watermark: Option<i64>,
    pub views: BTreeMap<&'static str, Definition>,
}

/// An event, with the world as it was when the event came.
#[derive(Clone)]
pub struct Arrival {
    pub event: Event,
    pub watermark: Option<i64>,
    pub users: Arc<Vec<User>>,
}

/// A view's query, and what it started from.
#[derive(Clone)]
pub struct Definition {
    pub query: Query,
    stored_events: usize,
    users: Arc<Vec<User>>,
}

impl World {
    /// One transaction.
    pub fn write(&mut self, changes: &[Change], events: &[Event]) {
        changes.iter().for_each(|change| apply(Arc::make_mut(&mut self.users), change));
        for event in events {
            let (watermark, users) = (self.watermark, self.users.clone());
            self.arrivals.push(Arrival { event: event.clone(), watermark, users });
            self.watermark = watermark.max(event.ts.map(|ts| ts - DELAY));
        }
    }

    /// Creates or replaces a view.
    pub fn define(&mut self, name: &'static str, query: Query) {
        let (stored_events, users) = (self.arrivals.len(), self.users.clone());
        self.views.insert(name, Definition { query, stored_events, users });
    }

    /// Each arrival, with the users that a lookup of this view has matched it against.
    pub fn lookups(&self, view: &str) -> impl Iterator<Item = (&Arrival, &[User])> {
        let Definition { stored_events, users, .. } = &self.views[view];
        self.arrivals.iter().enumerate().map(move |(index, arrival)| {
            (arrival, if index < *stored_events { &users[..] } else { &arrival.users[..] })
        })
    }
}

fn apply(users: &mut Vec<User>, change: &Change) {
    match change {
        Change::Upsert(user) => {
            users.retain(|old| old.name != user.name);
            users.push(user.clone());
        }
        Change::Delete(name) => users.retain(|user| user.name != *name),
        Change::Demote { k } => {
            users.iter_mut().filter(|user| user.k == Some(*k)).for_each(|user| user.level -= 1);
        }
    }
}

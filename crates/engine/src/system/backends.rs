//! The clients' connections, for `pg_stat_activity` and for signals.
//!
//! Each keeps its own entry up to date under a lock of its own, so a statement touches nothing that
//! other connections do.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Instant;

use freshet_sql::postgres::system::{Backend, Signal};
use freshet_sql::{RoleId, SessionFacts};
use freshet_types::Timestamp;
use parking_lot::Mutex;

use crate::session::{TransactionStatus, may_hold_secret};

/// How much of a query is kept, as in PostgreSQL.
const MAX_QUERY_BYTES: usize = 1024;

/// The open connections, by their numbers. Clones share them.
#[derive(Clone, Default)]
pub(crate) struct Backends(Arc<Mutex<BTreeMap<i32, Arc<Entry>>>>);

struct Entry {
    user: RoleId,
    peer: SocketAddr,
    /// Later times are instants, since the database's clock has a lock.
    started: (Timestamp, Instant),
    on_signal: Box<dyn Fn(Signal) + Send + Sync>,
    doing: Mutex<Doing>,
}

#[derive(Clone)]
struct Doing {
    session: Arc<SessionFacts>,
    /// `None` while it has a query.
    idle: Option<TransactionStatus>,
    changed: Instant,
    transaction_started: Option<Instant>,
    query_started: Option<Instant>,
    query: String,
    is_cut: bool,
}

/// A connection's place among the [`Backends`], given up when dropped.
pub(crate) struct Presence {
    backends: Backends,
    pid: i32,
    entry: Arc<Entry>,
}

impl Backends {
    /// Lists a connection that `user` has opened just `now`.
    pub fn enter(
        &self,
        user: RoleId,
        session: Arc<SessionFacts>,
        peer: SocketAddr,
        now: Timestamp,
        on_signal: Box<dyn Fn(Signal) + Send + Sync>,
    ) -> Presence {
        let (pid, changed) = (session.pid, Instant::now());
        let doing = Mutex::new(Doing {
            session,
            idle: Some(TransactionStatus::Idle),
            changed,
            transaction_started: None,
            query_started: None,
            query: String::new(),
            is_cut: false,
        });
        let entry = Arc::new(Entry { user, peer, started: (now, changed), on_signal, doing });
        self.0.lock().insert(pid, entry.clone());
        Presence { backends: self.clone(), pid, entry }
    }

    pub(super) fn count(&self) -> usize {
        self.0.lock().len()
    }

    pub(super) fn all(&self) -> Vec<Backend> {
        let entries: Vec<_> = self.0.lock().values().cloned().collect();
        entries.iter().map(|entry| entry.describe()).collect()
    }

    pub(super) fn get(&self, pid: i32) -> Option<Backend> {
        Some(self.entry(pid)?.describe())
    }

    pub(super) fn signal(&self, pid: i32, signal: Signal) {
        if let Some(entry) = self.entry(pid) {
            (entry.on_signal)(signal);
        }
    }

    fn entry(&self, pid: i32) -> Option<Arc<Entry>> {
        self.0.lock().get(&pid).cloned()
    }
}

impl Entry {
    fn describe(&self) -> Backend {
        let (doing, (started, instant)) = (self.doing.lock().clone(), self.started);
        let time = |later: Instant| started.after(later - instant);
        // What was cut off may be the word that makes the options before it those of a connector.
        let judged = format!("{}{}", doing.query, if doing.is_cut { " connector" } else { "" });
        Backend {
            user: self.user,
            session: doing.session,
            peer: self.peer,
            started,
            transaction_started: doing.transaction_started.map(time),
            query_started: doing.query_started.map(time),
            state_changed: time(doing.changed),
            state: match doing.idle {
                None => "active",
                Some(TransactionStatus::Idle) => "idle",
                Some(TransactionStatus::Failed) => "idle in transaction (aborted)",
                Some(_) => "idle in transaction",
            },
            query: match may_hold_secret(&judged) {
                true => "<hidden, since it may hold a secret>".to_owned(),
                false => doing.query,
            },
        }
    }
}

impl Presence {
    /// Notes that the connection begins, or goes on with, the query `text`.
    pub fn begin(&self, text: &str) {
        let (mut doing, now) = (self.entry.doing.lock(), Instant::now());
        (doing.idle, doing.changed, doing.query_started) = (None, now, Some(now));
        doing.transaction_started.get_or_insert(now);
        text[..text.floor_char_boundary(MAX_QUERY_BYTES)].clone_into(&mut doing.query);
        doing.is_cut = text.len() > MAX_QUERY_BYTES;
    }

    /// Notes that it waits for its client, and what its `session` is like now.
    pub fn rest(&self, status: TransactionStatus, session: &Arc<SessionFacts>) {
        let mut doing = self.entry.doing.lock();
        (doing.idle, doing.changed) = (Some(status), Instant::now());
        if status == TransactionStatus::Idle {
            doing.transaction_started = None;
        }
        if !Arc::ptr_eq(&doing.session, session) {
            doing.session = session.clone();
        }
    }
}

impl Drop for Presence {
    fn drop(&mut self) {
        self.backends.0.lock().remove(&self.pid);
    }
}

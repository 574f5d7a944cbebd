//! The open sessions, as a cancel request finds them.
//!
//! A cancel request arrives on a socket of its own and names its target by the id and secret
//! handed out at start-up. The same table counts sessions against their limit.

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;

use freshet_types::{Error, Result, SqlState};
use parking_lot::Mutex;

/// What a client must know to cancel a session's statement.
#[derive(Clone, Copy, Debug)]
pub struct CancelKey {
    /// Stands where PostgreSQL sends a process id.
    pub id: i32,
    /// Known only to the session's client.
    pub secret: i32,
}

/// All open sessions.
#[derive(Default)]
pub struct Registry {
    open: Mutex<Open>,
    /// A hash keyed by the operating system's randomness, so one secret tells nothing of the next.
    secrets: RandomState,
}

/// Interrupts the statement of one session.
type Canceller = Box<dyn Fn() + Send>;

#[derive(Default)]
struct Open {
    sessions: HashMap<i32, (i32, Canceller)>,
    issued: u64,
}

/// A session's place in the [`Registry`], given up when dropped.
pub struct Registration {
    registry: Arc<Registry>,
    /// Goes to the client in BackendKeyData.
    pub key: CancelKey,
}

impl Registry {
    /// Admits a session, unless there are `limit` already. A cancel request for it calls `signal`.
    pub fn register(
        self: &Arc<Self>,
        signal: impl Fn() + Send + 'static,
        limit: usize,
    ) -> Result<Registration> {
        let mut open = self.open.lock();
        if open.sessions.len() >= limit {
            let message = format!("too many connections: the limit is {limit}");
            return Err(Error::new(SqlState::TOO_MANY_CONNECTIONS, message).with_hint(
                "Close idle connections, share them through a pool, or raise --max-connections.",
            ));
        }
        let id = loop {
            open.issued += 1;
            let id = (open.issued % i32::MAX as u64) as i32;
            if !open.sessions.contains_key(&id) {
                break id;
            }
        };
        let secret = self.secrets.hash_one(open.issued) as i32;
        open.sessions.insert(id, (secret, Box::new(signal)));
        Ok(Registration { registry: self.clone(), key: CancelKey { id, secret } })
    }

    /// Signals the session that `key` names. The protocol gives a wrong key no answer.
    pub fn cancel(&self, key: CancelKey) {
        if let Some((secret, signal)) = self.open.lock().sessions.get(&key.id)
            && *secret == key.secret
        {
            signal();
        }
    }
}

impl Drop for Registration {
    fn drop(&mut self) {
        self.registry.open.lock().sessions.remove(&self.key.id);
    }
}

//! What a session and the server of a protocol tell each other: the settings that concern the
//! connection, and what `pg_stat_activity` shows. None of it is public API.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use freshet_sql::postgres::system::Signal;
use freshet_types::text::Zone;
use freshet_types::{Error, SqlState};

use super::settings::Settings;
use super::{Prepared, Session};

impl Session {
    /// Tells the session the number by which its client knows it, and the values of the read-only
    /// settings that describe the server.
    #[doc(hidden)]
    pub fn attach(&mut self, pid: i32, server: &[(&str, String)]) {
        self.origin.pid = pid;
        self.settings.describe(server);
        self.standing.get_mut().standing = None;
    }

    /// The settings of which PostgreSQL keeps its clients informed, as far as their values differ
    /// from those at the last call.
    #[doc(hidden)]
    pub fn take_changed_settings(&mut self) -> Vec<(&'static str, String)> {
        let facts = self.standing().facts.clone();
        let told = self.reported.replace(facts.clone());
        if told.as_ref().is_some_and(|told| Arc::ptr_eq(told, &facts)) {
            return Vec::new();
        }
        let changed = |name: &'static str| {
            let key = name.to_ascii_lowercase();
            let (old, new) =
                (told.as_ref().and_then(|it| it.settings.get(&key)), facts.settings.get(&key)?);
            (old != Some(new)).then(|| (name, new.clone()))
        };
        Settings::reported().filter_map(changed).collect()
    }

    /// The zone in which the client reads and writes times as text.
    #[doc(hidden)]
    pub fn time_zone(&mut self) -> Zone {
        self.apply_queued();
        self.standing().zone
    }

    /// How long the session may now wait for its client, and the error that then ends it.
    #[doc(hidden)]
    pub fn idle_timeout(&self) -> Option<(Duration, Error)> {
        let timeout = self.settings.idle_timeout(self.transaction.explicit)?;
        let (state, what) = match self.transaction.explicit {
            true => (SqlState::IDLE_IN_TRANSACTION_SESSION_TIMEOUT, "idle-in-transaction"),
            false => (SqlState::IDLE_SESSION_TIMEOUT, "idle-session"),
        };
        Some((timeout, Error::new(state, format!("terminating connection due to {what} timeout"))))
    }

    /// Lists the session as a connection from `peer`, under the number that it was
    /// [given](Self::attach). Others may then `cancel` its statement, or `terminate` it too.
    #[doc(hidden)]
    pub fn enlist(
        &mut self,
        peer: SocketAddr,
        cancel: impl Fn() + Send + Sync + 'static,
        terminate: impl Fn() + Send + Sync + 'static,
    ) {
        let on_signal = Box::new(move |signal| {
            if signal == Signal::Terminate {
                terminate();
            }
            cancel();
        });
        let (facts, now) = (self.standing().facts.clone(), self.database.engine.clock.now());
        self.presence =
            Some(self.database.backends.enter(self.origin.user, facts, peer, now, on_signal));
    }

    /// Notes that the client has asked for the query `text`.
    #[doc(hidden)]
    pub fn note_query(&self, text: &str) {
        if let Some(presence) = &self.presence {
            presence.begin(text);
        }
    }

    /// The same, for one that it has `prepared`.
    #[doc(hidden)]
    pub fn note_execution(&self, prepared: &Prepared) {
        self.note_query(prepared.text());
    }

    /// Notes that it is the client's turn, after [`Self::take_changed_settings`].
    #[doc(hidden)]
    pub fn note_idle(&self) {
        if let (Some(presence), Some(facts)) = (&self.presence, &self.reported) {
            presence.rest(self.status(), facts);
        }
    }
}

//! What the server of a session tells `pg_stat_activity`.

use std::net::SocketAddr;

use freshet_sql::postgres::system::Signal;

use super::{Prepared, Session};

impl Session {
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

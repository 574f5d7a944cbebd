//! The port for SQL, and the task of each client.

use std::net::SocketAddr;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use freshet_engine::Database;
use freshet_types::{Error, Result, SqlState};
use futures::FutureExt;
use tokio::net::TcpStream;
use tokio::sync::watch;
use tokio_util::sync::CancellationToken;
use tracing::{error, warn};

use crate::cancel::Registry;
use crate::client::Client;
use crate::connection::Connection;
use crate::failure::{Failure, Step, violation};
use crate::limits::MAX_STARTING;
use crate::startup::{self, Greeting};
use crate::{Listener, Policy, shutting_down};

/// A bound port that will speak PostgreSQL's protocol.
pub struct Server {
    listener: Listener,
    policy: Policy,
}

/// What the connections of one server share.
struct Site {
    database: Database,
    policy: Policy,
    /// Whether only this machine can reach the port.
    is_local: bool,
    registry: Arc<Registry>,
    shutdown: CancellationToken,
}

impl Server {
    /// Claims `address`, which must be a loopback address unless there is a password.
    pub async fn bind(address: SocketAddr, policy: Policy) -> Result<Self> {
        Ok(Self { listener: Listener::bind(address, &policy).await?, policy })
    }

    /// The bound address, with the real port if port 0 was asked for.
    pub fn address(&self) -> SocketAddr {
        self.listener.address()
    }

    /// Serves `database` until `shutdown` is cancelled, then ends every session.
    pub async fn serve(self, database: Database, shutdown: CancellationToken) {
        let (policy, is_local) = (self.policy, self.listener.is_local());
        if !is_local && !policy.requires_tls {
            warn!("queries and rows may cross the network unencrypted; see --require-tls");
        }
        let (most, registry) =
            (policy.max_connections.saturating_add(MAX_STARTING), Arc::default());
        let site = Arc::new(Site { database, policy, is_local, registry, shutdown });
        let attend = |socket, peer| attend(socket, peer, site.clone());
        self.listener.serve(most, &site.shutdown, attend).await;
    }
}

/// Sees one socket through to its end, whatever that is.
async fn attend(socket: TcpStream, peer: SocketAddr, site: Arc<Site>) {
    let (signal, cancel) = watch::channel(());
    // A token of its own, since every look at one takes its lock.
    let ending = site.shutdown.child_token();
    let mut client = Client::new(socket, cancel, ending.clone());
    // Of all that a panic leaves behind only the outbox is used, and it holds whole messages.
    let conversation = AssertUnwindSafe(converse(&mut client, &site, peer, signal, &ending));
    let error = match conversation.catch_unwind().await {
        // libpq takes a cancel request to have failed unless its TLS session is closed properly.
        Ok(Ok(())) => return client.farewell(None).await,
        Ok(Err(Failure::Disconnected)) => return,
        Ok(Err(_)) if ending.is_cancelled() && !site.shutdown.is_cancelled() => Error::new(
            SqlState::ADMIN_SHUTDOWN,
            "terminating connection due to administrator command",
        ),
        Ok(Err(Failure::Statement(error) | Failure::Fatal(error))) => {
            if error.state() != SqlState::ADMIN_SHUTDOWN {
                // It may quote a name of the client's choosing, which must not forge a line.
                let reason = error.message().replace(char::is_control, " ");
                warn!("closing the connection from {peer}: {reason}");
            }
            error
        }
        Err(_) => {
            error!("closing the connection from {peer} after a panic");
            Error::internal("terminating connection because of a bug in the server")
                .with_hint("Other sessions go on. The server's log has the details.")
        }
    };
    client.farewell(Some(&error)).await;
}

async fn converse(
    client: &mut Client,
    site: &Site,
    peer: SocketAddr,
    signal: watch::Sender<()>,
    ending: &CancellationToken,
) -> Step {
    let Site { database, policy, is_local, registry, shutdown } = site;
    let greeting = tokio::select! {
        greeting = startup::greeting(client, database, policy, *is_local) => greeting?,
        () = shutdown.cancelled() => return Err(Failure::Fatal(shutting_down())),
        () = tokio::time::sleep(policy.login_timeout) => {
            let seconds = policy.login_timeout.as_secs();
            return Err(violation(format!("the client did not log in within {seconds} s")).into());
        }
    };
    match greeting {
        Greeting::Cancel(key) => {
            registry.cancel(key);
            Ok(())
        }
        Greeting::Session(request, mut session) => {
            let stop_planning = session.planning_canceller();
            let cancel = move || {
                signal.send_replace(());
                stop_planning();
            };
            let registration = registry.register(cancel, policy.max_connections)?;
            startup::admit(client, &request, registration.key, policy, &mut session)?;
            let (registry, key, ending) = (registry.clone(), registration.key, ending.clone());
            session.enlist(peer, move || registry.cancel(key), move || ending.cancel());
            Connection::new(client, *session).run().await
        }
    }
}

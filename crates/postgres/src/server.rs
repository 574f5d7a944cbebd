//! The listening socket, and one task for each client.
//!
//! Binding is apart from serving so that a caller can claim the port before it opens a database.
//! Clients that connect in between wait in the kernel's backlog.

use std::io::ErrorKind;
use std::net::SocketAddr;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::Duration;

use freshet_engine::Database;
use freshet_types::{Error, Result, SqlState};
use futures::FutureExt;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;
use tracing::{error, warn};

use crate::cancel::Registry;
use crate::client::Client;
use crate::connection::Connection;
use crate::failure::{Failure, Step};
use crate::limits::{MAX_CONNECTIONS, MAX_STARTING, SHUTDOWN_TIMEOUT};
use crate::startup::{self, Greeting};

/// The pause after a failed accept, which mostly means that file descriptors have run out.
const ACCEPT_BACKOFF: Duration = Duration::from_millis(200);

/// A bound port that will speak PostgreSQL's protocol.
pub struct Server {
    listener: TcpListener,
    address: SocketAddr,
}

impl Server {
    /// Claims `address`. It must be a loopback address, because clients are not authenticated.
    pub async fn bind(address: SocketAddr) -> Result<Self> {
        if !address.ip().to_canonical().is_loopback() {
            return Err(Error::unsupported(format!(
                "cannot listen on {address}: there are no passwords yet, so only loopback is allowed"
            ))
            .with_hint(format!("Listen on 127.0.0.1:{}.", address.port())));
        }
        let listener = TcpListener::bind(address).await.map_err(|cause| {
            let refused =
                |why| Error::new(SqlState::IO_ERROR, format!("cannot listen on {address}: {why}"));
            match cause.kind() {
                ErrorKind::AddrInUse => refused("the port is already in use".to_owned())
                    .with_hint("Stop the program that holds it, or listen on another port."),
                _ => refused(cause.to_string()),
            }
        })?;
        Ok(Self { address: listener.local_addr()?, listener })
    }

    /// The bound address, with the real port if port 0 was asked for.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Serves `database` until `shutdown` is cancelled, then ends every session.
    pub async fn serve(self, database: Database, shutdown: CancellationToken) {
        let registry = Arc::new(Registry::default());
        let mut tasks = JoinSet::new();
        loop {
            let has_room = tasks.len() < MAX_CONNECTIONS + MAX_STARTING;
            tokio::select! {
                () = shutdown.cancelled() => break,
                Some(_) = tasks.join_next() => {}
                accepted = self.listener.accept(), if has_room => match accepted {
                    Ok((socket, peer)) => {
                        let (database, registry) = (database.clone(), registry.clone());
                        tasks.spawn(attend(socket, peer, database, registry, shutdown.clone()));
                    }
                    Err(cause) => {
                        warn!("cannot accept a connection: {cause}");
                        tokio::time::sleep(ACCEPT_BACKOFF).await;
                    }
                },
            }
        }
        drop(self.listener);
        let drained = async { while tasks.join_next().await.is_some() {} };
        if tokio::time::timeout(SHUTDOWN_TIMEOUT, drained).await.is_err() {
            warn!("closing {} connections that are still busy", tasks.len());
            tasks.abort_all();
        }
    }
}

/// Sees one socket through to its end, whatever that is.
async fn attend(
    socket: TcpStream,
    peer: SocketAddr,
    database: Database,
    registry: Arc<Registry>,
    shutdown: CancellationToken,
) {
    let (signal, cancel) = watch::channel(());
    let mut client = Client::new(socket, cancel, shutdown);
    // Of all that a panic leaves behind only the outbox is used, and it holds whole messages.
    let conversation = AssertUnwindSafe(converse(&mut client, &database, &registry, signal));
    let error = match conversation.catch_unwind().await {
        Ok(Ok(()) | Err(Failure::Disconnected)) => return,
        Ok(Err(Failure::Statement(error) | Failure::Fatal(error))) => {
            if error.state() != SqlState::ADMIN_SHUTDOWN {
                warn!("closing the connection from {peer}: {error}");
            }
            error
        }
        Err(_) => {
            error!("closing the connection from {peer} after a panic");
            Error::internal("terminating connection because of a bug in the server")
                .with_hint("Other sessions go on. The server's log has the details.")
        }
    };
    client.farewell(&error).await;
}

async fn converse(
    client: &mut Client,
    database: &Database,
    registry: &Arc<Registry>,
    signal: watch::Sender<()>,
) -> Step {
    match startup::greeting(client).await? {
        Greeting::Cancel(key) => {
            registry.cancel(key);
            Ok(())
        }
        Greeting::Session(request) => {
            let registration = registry.register(signal)?;
            let mut session = database.session();
            startup::admit(client, &request, registration.key, &mut session)?;
            Connection::new(client, session).run().await
        }
    }
}

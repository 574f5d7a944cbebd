//! A listening socket under a [`Policy`], whatever protocol it is to speak.
//!
//! Binding is apart from serving so that a caller can claim the port before it opens a database.
//! Clients that connect in between wait in the kernel's backlog.

use std::io::ErrorKind;
use std::net::SocketAddr;
use std::time::Duration;

use freshet_types::{Error, Result, SqlState};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;
use tracing::warn;

use crate::Policy;
use crate::limits::SHUTDOWN_TIMEOUT;

/// The pause after a failed accept, which mostly means that file descriptors have run out.
const ACCEPT_BACKOFF: Duration = Duration::from_millis(200);

/// A bound port.
pub struct Listener {
    socket: TcpListener,
    address: SocketAddr,
}

impl Listener {
    /// Claims `address`, which must be a loopback address unless there is a password.
    pub async fn bind(address: SocketAddr, policy: &Policy) -> Result<Self> {
        if !is_local(address) && !policy.has_password {
            let message = format!("cannot listen on {address} without a password");
            return Err(Error::new(SqlState::CONFIG_FILE_ERROR, message).with_hint(format!(
                "Set FRESHET_PASSWORD, for the superuser freshet, or listen on 127.0.0.1:{}.",
                address.port()
            )));
        }
        let socket = TcpListener::bind(address).await.map_err(|cause| {
            let refused =
                |why| Error::new(SqlState::IO_ERROR, format!("cannot listen on {address}: {why}"));
            match cause.kind() {
                ErrorKind::AddrInUse => refused("the port is already in use".to_owned())
                    .with_hint("Stop the program that holds it, or listen on another port."),
                _ => refused(cause.to_string()),
            }
        })?;
        Ok(Self { address: socket.local_addr()?, socket })
    }

    /// The bound address, with the real port if port 0 was asked for.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Whether only this machine can reach the port.
    pub fn is_local(&self) -> bool {
        is_local(self.address)
    }

    /// Gives each client a task that runs `attend`, for at `most` so many at once.
    ///
    /// Once `shutdown` is cancelled it takes no more, and waits a while for the tasks to end.
    pub async fn serve<F: Future<Output = ()> + Send + 'static>(
        self,
        most: usize,
        shutdown: &CancellationToken,
        attend: impl Fn(TcpStream, SocketAddr) -> F,
    ) {
        let mut tasks = JoinSet::new();
        loop {
            let has_room = tasks.len() < most;
            tokio::select! {
                () = shutdown.cancelled() => break,
                Some(_) = tasks.join_next() => {}
                accepted = self.socket.accept(), if has_room => match accepted {
                    Ok((socket, peer)) => {
                        tasks.spawn(attend(socket, peer));
                    }
                    Err(cause) => {
                        warn!("cannot accept a connection: {cause}");
                        tokio::time::sleep(ACCEPT_BACKOFF).await;
                    }
                },
            }
        }
        drop(self.socket);
        let drained = async { while tasks.join_next().await.is_some() {} };
        if tokio::time::timeout(SHUTDOWN_TIMEOUT, drained).await.is_err() {
            warn!("closing {} connections that are still busy", tasks.len());
            tasks.abort_all();
        }
    }
}

/// What a stopping server tells the clients that it has not finished with.
pub fn shutting_down() -> Error {
    let message = "terminating connection because the server is shutting down";
    Error::new(SqlState::ADMIN_SHUTDOWN, message)
}

fn is_local(address: SocketAddr) -> bool {
    address.ip().to_canonical().is_loopback()
}

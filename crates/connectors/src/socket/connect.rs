//! `connect`: one connection to a peer such as `nc -lk 9999`, made again whenever it ends.

use std::future::poll_fn;
use std::io;
use std::time::Duration;

use async_trait::async_trait;
use freshet_types::{Error, SqlState};
use tokio::net::TcpStream;
use tokio::time::timeout;

use super::connections::Connections;
use crate::source::{Batch, Fault, Source};

/// How long one attempt may take, looking up the name included.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);

pub(super) struct Client {
    address: String,
    connections: Connections,
    /// A connection was made, and its end has not been reported yet.
    connected: bool,
}

impl Client {
    pub(super) fn new(address: String, connections: Connections) -> Self {
        Self { address, connections, connected: false }
    }
}

#[async_trait]
impl Source for Client {
    async fn read(&mut self) -> Result<Batch, Fault> {
        if self.connections.len() > 0 {
            return poll_fn(|context| self.connections.poll(context)).await.map_err(Fault::Fatal);
        }
        let address = &self.address;
        if std::mem::take(&mut self.connected) {
            return Err(transient(match self.connections.failure.take() {
                Some(error) => format!("lost the connection to {address}: {error}"),
                None => format!("{address} closed the connection"),
            }));
        }
        let socket = connect(address)
            .await
            .map_err(|error| transient(format!("could not connect to {address}: {error}")))?;
        self.connections.add(socket).map_err(Fault::Fatal)?;
        self.connected = true;
        Ok(Batch { caught_up: true, ..Batch::default() })
    }

    fn close(self: Box<Self>) -> Result<Batch, Error> {
        self.connections.drain(std::iter::empty())
    }
}

async fn connect(address: &str) -> io::Result<TcpStream> {
    let socket = timeout(CONNECT_TIMEOUT, TcpStream::connect(address)).await??;
    // With nobody at a local port, the kernel may pick that very port for our end and connect the
    // socket to itself, which would also keep the peer from ever starting.
    if socket.local_addr()? == socket.peer_addr()? {
        return Err(io::ErrorKind::ConnectionRefused.into());
    }
    Ok(socket)
}

fn transient(message: String) -> Fault {
    Fault::Transient(Error::new(SqlState::CONNECTION_FAILURE, message))
}

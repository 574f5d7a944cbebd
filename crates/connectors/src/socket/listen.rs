//! `listen`: any number of senders come and go, up to a limit at once.
//!
//! One over the limit is not turned away. It waits in the kernel's backlog, with what it has sent,
//! until another leaves.

use std::future::poll_fn;
use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::task::{Context, Poll};

use async_trait::async_trait;
use freshet_types::{Error, Result, SqlState};
use tokio::net::{TcpListener, TcpSocket};

use super::connections::Connections;
use crate::source::{Batch, Fault, Source};

/// How many senders may wait to be accepted.
const BACKLOG: u32 = 1024;

pub(super) struct Server {
    listener: TcpListener,
    max_connections: usize,
    connections: Connections,
    /// The engine knows that the source is in working order.
    announced: bool,
}

/// Claims the port without taking connections yet.
pub(super) fn bind(address: SocketAddr) -> Result<TcpSocket> {
    let bound = || {
        let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
        socket.set_reuseaddr(true)?;
        socket.bind(address)?;
        Ok(socket)
    };
    bound().map_err(|error| cannot_listen(address, &error))
}

fn cannot_listen(address: SocketAddr, error: &io::Error) -> Error {
    if error.kind() != ErrorKind::AddrInUse {
        return Error::new(SqlState::IO_ERROR, format!("could not listen at {address}: {error}"));
    }
    let message = format!("could not listen at {address}: the port is already in use");
    Error::new(SqlState::OBJECT_IN_USE, message)
        .with_hint("Choose another port. To read from a program that listens there, use connect.")
}

impl Server {
    pub(super) fn bind(
        address: SocketAddr,
        max_connections: usize,
        connections: Connections,
    ) -> Result<Self> {
        let listener = bind(address)?.listen(BACKLOG).map_err(|e| cannot_listen(address, &e))?;
        Ok(Self { listener, max_connections, connections, announced: false })
    }

    fn poll(&mut self, context: &mut Context<'_>) -> Poll<Result<Batch, Fault>> {
        if !std::mem::replace(&mut self.announced, true) {
            return Poll::Ready(Ok(Batch { caught_up: true, ..Batch::default() }));
        }
        let mut failure = None;
        while self.connections.len() < self.max_connections && failure.is_none() {
            match self.listener.poll_accept(context) {
                Poll::Pending => break,
                Poll::Ready(Ok((socket, _))) => {
                    self.connections.add(socket).map_err(Fault::Fatal)?
                }
                Poll::Ready(Err(error)) if error.kind() == ErrorKind::ConnectionAborted => {}
                Poll::Ready(Err(error)) => failure = Some(error),
            }
        }
        // Out of file descriptors, say, the senders already here are still served.
        match (self.connections.poll(context), failure) {
            (Poll::Pending, Some(error)) => {
                self.announced = false;
                let message = format!("could not accept a connection: {error}");
                Poll::Ready(Err(Fault::Transient(Error::new(SqlState::IO_ERROR, message))))
            }
            (polled, _) => polled.map_err(Fault::Fatal),
        }
    }
}

#[async_trait]
impl Source for Server {
    async fn read(&mut self) -> Result<Batch, Fault> {
        poll_fn(|context| self.poll(context)).await
    }

    fn close(self: Box<Self>) -> Result<Batch> {
        let listener = self.listener.into_std()?;
        self.connections.drain(listener.incoming().map_while(Result::ok).take(BACKLOG as usize))
    }
}

//! The `socket` source: lines over TCP, from a peer that we `connect` to or that comes to where we
//! `listen`.
//!
//! TCP has no acknowledgements that a sender could replay from, so there is no position: what was
//! read but not yet committed is lost in a crash. Everything short of that loses nothing. Bytes
//! are taken from the kernel only when the engine asks for more, so a busy or paused stream makes
//! the sender wait, and a clean shutdown first takes in what has already arrived.

mod address;
mod connect;
mod connections;
mod listen;

use std::net::SocketAddr;

use freshet_types::{Options, Result};

use self::connections::Connections;
use crate::connector::{Open, invalid, take_positive};
use crate::format::{Decoder, Format};
use crate::source::{Column, Fault, Source, Start};

/// How many senders `listen` serves at once, unless `max_connections` says otherwise.
const DEFAULT_MAX_CONNECTIONS: u64 = 256;

/// The most that `max_connections` may be.
const MAX_CONNECTIONS: u64 = 4096;

struct Socket {
    peer: Peer,
    format: Format,
    columns: Vec<Column>,
}

enum Peer {
    Connect(String),
    Listen { address: SocketAddr, max_connections: usize },
}

pub(crate) fn configure(options: &mut Options, columns: &[Column]) -> Result<Box<dyn Open>> {
    let format = Format::take(options)?;
    let peer = match (options.take("connect"), options.take("listen")) {
        (Some(address), None) => Peer::Connect(address::remote(&address)?),
        (None, Some(address)) => {
            let limit = take_positive(options, "max_connections", MAX_CONNECTIONS)?;
            let max_connections = limit.unwrap_or(DEFAULT_MAX_CONNECTIONS) as usize;
            Peer::Listen { address: address::loopback(&address)?, max_connections }
        }
        (Some(_), Some(_)) => {
            return Err(invalid("options \"connect\" and \"listen\" exclude each other"));
        }
        (None, None) => {
            // A misspelling of either is the likelier mistake, and has the better message.
            options.clone().finish()?;
            return Err(invalid("the socket connector needs option \"connect\" or \"listen\"")
                .with_hint("For example, connect = 'localhost:9999'."));
        }
    };
    // Refuses now a format that does not fit the columns.
    Decoder::new(&format, columns)?;
    Ok(Box::new(Socket { peer, format, columns: columns.to_vec() }))
}

impl Open for Socket {
    fn open(&self, _: Start) -> Result<Box<dyn Source>, Fault> {
        let connections = Connections::new(self.format.clone(), self.columns.clone());
        Ok(match &self.peer {
            Peer::Connect(address) => Box::new(connect::Client::new(address.clone(), connections)),
            Peer::Listen { address, max_connections } => Box::new(
                listen::Server::bind(*address, *max_connections, connections)
                    .map_err(Fault::Transient)?,
            ),
        })
    }

    fn probe(&self) -> Result<()> {
        match self.peer {
            Peer::Connect(_) => Ok(()),
            Peer::Listen { address, .. } => listen::bind(address).map(drop),
        }
    }
}

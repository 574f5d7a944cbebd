//! The addresses that `connect` and `listen` take: `host:port`, or a port alone for this machine.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::num::NonZeroU16;

use freshet_types::Result;

use crate::connector::invalid;

/// Checks the form of an address to connect to. Its name is looked up at each attempt.
pub(super) fn remote(address: &str) -> Result<String> {
    let (host, port) = split("connect", address)?;
    Ok(format!("{host}:{port}"))
}

/// An address to listen at. Senders are not authenticated, so only this machine may reach it.
pub(super) fn loopback(address: &str) -> Result<SocketAddr> {
    let (host, port) = split("listen", address)?;
    let ip = match host.trim_matches(['[', ']']) {
        name if name.eq_ignore_ascii_case("localhost") => Some(Ipv4Addr::LOCALHOST.into()),
        literal => literal.parse().ok().filter(IpAddr::is_loopback),
    };
    ip.map(|ip| SocketAddr::new(ip, port.get())).ok_or_else(|| {
        invalid(format!("cannot listen at \"{address}\": only loopback addresses are allowed"))
            .with_detail("Anyone who can reach the port can write to the stream.")
            .with_hint(format!("Use listen = '127.0.0.1:{port}', or connect to the sender."))
    })
}

fn split<'a>(option: &str, address: &'a str) -> Result<(&'a str, NonZeroU16)> {
    let (host, port) = address.trim().rsplit_once(':').unwrap_or(("localhost", address.trim()));
    let bracketed = host.starts_with('[') && host.ends_with(']');
    let plausible = bracketed || !(host.is_empty() || host.contains([':', '/', ' ']));
    port.parse().ok().filter(|_| plausible).map(|port| (host, port)).ok_or_else(|| {
        invalid(format!("invalid value for option \"{option}\": \"{address}\""))
            .with_hint("Use a host and a port from 1 to 65535, such as 'localhost:9999'.")
    })
}

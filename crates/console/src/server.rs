//! The port for HTTP, and the task of each client.
//!
//! As on the SQL port, a client chooses whether to use TLS unless the policy requires it. Its first
//! byte tells.

use std::convert::Infallible;
use std::net::SocketAddr;
use std::pin::pin;
use std::sync::Arc;

use axum::Router;
use axum::response::IntoResponse;
use freshet_engine::Database;
use freshet_postgres::{Listener, Policy};
use freshet_types::Result;
use hyper::Request;
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio::sync::Mutex;
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;
use tracing::warn;

use crate::guard::{self, HostName};
use crate::limits::{BUFFER_BYTES, MAX_CONNECTIONS, MAX_HEADER_BYTES};
use crate::routes::routes;
use crate::socket::Socket;

/// The first byte of TLS, with which no HTTP request starts.
const HANDSHAKE: u8 = 0x16;

/// A bound port that will speak HTTP.
pub struct Server {
    listener: Listener,
    policy: Policy,
    hosts: Vec<HostName>,
}

/// What the requests to one server share.
pub(crate) struct Site {
    pub database: Database,
    pub policy: Policy,
    /// Whether only this machine can reach the port.
    pub is_local: bool,
    /// The names by which it is known, besides `localhost` and addresses.
    pub hosts: Vec<HostName>,
    pub shutdown: CancellationToken,
    /// Held while a health check waits for the database.
    pub checking: Arc<Mutex<()>>,
}

/// The connection that a request came by. It is among the request's extensions.
#[derive(Clone, Copy)]
pub(crate) struct Peer {
    pub address: SocketAddr,
    pub is_encrypted: bool,
}

impl Server {
    /// Claims `address`, which must be a loopback address unless there is a password. Requests may
    /// name it by any of `hosts`.
    pub async fn bind(address: SocketAddr, policy: Policy, hosts: Vec<HostName>) -> Result<Self> {
        Ok(Self { listener: Listener::bind(address, &policy).await?, policy, hosts })
    }

    /// Where a browser finds the console.
    pub fn url(&self) -> String {
        let scheme = if self.policy.requires_tls { "https" } else { "http" };
        match self.listener.address() {
            any if any.ip().is_unspecified() => format!("{scheme}://localhost:{}", any.port()),
            address => format!("{scheme}://{address}"),
        }
    }

    /// Serves `database` until `shutdown` is cancelled, and then answers the requests under way.
    pub async fn serve(self, database: Database, shutdown: CancellationToken) {
        let Server { listener, policy, hosts } = self;
        let is_local = listener.is_local();
        if !is_local && !policy.requires_tls {
            warn!("HTTP clients may send their passwords unencrypted; see --require-tls");
        }
        if is_local && !hosts.is_empty() && !database.login("").needs_password() {
            warn!(
                "whoever gets through a proxy to the HTTP port is a superuser; see FRESHET_PASSWORD"
            );
        }
        let checking = Arc::default();
        let site = Arc::new(Site { database, policy, is_local, hosts, shutdown, checking });
        let routes = routes(site.clone());
        let attend = |socket, address| attend(socket, address, site.clone(), routes.clone());
        listener.serve(MAX_CONNECTIONS, &site.shutdown, attend).await;
    }
}

/// Sees one socket through to its end. A client that fails to speak HTTP is not worth a log line.
async fn attend(stream: TcpStream, address: SocketAddr, site: Arc<Site>, routes: Router) {
    let patience = site.policy.login_timeout;
    let mut socket = Socket::new(stream, patience);
    let first = site.shutdown.run_until_cancelled(timeout(patience, socket.peek())).await;
    let Some(Ok(Some(first))) = first else { return };
    let peer = |is_encrypted| Peer { address, is_encrypted };
    match site.policy.tls.as_ref().filter(|_| first == HANDSHAKE) {
        Some(tls) => {
            let handshake = timeout(patience, tls.acceptor.accept(&mut socket));
            if let Some(Ok(Ok(encrypted))) = site.shutdown.run_until_cancelled(handshake).await {
                converse(encrypted, peer(true), site.clone(), routes).await;
            }
        }
        None => converse(&mut socket, peer(false), site.clone(), routes).await,
    }
    site.shutdown.run_until_cancelled(socket.linger()).await;
}

async fn converse<T>(transport: T, peer: Peer, site: Arc<Site>, routes: Router)
where
    T: AsyncRead + AsyncWrite + Unpin,
{
    let (patience, shutdown) = (site.policy.login_timeout, site.shutdown.clone());
    let routes = TowerToHyperService::new(routes);
    let service = service_fn(move |mut request: Request<Incoming>| {
        request.extensions_mut().insert(peer);
        let admitted = guard::admit(&site, peer, &request).map(|()| routes.call(request));
        async move {
            let response = match admitted {
                Ok(response) => response.await?,
                Err(refusal) => refusal.into_response(),
            };
            Ok::<_, Infallible>(guard::protect(response))
        }
    });
    let connection = http1::Builder::new()
        .timer(TokioTimer::new())
        .header_read_timeout(patience)
        .max_header_size(MAX_HEADER_BYTES)
        .max_buf_size(BUFFER_BYTES)
        .serve_connection(TokioIo::new(transport), service);
    let mut connection = pin!(connection);
    tokio::select! {
        _ = connection.as_mut() => return,
        () = shutdown.cancelled() => connection.as_mut().graceful_shutdown(),
    }
    let _ = connection.await;
}

//! Ctrl-C and SIGTERM: the first asks for a clean stop, the second does not wait for it.

use tokio::signal::unix::{SignalKind, signal};
use tokio_util::sync::CancellationToken;
use tracing::warn;

use crate::failure::{Failure, INTERRUPTED};

/// SIGXFSZ, which a write past `ulimit -f` raises.
const FILE_TOO_LARGE: SignalKind = SignalKind::from_raw(25);

/// A token that the first signal cancels.
pub fn on_signal() -> Result<CancellationToken, Failure> {
    let listen = |kind| {
        signal(kind).map_err(|cause| Failure::new(format!("cannot handle signals: {cause}")))
    };
    let mut interrupt = listen(SignalKind::interrupt())?;
    let mut terminate = listen(SignalKind::terminate())?;
    // Once it has a handler, which stays, such a write fails and the process lives.
    drop(listen(FILE_TOO_LARGE)?);
    let stop = CancellationToken::new();
    let trigger = stop.clone();
    tokio::spawn(async move {
        loop {
            tokio::select! {
                _ = interrupt.recv() => {}
                _ = terminate.recv() => {}
            }
            if trigger.is_cancelled() {
                warn!("stopping at once; every acknowledged write is on disk");
                std::process::exit(INTERRUPTED.into());
            }
            trigger.cancel();
        }
    });
    Ok(stop)
}

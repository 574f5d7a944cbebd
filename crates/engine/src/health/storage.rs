//! Whether our own storage takes writes.

use freshet_types::{Error, RelationId, Result, SqlState};

use crate::commit::Receipt;
use crate::engine::Engine;

/// Succeeds once the latest version shows the fate of every earlier write, even of one that was
/// left in doubt. Fails while storage has not recovered.
pub(crate) async fn settled(engine: &Engine) -> Result<()> {
    // A receipt of no sink changes nothing, but is answered in its turn.
    engine.post(RelationId(0), Receipt::Refused(Vec::new()))?.await.map(drop)
}

/// Whether `error`, from our own storage, may pass.
pub(crate) fn is_outage(error: &Error) -> bool {
    let states = [SqlState::DISK_FULL, SqlState::IO_ERROR, SqlState::STATEMENT_COMPLETION_UNKNOWN];
    states.contains(&error.state())
}

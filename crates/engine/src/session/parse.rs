//! Parses a script within the memory that long statements share.

use std::sync::Arc;

use freshet_types::{Error, Result, SqlState};

use super::conceal::conceal;
use super::{Session, Statement};
use crate::budget::{Claim, MB, Need};
use crate::task::aside;

/// A script that takes less is not counted, and so never refused: about 1,400 tokens.
const FREE_BYTES: usize = MB;
/// A shorter one is parsed within a few milliseconds, and may hold up its thread.
const LONG_BYTES: usize = 16 << 10;

impl Session {
    /// Splits `script` into statements. It fails as a whole if any of them has a syntax error, or
    /// if there is not the memory for them. They keep that until the last is dropped.
    pub fn parse(&self, script: &str) -> Result<Vec<Statement>> {
        let mut claim = None;
        let mut admit = |bytes: usize| match bytes < FREE_BYTES {
            true => Ok(()),
            false => cover(claim.get_or_insert_with(|| self.database.statements.claim()), bytes),
        };
        let mut parse = || freshet_sql::parse_within(script, &mut admit);
        let parsed = if script.len() < LONG_BYTES { parse() } else { aside(script.len(), parse) };
        let statements = parsed.map_err(|error| conceal(script, error))?.into_iter();
        let claim = claim.map(Arc::new);
        Ok(statements.map(|statement| Statement::new(statement).holding(claim.clone())).collect())
    }

    /// A claim to the memory of the one statement in `text`, for a copy that outlives its script.
    pub(super) fn claim_for(&self, text: &str) -> Result<Option<Arc<Claim>>> {
        Ok(self.parse(text)?.pop().and_then(Statement::into_claim))
    }
}

/// Makes `claim` one to `bytes`.
fn cover(claim: &mut Claim, bytes: usize) -> Result<()> {
    if claim.grow(bytes.saturating_sub(claim.bytes()), 0, Need::Fixed) {
        return Ok(());
    }
    let (pool, most) = (claim.pool(), claim.pool().ceiling(Need::Fixed));
    let hint = "Send the statements one at a time, use COPY for many rows, or raise --memory.";
    let error = if bytes > most {
        Error::new(SqlState::PROGRAM_LIMIT_EXCEEDED, "query text is too long for --memory")
            .with_detail(format!("Parsing and planning it would take over {} MB.", most / MB))
    } else {
        Error::new(SqlState::OUT_OF_MEMORY, "out of memory for long statements").with_detail(
            format!("Those that are running or prepared share half of --memory: {pool}."),
        )
    };
    Err(error.with_hint(hint))
}

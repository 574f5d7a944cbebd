//! Checking a password that arrives in the clear, as it may with every request.
//!
//! Deriving its key takes milliseconds, so the last right one of each role is remembered, as a
//! salted hash and together with the verifier that it matched. Once the role has another verifier,
//! that says nothing any more. A wrong password always costs the whole derivation.

use std::collections::BTreeMap;
use std::sync::Arc;

use freshet_sql::{RoleId, Verifier};
use freshet_types::{Error, Result};
use parking_lot::Mutex;
use tokio::sync::Semaphore;

use crate::task::blocking;

/// With more roles remembered than this, all are forgotten.
const MAX_REMEMBERED: usize = 10_000;
/// Keys are derived one at a time, so that guessing takes at most one core from the views.
const DERIVATIONS: usize = 1;

pub(crate) struct Passwords {
    verified: Mutex<BTreeMap<RoleId, (Verifier, blake3::Hash)>>,
    turns: Arc<Semaphore>,
}

impl Default for Passwords {
    fn default() -> Self {
        Self { verified: Mutex::default(), turns: Arc::new(Semaphore::new(DERIVATIONS)) }
    }
}

impl Passwords {
    /// Gives back `role` if `password` matches its `verifier`. It takes as long if there is none.
    pub(super) async fn check(
        &self,
        role: Option<RoleId>,
        verifier: Verifier,
        password: &str,
    ) -> Result<Option<RoleId>> {
        let (salt, _) = verifier.challenge();
        // Hashes are compared in constant time.
        let hash = blake3::Hasher::new().update(salt).update(password.as_bytes()).finalize();
        let attempt = (verifier, hash);
        if role.is_some_and(|role| self.verified.lock().get(&role) == Some(&attempt)) {
            return Ok(role);
        }
        let turn = self.turns.clone().acquire_owned().await;
        let turn = turn.map_err(|closed| Error::internal(closed.to_string()))?;
        let (verifier, password) = (attempt.0.clone(), password.to_owned());
        let matches = blocking(move || {
            let _turn = turn;
            Ok(verifier.matches_password(&password))
        })
        .await?;
        let Some(role) = role.filter(|_| matches) else { return Ok(None) };
        let mut verified = self.verified.lock();
        if verified.len() >= MAX_REMEMBERED {
            verified.clear();
        }
        verified.insert(role, attempt);
        Ok(Some(role))
    }
}

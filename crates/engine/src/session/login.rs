//! From a user's name and password to a session, whatever protocol carried them.
//!
//! A name that no role has goes through the same steps as one with a wrong password, and ends in
//! the same error.

use std::fmt;

use freshet_sql::{RoleId, Verifier};
use freshet_types::{Error, Result, SqlState};

use super::Session;
use crate::Database;
use crate::task::detached;

/// A client's attempt to start a session; see [`Database::login`].
pub struct Login {
    /// A superuser's until the client is admitted, so it must not get out before.
    session: Session,
    user: String,
}

impl Database {
    /// Begins to authenticate a client that says it is `user`.
    ///
    /// [`session`](Self::session) asks nothing, and is always the superuser `freshet`.
    pub fn login(&self, user: &str) -> Login {
        Login { session: self.session(), user: user.to_owned() }
    }

    /// Sets the password of the superuser `freshet`, durably. From then on every [`Login`] needs
    /// a password, until an empty one is set.
    ///
    /// `password` may also be a SCRAM-SHA-256 verifier in PostgreSQL's form.
    pub async fn set_password(&self, password: &str) -> Result<()> {
        let (database, password) = (self.0.clone(), password.to_owned());
        detached(async move {
            let _definitions = database.definitions.lock().await;
            database.engine.settled().await?;
            let current = database.engine.latest().catalog.clone();
            let catalog = current.with_password(&password)?;
            if catalog.access() != current.access() {
                database.alter(catalog).await?;
            }
            Ok(())
        })
        .await
    }
}

impl Login {
    /// Whether the database asks for passwords.
    pub fn needs_password(&self) -> bool {
        self.session.standing().access().is_protected()
    }

    /// Takes the client at its word, unless the database asks for passwords.
    ///
    /// A name that no role has becomes the superuser, so offer this to local clients only.
    pub fn without_password(self) -> Result<Session> {
        let standing = self.session.standing();
        match standing.access() {
            access if access.is_protected() => Err(self.refusal()),
            access if access.named(&self.user).is_none() => self.admit(RoleId::FIRST),
            access => {
                let role = access.require(&self.user)?.id;
                self.admit(role)
            }
        }
    }

    /// Checks `password`, which takes some milliseconds unless it was right the last time too.
    pub async fn with_password(self, password: &str) -> Result<Session> {
        let ((role, verifier), database) = (self.claimed_role(), self.session.database.clone());
        match database.passwords.check(role, verifier, password).await? {
            Some(role) => self.admit(role),
            None => Err(self.refusal()),
        }
    }

    /// The salt and iteration count of a SCRAM-SHA-256 exchange.
    #[doc(hidden)]
    pub fn challenge(&self) -> (Vec<u8>, u32) {
        let (_, verifier) = self.claimed_role();
        let (salt, iterations) = verifier.challenge();
        (salt.to_vec(), iterations)
    }

    /// Checks the client's `proof` of a SCRAM-SHA-256 `exchange`, and gives the server's with the
    /// session.
    #[doc(hidden)]
    pub fn with_proof(self, exchange: &[u8], proof: &[u8]) -> Result<(Session, Vec<u8>)> {
        let (role, verifier) = self.claimed_role();
        match role.zip(verifier.matches_proof(exchange, proof)) {
            Some((role, signature)) => Ok((self.admit(role)?, signature)),
            None => Err(self.refusal()),
        }
    }

    /// The role that the client says it is, and what to check that against, at one instant.
    fn claimed_role(&self) -> (Option<RoleId>, Verifier) {
        let standing = self.session.standing();
        let access = standing.access();
        (access.named(&self.user).map(|role| role.id), access.verifier(&self.user))
    }

    fn admit(mut self, role: RoleId) -> Result<Session> {
        if !self.session.standing().access().role(role).is_some_and(|role| role.login) {
            let message = format!("role \"{}\" is not permitted to log in", self.user);
            return Err(Error::new(SqlState::INVALID_AUTHORIZATION_SPECIFICATION, message));
        }
        self.session.origin.user = role;
        self.session.standing.get_mut().standing = None;
        Ok(self.session)
    }

    fn refusal(&self) -> Error {
        let message = format!("password authentication failed for user \"{}\"", self.user);
        Error::new(SqlState::INVALID_PASSWORD, message)
    }
}

impl fmt::Debug for Login {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Login").field("user", &self.user).finish_non_exhaustive()
    }
}

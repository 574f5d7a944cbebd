//! Who a session is, and all that follows from its settings.
//!
//! Roles are looked up in the newest catalog, whatever instant the transaction reads, so a `REVOKE`
//! holds from the next statement on. The result is kept until one of its inputs changes.

use std::sync::Arc;

use freshet_sql::{Access, Catalog, Privilege, Relation, RoleId, SessionFacts};
use freshet_types::text::Zone;
use freshet_types::{Error, Result, SqlState};
use tokio::sync::watch;

use super::Session;
use super::settings::{Settings, isolation, on_off};
use super::transaction::Mode;
use crate::engine::Engine;
use crate::query::Reuse;
use crate::version::Version;

/// The value of `role` while a session acts as the role that logged in.
const NO_ROLE: &str = "none";

/// What a session was started with.
pub(super) struct Origin {
    /// The role that logged in.
    pub user: RoleId,
    /// A server holds one database, under whatever name it is asked for.
    pub database: String,
    pub pid: i32,
}

/// A session as a statement finds it.
pub(super) struct Standing {
    /// The role whose privileges count. After a `SET ROLE` that has lapsed it is
    /// [`RoleId::PUBLIC`], which no check lets pass.
    pub role: RoleId,
    pub facts: Arc<SessionFacts>,
    pub search_path: Arc<[String]>,
    pub zone: Zone,
    pub reuse: Reuse,
    pub newest: Arc<Catalog>,
    settings: Settings,
    mode: Mode,
}

/// A session's latest standing, and what it takes to tell that this still holds without writing to
/// anything that sessions share.
pub(super) struct StandingCache {
    commits: watch::Receiver<Arc<Version>>,
    newest: Arc<Catalog>,
    pub standing: Option<Arc<Standing>>,
}

impl StandingCache {
    pub fn new(engine: &Engine) -> StandingCache {
        let mut commits = engine.commits();
        let newest = commits.borrow_and_update().catalog.clone();
        StandingCache { commits, newest, standing: None }
    }
}

impl Standing {
    pub fn access(&self) -> &Access {
        self.newest.access()
    }

    pub fn is_superuser(&self) -> bool {
        self.access().is_superuser(self.role)
    }

    pub fn allows(&self, relation: &Relation, privilege: Privilege) -> bool {
        self.access().allows(self.role, relation, privilege)
    }
}

impl Session {
    pub(super) fn standing(&self) -> Arc<Standing> {
        let mode = self.transaction.mode_or(self.settings.mode());
        let StandingCache { commits, newest, standing } = &mut *self.standing.lock();
        if commits.has_changed().unwrap_or(true) {
            let version = commits.borrow_and_update();
            if !Arc::ptr_eq(newest, &version.catalog) {
                (*newest, *standing) = (version.catalog.clone(), None);
            }
        }
        let holds =
            |known: &&Arc<Standing>| known.settings.is_same(&self.settings) && known.mode == mode;
        match standing.as_ref().filter(holds) {
            Some(known) => known.clone(),
            None => standing.insert(Arc::new(self.derive_standing(newest.clone(), mode))).clone(),
        }
    }

    fn derive_standing(&self, newest: Arc<Catalog>, mode: Mode) -> Standing {
        let (access, Origin { user, database, pid }) = (newest.access(), &self.origin);
        let chosen = self.settings.get("role").unwrap_or(NO_ROLE);
        let role = assume(access, *user, chosen).unwrap_or(RoleId::PUBLIC);
        let name = |id| access.role(id).map_or("public", |role| &role.name);
        let derived = [
            ("is_superuser", on_off(access.is_superuser(role))),
            ("session_authorization", name(*user)),
            ("transaction_isolation", isolation(mode.repeatable)),
            ("transaction_read_only", on_off(mode.read_only)),
        ];
        let settings = self.settings.all().chain(derived);
        let facts = SessionFacts {
            user: name(role).to_owned(),
            session_user: name(*user).to_owned(),
            database: database.clone(),
            pid: *pid,
            settings: settings.map(|(it, value)| (it.to_ascii_lowercase(), value.into())).collect(),
            now: None,
        };
        Standing {
            role,
            search_path: self.settings.search_path(&facts.user),
            // Only a zone that could be read is ever stored.
            zone: Zone::of_setting(facts.time_zone()).unwrap_or_default(),
            reuse: self.settings.reuse(),
            facts: Arc::new(facts),
            settings: self.settings.clone(),
            newest,
            mode,
        }
    }
}

/// The role that `user` becomes with `SET ROLE name`, if it may.
pub(super) fn assume(access: &Access, user: RoleId, name: &str) -> Result<RoleId> {
    if name == NO_ROLE {
        return Ok(user);
    }
    let role = (access.require(name))
        .map_err(|error| Error::new(SqlState::INVALID_PARAMETER_VALUE, error.message()))?;
    if access.is_superuser(user) || access.is_member(user, role.id) {
        return Ok(role.id);
    }
    let message = format!("permission denied to set role \"{name}\"");
    Err(Error::new(SqlState::INSUFFICIENT_PRIVILEGE, message))
}

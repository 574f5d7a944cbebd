//! What `pg_catalog` and `information_schema` need of the engine. They are otherwise made from the
//! catalog alone, in [`freshet_sql::postgres::system`].

use std::sync::Arc;

use freshet_sql::RoleId;
use freshet_sql::postgres::system::{Backend, Host, Setting, Signal, Size, Viewpoint};
use freshet_types::{RelationId, Result};
use tokio::sync::watch;

use super::Backends;
use crate::query::{Assign, Context};
use crate::session::describe_settings;
use crate::version::{Progress, Version};

/// The catalog and the session as one execution sees them.
pub(crate) fn viewpoint(context: &Context) -> Viewpoint {
    Viewpoint {
        catalog: context.version.catalog.clone(),
        session: context.session.clone(),
        search_path: context.search_path.clone(),
        host: Arc::new(Surroundings {
            backends: context.database.backends.clone(),
            role: context.role,
            commits: context.database.engine.commits(),
            version: context.version.clone(),
            assign: context.assign.clone(),
        }),
    }
}

struct Surroundings {
    backends: Backends,
    role: RoleId,
    /// Roles count as they are now, whatever instant is read.
    commits: watch::Receiver<Arc<Version>>,
    version: Arc<Version>,
    assign: Assign,
}

impl Host for Surroundings {
    fn size(&self, relation: RelationId) -> Result<Size> {
        let Progress { rows, bytes, state_bytes, .. } = self.version.progress(relation)?;
        Ok(Size { rows, bytes, state_bytes })
    }

    fn settings(&self) -> Vec<Setting> {
        let settings = describe_settings().map(|it| Setting {
            name: it.name,
            default: it.default,
            vartype: it.vartype,
            context: it.context,
        });
        settings.collect()
    }

    fn set(&self, name: &str, value: Option<&str>, is_local: bool) -> Result<String> {
        (self.assign)(name, value, is_local)
    }

    fn backends(&self) -> Vec<Backend> {
        self.backends.all()
    }

    fn backend(&self, pid: i32) -> Option<Backend> {
        self.backends.get(pid)
    }

    fn oversees(&self, backend: &Backend) -> bool {
        let newest = self.commits.borrow().catalog.clone();
        let access = newest.access();
        access.is_superuser(self.role)
            || (access.is_member(self.role, backend.user) && !access.is_superuser(backend.user))
    }

    fn signal(&self, pid: i32, signal: Signal) {
        self.backends.signal(pid, signal);
    }
}

//! What `pg_catalog` and `information_schema` need of the engine. They are otherwise made from the
//! catalog alone, in [`freshet_sql::postgres::system`].

use std::sync::Arc;

use freshet_sql::postgres::system::{Host, Setting, Size, Viewpoint};
use freshet_types::{RelationId, Result};

use crate::query::{Assign, Context};
use crate::session::describe_settings;
use crate::version::{Progress, Version};

/// The catalog and the session as one execution sees them.
pub(crate) fn viewpoint(context: &Context) -> Viewpoint {
    Viewpoint {
        catalog: context.version.catalog.clone(),
        session: context.session.clone(),
        search_path: context.search_path.clone(),
        host: Arc::new(Engine { version: context.version.clone(), assign: context.assign.clone() }),
    }
}

struct Engine {
    version: Arc<Version>,
    assign: Assign,
}

impl Host for Engine {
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
}

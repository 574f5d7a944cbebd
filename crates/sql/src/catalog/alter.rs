//! `ALTER`: renaming, pausing and resuming. Views hold ids, so none of it concerns them.

use std::sync::Arc;

use freshet_types::{Error, Result, SqlState};
use sqlparser::ast::ObjectName;

use super::{Edit, RelationKind};
use crate::parse::{Alteration, ObjectKind};
use crate::postgres::identifier;

impl Edit<'_> {
    pub fn alter(
        &mut self,
        kind: ObjectKind,
        name: &ObjectName,
        if_exists: bool,
        change: &Alteration,
    ) -> Result<()> {
        let Some(relation) = self.target(kind, name, if_exists)? else { return Ok(()) };
        let mut relation = Arc::unwrap_or_clone(relation);
        match (change, &mut relation.kind) {
            (Alteration::Rename(name), _) => {
                relation.name.name = identifier(name);
                self.catalog.check_free(&relation.name)?;
            }
            (Alteration::SetPaused(paused), RelationKind::Stream(stream))
                if stream.connector.is_some() =>
            {
                stream.paused = *paused;
            }
            (Alteration::SetPaused(_), _) => {
                let message = format!("stream \"{}\" has no connector", relation.name);
                return Err(Error::new(SqlState::WRONG_OBJECT_TYPE, message)
                    .with_hint("PAUSE and RESUME stop and start a stream's connector."));
            }
        }
        self.catalog.insert(relation);
        Ok(())
    }
}

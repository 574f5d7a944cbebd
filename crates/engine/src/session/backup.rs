//! `BACKUP TO`.

use freshet_types::{Options, Result};

use super::Session;
use crate::backup::{self, Backup};
use crate::outcome::{Outcome, Rows, Tag};
use crate::task::before;

impl Session {
    /// Like `CHECKPOINT`, it covers what an implicit transaction has written so far, and not the
    /// pending writes of a block.
    pub(super) async fn back_up(&mut self, url: &str, options: &Options) -> Result<Outcome> {
        self.commit_early().await?;
        let deadline = self.settings.deadline();
        let writing = backup::back_up(&self.database, url, options.clone());
        let (backup, warnings) = before(deadline, Box::pin(writing)).await?;
        self.notify(warnings);
        Ok(Outcome::Rows(Rows::ready(Tag::new("BACKUP"), Backup::rows(&[backup])?)))
    }
}

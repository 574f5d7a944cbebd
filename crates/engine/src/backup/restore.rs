//! Making a data directory of a backup.

use std::fs::File;
use std::io::{self, Write};
use std::path::Path;

use freshet_store::{Batch, Restoring, Store};
use freshet_types::{Error, RelationId, Result};
use futures::{StreamExt, TryStreamExt};

use super::{Backup, Backups};
use crate::fault;
use crate::task::blocking;
use crate::version::Progress;

impl Backups {
    /// Makes `directory`, which must be missing or empty, hold the database of backup `number`.
    ///
    /// Every byte is checked. If this does not finish, the directory cannot be opened, and another
    /// restore may use it.
    pub async fn restore(&self, number: u32, directory: &Path) -> Result<Backup> {
        let manifest = self.manifest(number).await?;
        let path = directory.to_owned();
        let restoring = blocking(move || Restoring::begin(&path)).await?;
        let unwritable = |error: Error| {
            let message = format!("cannot write to \"{}\": {error}", directory.display());
            Error::new(error.state(), message)
        };

        let pieces = manifest.pieces().cloned().collect();
        let mut contents = std::pin::pin!(self.contents(number, pieces));
        for file in &manifest.files {
            let path = restoring.rocksdb().join(&file.name);
            let mut out = on_disk(move || File::create_new(path)).await.map_err(unwritable)?;
            let mut own = contents.as_mut().take(file.pieces.len());
            while let Some(content) = own.try_next().await? {
                let written = on_disk(move || out.write_all(&content).map(|()| out));
                out = written.await.map_err(unwritable)?;
            }
            on_disk(move || out.sync_all()).await.map_err(unwritable)?;
            fault::point("restore-after-file");
        }
        let format = manifest.format;
        blocking(move || restoring.finish(format, mark_sinks)).await?;
        Ok(Backup::of(&manifest))
    }
}

/// Has each sink doubt its target, which may have been given any number of rows since the backup.
fn mark_sinks(store: &Store) -> Result<()> {
    let (snapshot, mut batch, mut next) = (store.snapshot(), Batch::default(), RelationId(1));
    while let Some(relation) = snapshot.next_relation(next)? {
        let mut progress = Progress::load(&snapshot, relation)?;
        if let Some(sink) = &mut progress.sink {
            sink.restored = true;
            progress.store(relation, &mut batch)?;
        }
        next = RelationId(relation.0 + 1);
    }
    store.write(batch)
}

async fn on_disk<T: Send + 'static>(
    work: impl FnOnce() -> io::Result<T> + Send + 'static,
) -> Result<T> {
    blocking(move || Ok(work()?)).await
}

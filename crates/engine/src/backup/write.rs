//! Taking a backup. Writers wait only while the store is flushed and its files are linked.

use std::collections::HashMap;
use std::fs;
use std::num::NonZeroUsize;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use bytes::Bytes;
use freshet_connectors::BackupPlace;
use freshet_store::{FORMAT_VERSION, Image};
use freshet_types::{Error, Notice, Options, Result, SqlState};
use futures::{StreamExt, TryStreamExt, stream};

use super::manifest::{
    File, MANIFESTS, MAX_MANIFEST_BYTES, Manifest, PIECE_BYTES, PIECES, Piece, hash,
};
use super::{Backup, Backups, PIECES_AT_ONCE};
use crate::database::Instance;
use crate::fault;
use crate::task::{blocking, unblock};
use crate::version::Head;

/// Does what `BACKUP TO url WITH (options)` says. Dropping the future stops it, and the next backup
/// uses or removes what it has written.
pub(crate) async fn back_up(
    database: &Instance,
    url: &str,
    options: Options,
) -> Result<(Backup, Vec<Notice>)> {
    let (place, keep) = BackupPlace::open(url, options, |options| {
        let parse = |text: &str| text.trim().parse::<NonZeroUsize>().ok();
        options.take_with("keep", "a whole number, 1 or more", parse)
    })?;
    check_outside(&place, database.engine.scratch_dir())?;
    let backups = Backups::new(place);

    let _alone = database.backups.lock().await;
    let numbers = backups.numbers().await?;
    let taken = database.engine.with_store(|store| {
        Ok((store.image()?, Head::load(&store.snapshot())?.commit, store.scrub()))
    });
    let (image, commit, scrub) = taken.await?;
    let mut manifest = Manifest {
        backup: numbers.last().map_or(1, |latest| latest.saturating_add(1)),
        format: FORMAT_VERSION,
        database: image.database.clone(),
        commit,
        taken_at: database.engine.clock.now(),
        files: Vec::new(),
    };
    let shared = backups.shareable(&numbers, &manifest.database).await?;
    // A faithful copy of damaged files would pass for a good backup, and push out those that are.
    unblock(scrub).try_collect::<()>().await?;
    manifest.files = backups.copy(&image, manifest.backup, shared).await?;
    blocking(move || {
        drop(image);
        Ok(())
    })
    .await?;
    backups.publish(&manifest, &numbers).await?;

    let backup = Backup::of(&manifest);
    let Backup { number, bytes, new_bytes, .. } = backup;
    tracing::info!("wrote backup {number} to {url}: {bytes} bytes, of which {new_bytes} are new");
    let unpruned = backups.prune(&manifest, &numbers, keep).await.err().map(|error| {
        Notice::warning(format!("the backup is complete, but older files remain: {error}"))
    });
    Ok((backup, unpruned.into_iter().collect()))
}

impl Backups {
    /// The pieces of the latest of the backups `numbers`, by hash. Fails unless those are backups
    /// of `database`.
    async fn shareable(&self, numbers: &[u32], database: &str) -> Result<HashMap<String, Piece>> {
        for number in numbers.iter().rev() {
            let Some(manifest) = self.sound_manifest(*number).await? else { continue };
            if manifest.database != database {
                let message = format!("{} holds backups of another database", self.place.url());
                return Err(Error::new(SqlState::OBJECT_NOT_IN_PREREQUISITE_STATE, message)
                    .with_hint("Give each database a directory or prefix of its own."));
            }
            if numbers.last() != Some(number) {
                break;
            }
            let pieces = manifest.files.into_iter().flat_map(|file| file.pieces);
            return Ok(pieces.map(|piece| (piece.hash.clone(), piece)).collect());
        }
        Ok(HashMap::new())
    }

    /// Sees to it that the place has every piece of `image`.
    async fn copy(
        &self,
        image: &Image,
        backup: u32,
        shared: HashMap<String, Piece>,
    ) -> Result<Vec<File>> {
        let (mut files, mut cuts) = (Vec::new(), Vec::new());
        for (index, (name, size)) in image.files()?.into_iter().enumerate() {
            let starts = (0..size).step_by(PIECE_BYTES as usize);
            let path = image.path().join(&name);
            cuts.extend(starts.map(|at| (index, path.clone(), at, PIECE_BYTES.min(size - at))));
            files.push(File { name, pieces: Vec::new() });
        }
        let shared = &shared;
        let copy = |(file, path, start, bytes): (usize, PathBuf, u64, u64)| async move {
            let (content, hash) = blocking(move || read(&path, start, bytes)).await?;
            let own = Piece { backup, hash, bytes, tag: None };
            Ok::<_, Error>((file, self.store(content, shared.get(&own.hash), own).await?))
        };
        let mut copied = stream::iter(cuts).map(copy).buffered(PIECES_AT_ONCE);
        while let Some((file, piece)) = copied.try_next().await? {
            files[file].pieces.push(piece);
        }
        self.place.sync(PIECES).await?;
        Ok(files)
    }

    /// A piece that has `content`: the `shared` one, unless that is gone or damaged, or else `own`,
    /// which an attempt that did not finish may have written already.
    async fn store(&self, content: Bytes, shared: Option<&Piece>, own: Piece) -> Result<Piece> {
        for piece in [shared, Some(&own)].into_iter().flatten() {
            if let Some(tag) = self.place.find(&piece.key(), content.clone(), &piece.tag).await? {
                return Ok(Piece { tag, ..piece.clone() });
            }
        }
        let tag = self.place.put(&own.key(), content).await?;
        fault::point("backup-after-piece");
        Ok(Piece { tag, ..own })
    }

    /// Makes the backup exist, unless the latest is no longer the last of `numbers`.
    async fn publish(&self, manifest: &Manifest, numbers: &[u32]) -> Result<()> {
        let bytes = manifest.encode()?;
        if bytes.len() as u64 > MAX_MANIFEST_BYTES {
            let message = "the database has too many files for one backup";
            return Err(Error::new(SqlState::PROGRAM_LIMIT_EXCEEDED, message));
        }
        fault::point("backup-before-manifest");
        // The number may be free only because the backup that took it has been pruned since.
        if self.numbers().await?.last() != numbers.last()
            || !self.place.create(&Manifest::key(manifest.backup), bytes.into()).await?
        {
            let message = format!("another backup to {} finished first", self.place.url());
            return Err(Error::new(SqlState::OBJECT_IN_USE, message)
                .with_hint("This one was not kept. Run it again."));
        }
        self.place.sync(MANIFESTS).await?;
        fault::point("backup-after-manifest");
        Ok(())
    }
}

fn read(path: &Path, start: u64, bytes: u64) -> Result<(Bytes, String)> {
    let mut content = vec![0; bytes as usize];
    fs::File::open(path)?.read_exact_at(&mut content, start)?;
    let hash = hash(&content);
    Ok((content.into(), hash))
}

/// Refuses a place within the data directory, which has `scratch` in it.
fn check_outside(place: &BackupPlace, scratch: &Path) -> Result<()> {
    let Some(directory) = place.directory() else { return Ok(()) };
    let (data, directory) = (scratch.join("..").canonicalize()?, std::path::absolute(directory)?);
    let nearest = directory.ancestors().find_map(|above| above.canonicalize().ok());
    if nearest.is_some_and(|nearest| nearest.starts_with(data)) {
        let message = format!("{} is inside the data directory", place.url());
        return Err(Error::new(SqlState::INVALID_PARAMETER_VALUE, message)
            .with_hint("Keep backups elsewhere, and best on another disk."));
    }
    Ok(())
}

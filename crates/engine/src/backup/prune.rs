//! Removing old backups, and what unfinished ones have left.
//!
//! Manifests go before pieces, so wherever this stops, every backup that is listed is whole.

use std::collections::HashSet;
use std::num::NonZeroUsize;

use freshet_types::Result;
use futures::{StreamExt, TryStreamExt, stream};

use super::Backups;
use super::manifest::{MANIFESTS, Manifest, Name, PIECES, Piece};
use crate::fault;

const DELETES_AT_ONCE: usize = 8;

impl Backups {
    /// Tidies up after `latest`, which followed the backups `earlier`. Only `keep` stay in all, not
    /// counting those whose manifests are damaged.
    pub(super) async fn prune(
        &self,
        latest: &Manifest,
        earlier: &[u32],
        keep: Option<NonZeroUsize>,
    ) -> Result<()> {
        let mut needed: HashSet<_> = latest.pieces().map(Piece::name).collect();
        // `needed` has all that is needed of the pieces that these backups wrote.
        let mut known = latest.backup..=latest.backup;
        if let Some(keep) = keep {
            let (mut older, mut kept, mut damaged) = (earlier, 1, None);
            while kept < keep.get()
                && let Some((&number, rest)) = older.split_last()
            {
                match self.sound_manifest(number).await? {
                    Some(manifest) => {
                        needed.extend(manifest.pieces().map(Piece::name));
                        kept += 1;
                    }
                    None => damaged = damaged.or(Some(number)),
                }
                older = rest;
            }
            for &number in older {
                self.place.delete(&Manifest::key(number)).await?;
            }
            self.place.sync(MANIFESTS).await?;
            known = damaged.map_or(0, |number| number + 1)..=latest.backup;
        }
        fault::point("backup-before-sweep");

        for folder in [PIECES, MANIFESTS] {
            let is_spare = |name: &String| {
                Name::parse(name).is_some_and(|it| !it.is_manifest && known.contains(&it.backup))
                    && !needed.contains(name)
            };
            let spare: Vec<_> =
                self.place.list(folder).await?.into_iter().filter(is_spare).collect();
            let delete =
                |name: String| async move { self.place.delete(&format!("{folder}/{name}")).await };
            let deleted = stream::iter(spare).map(delete).buffer_unordered(DELETES_AT_ONCE);
            deleted.try_collect::<()>().await?;
        }
        Ok(())
    }
}

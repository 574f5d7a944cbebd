//! Publishing objects on S3, by completing multipart uploads.
//!
//! S3 has no rename, but an upload is invisible until it is completed, and can be completed only
//! once. A hidden object records the position and the uploads in hand. Each write of it requires
//! the version before, which shuts out an earlier writer and any request of its that is still
//! under way.

use async_trait::async_trait;
use freshet_types::{Error, Result};
use object_store::multipart::{MultipartStore, PartId};
use object_store::path::Path;
use object_store::{ObjectStore, ObjectStoreExt, PutMode, UpdateVersion};
use serde::{Deserialize, Serialize};

use super::{Part, Target};
use crate::file::s3::{self, Bucket, failure};

pub(super) struct Uploads {
    bucket: Bucket,
    prefix: String,
    /// The name of the object that holds the record.
    hidden: String,
    record: Record,
    /// What the next write of the record requires.
    mode: PutMode,
}

#[derive(Default, Serialize, Deserialize)]
struct Record {
    position: Option<u64>,
    /// Counts the writes. Versions are told by content, so each must differ from the last.
    writes: u64,
    /// Whether `position` includes the uploads, so that they are to be completed and not aborted.
    committed: bool,
    uploads: Vec<Upload>,
}

#[derive(Serialize, Deserialize)]
struct Upload {
    name: String,
    id: String,
    /// The tag of its only part.
    part: String,
}

impl Uploads {
    /// Writes under `prefix`, and keeps its record in the object `hidden` there.
    pub(super) fn new(bucket: &Bucket, prefix: &str, hidden: &str) -> Self {
        Self {
            bucket: bucket.clone(),
            prefix: prefix.trim_end_matches('/').to_owned(),
            hidden: hidden.to_owned(),
            record: Record::default(),
            mode: PutMode::Create,
        }
    }

    fn path(&self, name: &str) -> Result<Path> {
        s3::path(&format!("{}/{name}", self.prefix))
    }

    async fn write_record(&mut self) -> Result<()> {
        self.record.writes += 1;
        let content =
            serde_json::to_vec(&self.record).map_err(|it| Error::internal(it.to_string()))?;
        let (path, mode) = (self.path(&self.hidden)?, self.mode.clone());
        let written = self.bucket.store.put_opts(&path, content.into(), mode.into()).await;
        self.mode = PutMode::Update(written.map_err(failure)?.into());
        Ok(())
    }

    /// Completes or aborts the uploads. In a `recovery`, that may have been done already.
    async fn settle(&mut self, recovery: bool) -> Result<()> {
        let store = &self.bucket.store;
        for Upload { name, id, part } in &self.record.uploads {
            let path = self.path(name)?;
            if !self.record.committed {
                // An upload that stays behind costs storage, but can never appear.
                store.abort_multipart(&path, id).await.ok();
                continue;
            }
            let parts = vec![PartId { content_id: part.clone() }];
            match store.complete_multipart(&path, id, parts).await {
                Err(object_store::Error::NotFound { .. }) if recovery => {}
                completed => drop(completed.map_err(failure)?),
            }
        }
        self.record.uploads.clear();
        self.record.committed = false;
        self.write_record().await
    }
}

#[async_trait]
impl Target for Uploads {
    async fn recover(&mut self) -> Result<Option<u64>> {
        match self.bucket.store.get(&self.path(&self.hidden)?).await {
            Err(object_store::Error::NotFound { .. }) => {}
            found => {
                let found = found.map_err(failure)?;
                let version = UpdateVersion { e_tag: found.meta.e_tag.clone(), version: None };
                let content = found.bytes().await.map_err(failure)?;
                self.record = serde_json::from_slice(&content).map_err(|error| {
                    Error::corrupt(format!("the object {} is damaged: {error}", self.hidden))
                })?;
                self.mode = PutMode::Update(version);
                // Only after this can no earlier writer commit what is about to be aborted.
                self.write_record().await?;
            }
        }
        self.settle(true).await?;
        Ok(self.record.position)
    }

    async fn stage(&mut self, _: u64, parts: Vec<Part>) -> Result<()> {
        for (name, content) in parts {
            let (store, path) = (&self.bucket.store, self.path(&name)?);
            let id = store.create_multipart(&path).await.map_err(failure)?;
            let part = store.put_part(&path, &id, 0, content.into()).await.map_err(failure)?;
            self.record.uploads.push(Upload { name, id, part: part.content_id });
        }
        self.write_record().await
    }

    async fn commit(&mut self, end: u64) -> Result<()> {
        (self.record.position, self.record.committed) = (Some(end), true);
        self.write_record().await?;
        self.settle(false).await
    }
}

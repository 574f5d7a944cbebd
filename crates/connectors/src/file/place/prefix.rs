//! Objects under a prefix on S3. Each takes one request, so no upload is ever left half done.

use async_trait::async_trait;
use bytes::Bytes;
use freshet_types::Result;
use futures::TryStreamExt;
use object_store::path::Path;
use object_store::{ObjectStore, ObjectStoreExt, PutMode};

use super::{Objects, Tag};
use crate::file::s3::{self, Bucket, failure};

pub(super) struct Prefix {
    bucket: Bucket,
    prefix: Path,
}

impl Prefix {
    pub(super) fn new(bucket: Bucket, prefix: &str) -> Result<Self> {
        Ok(Self { bucket, prefix: s3::path(prefix)? })
    }

    fn path(&self, key: &str) -> Result<Path> {
        s3::path(&format!("{}/{key}", self.prefix))
    }
}

#[async_trait]
impl Objects for Prefix {
    async fn list(&self, folder: &str) -> Result<Vec<String>> {
        let folder = self.path(folder)?;
        let start = format!("{folder}/");
        let names = self.bucket.store.list(Some(&folder)).try_filter_map(|object| {
            let name = object.location.as_ref().strip_prefix(&start).map(str::to_owned);
            std::future::ready(Ok(name))
        });
        names.try_collect().await.map_err(failure)
    }

    async fn get(&self, key: &str, limit: u64) -> Result<Option<Bytes>> {
        let Some(object) = found(self.bucket.store.get(&self.path(key)?).await)? else {
            return Ok(None);
        };
        let mut content = Vec::with_capacity(object.meta.size.min(limit) as usize);
        let mut parts = object.into_stream();
        while content.len() as u64 <= limit
            && let Some(part) = parts.try_next().await.map_err(failure)?
        {
            content.extend_from_slice(&part);
        }
        content.truncate(limit as usize + 1);
        Ok(Some(content.into()))
    }

    async fn find(&self, key: &str, content: Bytes, tag: &Tag) -> Result<Option<Tag>> {
        let object = found(self.bucket.store.head(&self.path(key)?).await)?;
        let object = object.filter(|it| it.size == content.len() as u64);
        Ok(object.map(|it| it.e_tag).filter(|found| tag.is_none() || found == tag))
    }

    async fn put(&self, key: &str, content: Bytes) -> Result<Tag> {
        Ok(self.bucket.store.put(&self.path(key)?, content.into()).await.map_err(failure)?.e_tag)
    }

    async fn create(&self, key: &str, content: Bytes) -> Result<bool> {
        let (path, payload) = (self.path(key)?, content.clone().into());
        match self.bucket.store.put_opts(&path, payload, PutMode::Create.into()).await {
            // A request that is repeated, because its answer was lost, meets its own object.
            Err(object_store::Error::AlreadyExists { .. }) => {
                Ok(self.get(key, content.len() as u64).await? == Some(content))
            }
            created => created.map(|_| true).map_err(failure),
        }
    }

    async fn delete(&self, key: &str) -> Result<()> {
        found(self.bucket.store.delete(&self.path(key)?).await).map(drop)
    }

    async fn sync(&self, _: &str) -> Result<()> {
        Ok(())
    }
}

fn found<T>(result: object_store::Result<T>) -> Result<Option<T>> {
    match result {
        Err(object_store::Error::NotFound { .. }) => Ok(None),
        result => result.map(Some).map_err(failure),
    }
}

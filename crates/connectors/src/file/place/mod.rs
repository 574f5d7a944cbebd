//! A directory, or a prefix in a bucket, as a store of small objects that appear whole: the place
//! where backups are kept. An object is named by its folder and its name in there.

mod directory;
mod prefix;

use async_trait::async_trait;
use bytes::Bytes;
use freshet_types::{Error, Options, Result};

use self::directory::Directory;
use self::prefix::Prefix;
use super::location::Location;
use crate::connector::invalid;
use crate::secrets::{self, Secrets};

/// What S3 calls the version of an object. Files have none.
pub type Tag = Option<String>;

/// Where backups are kept. Its errors say where that is, and hold no secrets.
pub struct BackupPlace {
    objects: Box<dyn Objects>,
    url: String,
    secrets: Secrets,
}

/// What [`BackupPlace`] documents.
#[async_trait]
trait Objects: Send + Sync {
    async fn list(&self, folder: &str) -> Result<Vec<String>>;
    async fn get(&self, key: &str, limit: u64) -> Result<Option<Bytes>>;
    async fn find(&self, key: &str, content: Bytes, tag: &Tag) -> Result<Option<Tag>>;
    async fn put(&self, key: &str, content: Bytes) -> Result<Tag>;
    async fn create(&self, key: &str, content: Bytes) -> Result<bool>;
    async fn delete(&self, key: &str) -> Result<()>;
    async fn sync(&self, folder: &str) -> Result<()>;
}

impl BackupPlace {
    /// The place at `url`, reached as the file connector would with these `options`. `rest` takes
    /// those that are the caller's. Nothing is touched yet.
    pub fn open<T>(
        url: &str,
        options: Options,
        rest: impl FnOnce(&mut Options) -> Result<T>,
    ) -> Result<(BackupPlace, T)> {
        check_url(url)?;
        let (mut options, secrets) = secrets::resolve(options)?;
        let mut open = || -> Result<_> {
            let location = Location::at(url.to_owned(), &mut options)?;
            let objects: Box<dyn Objects> = match location {
                Location::Local(path) => Box::new(Directory::new(path.into())),
                Location::S3(bucket, prefix) => Box::new(Prefix::new(bucket, &prefix)?),
            };
            Ok(objects)
        };
        let opened = open().and_then(|objects| {
            let rest = rest(&mut options)?;
            options.finish().map(|()| (objects, rest))
        });
        let (objects, rest) = opened.map_err(|error| secrets.error(error))?;
        Ok((BackupPlace { objects, url: url.to_owned(), secrets }, rest))
    }

    /// As it was given.
    pub fn url(&self) -> &str {
        &self.url
    }

    /// The directory, unless it is on S3.
    pub fn directory(&self) -> Option<&std::path::Path> {
        let path = self.url.strip_prefix("file://").unwrap_or(&self.url);
        (!path.contains("://")).then(|| path.as_ref())
    }

    /// The names in `folder`, in no order. Among them may be those of half-written objects, which
    /// are the object's name, a dot and more.
    pub async fn list(&self, folder: &str) -> Result<Vec<String>> {
        self.doing("read", self.objects.list(folder).await)
    }

    /// An object, if there is one. One of more than `limit` bytes is cut off after one more.
    pub async fn get(&self, key: &str, limit: u64) -> Result<Option<Bytes>> {
        self.doing("read", self.objects.get(key, limit).await)
    }

    /// The tag of the object `key`, if that has this `content`. A file is compared with it. S3 keeps
    /// checksums of its own, so there the size is compared, and any `tag` that it was written with.
    pub async fn find(&self, key: &str, content: Bytes, tag: &Tag) -> Result<Option<Tag>> {
        self.doing("read", self.objects.find(key, content, tag).await)
    }

    /// Writes an object in the place of any other. It is durable after a [`sync`](Self::sync).
    pub async fn put(&self, key: &str, content: Bytes) -> Result<Tag> {
        self.doing("write to", self.objects.put(key, content).await)
    }

    /// Like [`put`](Self::put), but does nothing and returns false if the object exists.
    pub async fn create(&self, key: &str, content: Bytes) -> Result<bool> {
        self.doing("write to", self.objects.create(key, content).await)
    }

    /// Deletes an object, if there is one.
    pub async fn delete(&self, key: &str) -> Result<()> {
        self.doing("delete from", self.objects.delete(key).await)
    }

    /// Makes durable what has been done in `folder`.
    pub async fn sync(&self, folder: &str) -> Result<()> {
        self.doing("write to", self.objects.sync(folder).await)
    }

    fn doing<T>(&self, verb: &str, result: Result<T>) -> Result<T> {
        result.map_err(|error| {
            let message = format!("cannot {verb} {}: {error}", self.url);
            self.secrets.error(Error::new(error.state(), message))
        })
    }
}

/// Refuses, without quoting it, a URL that would be misread or may hold a secret.
fn check_url(url: &str) -> Result<()> {
    let problem = match url.split_once("://") {
        None if url.is_empty() => "is empty",
        None if url.starts_with("file:") || url.starts_with("s3:") => {
            "lacks the // after its scheme"
        }
        None if url.starts_with('~') => "starts with ~, which only a shell expands",
        Some(("file", path)) if !path.starts_with('/') => "has no absolute path after file://",
        Some(("s3" | "s3a", rest)) if rest.contains(['?', '@']) => {
            "holds a query or credentials, which go in options or AWS_* variables"
        }
        _ => return Ok(()),
    };
    Err(invalid(format!("the URL of the backups {problem}"))
        .with_hint("Use file:///directory or s3://bucket/prefix."))
}

//! The way to a bucket, and the objects in it as files.
//!
//! Credentials come from options or the `AWS_*` variables, and from nowhere else: the client is
//! always given some, so it never goes looking for them at a metadata address.

use std::ops::Range;
use std::time::Duration;

use bytes::Bytes;
use freshet_types::{Error, Options, Result, SqlState};
use futures::{StreamExt, TryStreamExt};
use glob::Pattern;
use object_store::aws::{AmazonS3, AmazonS3Builder};
use object_store::path::Path;
use object_store::{ClientOptions, GetOptions, ObjectMeta, ObjectStore, RetryConfig};

use super::checksum;
use super::location::{Listed, MATCHING, MAX_FILES, is_hidden, pattern};
use crate::connector::invalid;

/// How long one request may take.
const REQUEST_TIMEOUT: Duration = Duration::from_secs(120);

/// How often the client repeats a request. The engine then shows the error, and tries again.
const MAX_RETRIES: usize = 2;

/// A client for one bucket. Clones share their connections.
#[derive(Clone)]
pub(super) struct Bucket {
    name: String,
    pub(super) store: AmazonS3,
}

/// One version of an object.
pub(super) struct Object {
    store: AmazonS3,
    path: Path,
    tag: Option<String>,
}

impl Bucket {
    /// Takes `endpoint`, `region` and the credentials.
    pub(super) fn take(name: &str, options: &mut Options) -> Result<Self> {
        let is_name = |byte: u8| byte.is_ascii_alphanumeric() || b".-_".contains(&byte);
        if name.is_empty() || !name.bytes().all(is_name) {
            return Err(invalid("the path names no valid bucket").with_hint("Use s3://bucket/key."));
        }
        let region = options.take("region").or(variable(&["AWS_REGION", "AWS_DEFAULT_REGION"]));
        let region = region.unwrap_or("us-east-1".to_owned());
        if region.is_empty() || !region.bytes().all(is_name) {
            return Err(invalid(format!("\"{region}\" is not the name of a region")));
        }
        let client = ClientOptions::new().with_timeout(REQUEST_TIMEOUT).with_allow_http(true);
        let mut builder = AmazonS3Builder::new()
            .with_bucket_name(name)
            .with_region(region)
            .with_client_options(client)
            .with_retry(RetryConfig { max_retries: MAX_RETRIES, ..RetryConfig::default() });
        let variables = ["AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT"];
        if let Some(endpoint) = options.take("endpoint").or(variable(&variables)) {
            let url = url::Url::parse(&endpoint).ok();
            let url =
                url.filter(|url| matches!(url.scheme(), "http" | "https")).ok_or_else(|| {
                    invalid("the S3 endpoint is not a URL").with_hint("Use https://host:port.")
                })?;
            builder = builder.with_endpoint(url);
        }
        let store = with_credentials(builder, options)?.build().map_err(failure)?;
        Ok(Self { name: name.to_owned(), store })
    }

    pub(super) fn url(&self, key: &str) -> String {
        format!("s3://{}/{key}", self.name)
    }

    /// The object `key`, or else those directly under it, or else those that match it. Blocks.
    pub(super) fn list(&self, key: &str) -> Result<Vec<Listed>> {
        let objects = match pattern(key) {
            None => self.named(key)?,
            // A star is all but never part of a name, and is not worth two requests at each look.
            Some(pattern) if key.contains('*') => self.matching(key, pattern)?,
            // The rights to a pattern's objects need not cover its own name.
            Some(pattern) => match self.named(key) {
                Ok(named) if !named.is_empty() => named,
                _ => self.matching(key, pattern)?,
            },
        };
        Ok(objects.into_iter().map(|object| self.describe(object)).collect())
    }

    /// The object `key`, or else those directly under it.
    fn named(&self, key: &str) -> Result<Vec<ObjectMeta>> {
        let (store, path) = (self.store.clone(), path(key)?);
        let is_folder = key.is_empty() || key.ends_with('/');
        block_on(async move {
            if !is_folder {
                match store.get_opts(&path, GetOptions { head: true, ..Default::default() }).await {
                    Err(object_store::Error::NotFound { .. }) => {}
                    found => return Ok(vec![found?.meta]),
                }
            }
            let listing = store.list_with_delimiter(Some(&path)).await?;
            Ok(listing.objects.into_iter().filter(is_data).collect())
        })
    }

    /// The objects that match `pattern`, whose text is `key`.
    fn matching(&self, key: &str, pattern: Pattern) -> Result<Vec<ObjectMeta>> {
        let fixed = key.split(['*', '?', '[']).next().unwrap_or_default();
        let (store, folder) =
            (self.store.clone(), path(fixed.rsplit_once('/').map_or("", |it| it.0))?);
        block_on(async move {
            let wanted = store.list(Some(&folder)).try_filter(|it| {
                std::future::ready(
                    is_data(it) && pattern.matches_with(it.location.as_ref(), MATCHING),
                )
            });
            wanted.take(MAX_FILES + 1).try_collect().await
        })
    }

    fn describe(&self, object: ObjectMeta) -> Listed {
        let name = self.url(object.location.as_ref());
        let version = checksum(object.e_tag.as_deref().unwrap_or_default().as_bytes());
        let time = object.last_modified.timestamp_micros();
        Listed {
            // Objects are never renamed, and two with the same bytes are still two.
            identity: u64::from(checksum(name.as_bytes())) << 32 | u64::from(version),
            name,
            size: object.size,
            modified: time,
            changed: time,
            oldest: time,
            tag: object.e_tag,
        }
    }

    /// The version of `file` that was listed.
    pub(super) fn object(&self, file: &Listed) -> Result<Object> {
        let key = file.name.strip_prefix(&self.url("")).unwrap_or(&file.name);
        Ok(Object { store: self.store.clone(), path: path(key)?, tag: file.tag.clone() })
    }
}

impl Object {
    /// Fails if the object has been replaced. Blocks.
    pub(super) fn read(&self, range: Range<u64>) -> Result<Bytes> {
        let (store, path) = (self.store.clone(), self.path.clone());
        let options = GetOptions {
            range: Some(range.into()),
            if_match: self.tag.clone(),
            ..GetOptions::default()
        };
        block_on(async move { store.get_opts(&path, options).await?.bytes().await })
    }
}

/// An empty object may be a console's marker for a folder.
fn is_data(object: &ObjectMeta) -> bool {
    object.size > 0 && !is_hidden(object.location.as_ref())
}

fn with_credentials(builder: AmazonS3Builder, options: &mut Options) -> Result<AmazonS3Builder> {
    let anonymous = options.take_bool("anonymous")?.unwrap_or(false);
    let mut keys =
        ["access_key_id", "secret_access_key", "session_token"].map(|it| options.take(it));
    match (anonymous, &keys) {
        (true, [None, None, None]) => keys = [Some(String::new()), Some(String::new()), None],
        (true, _) => return Err(invalid("option \"anonymous\" excludes credentials")),
        (false, [None, None, None]) => {
            let names = ["AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN"];
            keys = names.map(|name| variable(&[name]));
        }
        (false, _) => {}
    }
    let [Some(id), Some(secret), token] = keys else {
        return Err(invalid("there are no credentials for S3").with_hint(
            "Give both access_key_id and secret_access_key, or start the server with \
             AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY. For a public bucket, set anonymous = true.",
        ));
    };
    // They go into headers, where the client would panic at a line break.
    if !token.iter().chain([&id]).all(|text| text.bytes().all(|byte| byte.is_ascii_graphic())) {
        return Err(invalid("the credentials for S3 hold a space or an unprintable character"));
    }
    let builder = builder
        .with_access_key_id(id)
        .with_secret_access_key(secret)
        .with_skip_signature(anonymous);
    Ok(token.into_iter().fold(builder, AmazonS3Builder::with_token))
}

/// The first of these environment variables that has a value.
fn variable(names: &[&str]) -> Option<String> {
    names.iter().find_map(|name| std::env::var(name).ok().filter(|value| !value.is_empty()))
}

/// `key`, as the client takes it.
pub(super) fn path(key: &str) -> Result<Path> {
    Path::parse(key).map_err(|error| invalid(format!("invalid key for S3: {error}")))
}

/// What the client says went wrong, with the causes that its own text leaves out.
pub(super) fn failure(error: object_store::Error) -> Error {
    let mut message = error.to_string();
    let causes = std::iter::successors(std::error::Error::source(&error), |cause| cause.source());
    if let Some(cause) = causes.last().map(ToString::to_string).filter(|it| !message.contains(it)) {
        message = format!("{message}: {cause}");
    }
    // S3 quotes a request whose signature it rejects. Secrets in options are masked by the caller.
    for secret in ["AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN"].map(|name| variable(&[name])) {
        message = secret.into_iter().fold(message, |text, it| text.replace(&it, Options::MASK));
    }
    Error::new(SqlState::IO_ERROR, message)
}

/// Waits on a blocking thread for a request. It runs as a task, so that a runtime that shuts down
/// cancels it and frees the thread.
fn block_on<T: Send + 'static>(
    request: impl Future<Output = object_store::Result<T>> + Send + 'static,
) -> Result<T> {
    match futures::executor::block_on(tokio::spawn(request)) {
        Ok(result) => result.map_err(failure),
        Err(error) => Err(Error::new(SqlState::IO_ERROR, format!("request to S3 ended: {error}"))),
    }
}

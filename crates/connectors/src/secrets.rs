//! Options whose values are kept outside the catalog, and keeping secrets out of errors.
//!
//! Any option `x` may be given as `x_env`, the name of a variable, or as `x_file`, a path. A
//! connector sees only `x`. Client libraries repeat URLs and settings in their messages, so whatever
//! a connector says passes through [`Secrets`] on its way out.

use std::fs::File;
use std::io::Read;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use freshet_types::{Error, Options, Result, SqlState};

use crate::connector::invalid;
use crate::{Batch, Delivery, Fault, Refused, Sink, Source};

/// The longest file that an option is read from.
const MAX_FILE_BYTES: u64 = 1 << 20;

/// A secret shorter than this is masked only as a whole word. Masking it inside other words would
/// spell it out.
const SHORT_BYTES: usize = 8;

/// The texts that must not be shown, longest first.
#[derive(Clone)]
pub(crate) struct Secrets(Arc<[String]>);

/// Replaces each `x_env` and `x_file` by `x`, and notes every secret among the values.
pub(crate) fn resolve(options: Options) -> Result<(Options, Secrets)> {
    let (mut resolved, mut secrets) = (Vec::new(), Vec::new());
    for (key, value) in options.into_remaining() {
        let (name, value) = if let Some(name) = key.strip_suffix("_env") {
            (name, variable(&key, &value)?)
        } else if let Some(name) = key.strip_suffix("_file") {
            (name, file(&key, &value)?)
        } else {
            (key.as_str(), value)
        };
        if name != key || Options::is_secret(name) {
            secrets.push(value.clone());
        }
        for password in Options::passwords_in(&value) {
            let password = value[password].trim_matches('\'');
            secrets.extend([password.to_owned(), percent_decoded(password)]);
        }
        resolved.push((name.to_owned(), value));
    }
    secrets.retain(|secret| !secret.is_empty());
    secrets.sort_by_key(|secret| std::cmp::Reverse(secret.len()));
    Ok((resolved.into(), Secrets(secrets.into())))
}

fn variable(key: &str, name: &str) -> Result<String> {
    std::env::var(name).map_err(|_| {
        invalid(format!("option \"{key}\" names the variable {name}, which is not set"))
            .with_hint("Set it in the environment of the server, and start that again.")
    })
}

fn file(key: &str, path: &str) -> Result<String> {
    let mut text = String::new();
    let read =
        File::open(path).and_then(|it| it.take(MAX_FILE_BYTES + 1).read_to_string(&mut text));
    match read {
        Ok(bytes) if bytes as u64 > MAX_FILE_BYTES => Err(invalid(format!(
            "the file \"{path}\" of option \"{key}\" is larger than {} MB",
            MAX_FILE_BYTES >> 20
        ))),
        // Editors and `echo` add what is no part of a password.
        Ok(_) => Ok(text.trim_start_matches('\u{feff}').trim_end_matches(['\r', '\n']).to_owned()),
        Err(cause) => Err(Error::new(
            SqlState::UNDEFINED_FILE,
            format!("could not read the file \"{path}\" of option \"{key}\": {cause}"),
        )),
    }
}

fn percent_decoded(text: &str) -> String {
    // In a form these three have a meaning that they lack in a password.
    let escaped = text.replace('+', "%2B").replace('&', "%26").replace('=', "%3D");
    url::form_urlencoded::parse(escaped.as_bytes()).map(|(decoded, _)| decoded).collect()
}

impl Secrets {
    pub(crate) fn fault(&self, fault: Fault) -> Fault {
        match fault {
            Fault::Transient(error) => Fault::Transient(self.error(error)),
            Fault::Fatal(error) => Fault::Fatal(self.error(error)),
        }
    }

    pub(crate) fn error(&self, error: Error) -> Error {
        if self.0.is_empty() {
            return error;
        }
        let mut clean = Error::new(error.state(), self.text(error.message()));
        if let Some(detail) = error.detail() {
            clean = clean.with_detail(self.text(detail));
        }
        if let Some(hint) = error.hint() {
            clean = clean.with_hint(self.text(hint));
        }
        if let Some(context) = error.context() {
            clean = clean.with_context(self.text(context));
        }
        clean
    }

    fn batch(&self, mut batch: Batch) -> Batch {
        batch.rejected.iter_mut().for_each(|record| record.detail = self.text(&record.detail));
        batch
    }

    fn text(&self, text: &str) -> String {
        let mut text = text.to_owned();
        for secret in self.0.iter() {
            let is_shown = |at: &usize| {
                let (before, after) = (&text[..*at], &text[at + secret.len()..]);
                secret.len() >= SHORT_BYTES
                    || !before.ends_with(char::is_alphanumeric)
                        && !after.starts_with(char::is_alphanumeric)
            };
            let found = text.match_indices(secret.as_str()).map(|(at, _)| at).filter(is_shown);
            for at in found.collect::<Vec<_>>().into_iter().rev() {
                text.replace_range(at..at + secret.len(), Options::MASK);
            }
        }
        text
    }
}

/// A source or sink whose errors have no secrets.
pub(crate) struct Scrubbed<T>(pub(crate) T, pub(crate) Secrets);

#[async_trait]
impl Source for Scrubbed<Box<dyn Source>> {
    async fn read(&mut self) -> Result<Batch, Fault> {
        self.0.read().await.map(|batch| self.1.batch(batch)).map_err(|fault| self.1.fault(fault))
    }

    fn committed(&mut self, position: &str) {
        self.0.committed(position);
    }

    fn close(self: Box<Self>) -> Result<Batch> {
        let Scrubbed(source, secrets) = *self;
        source.close().map(|batch| secrets.batch(batch)).map_err(|error| secrets.error(error))
    }
}

#[async_trait]
impl Sink for Scrubbed<Box<dyn Sink>> {
    async fn connect(&mut self, acknowledged: u64) -> Result<Option<u64>, Fault> {
        self.0.connect(acknowledged).await.map_err(|fault| self.1.fault(fault))
    }

    async fn stage(&mut self, delivery: &Delivery) -> Result<Vec<Refused>, Fault> {
        let refused = self.0.stage(delivery).await.map_err(|fault| self.1.fault(fault))?;
        let clean = |Refused { row, error }| Refused { row, error: self.1.error(error) };
        Ok(refused.into_iter().map(clean).collect())
    }

    async fn commit(&mut self) -> Result<(), Fault> {
        self.0.commit().await.map_err(|fault| self.1.fault(fault))
    }

    fn linger(&self) -> Duration {
        self.0.linger()
    }

    async fn check(&mut self) -> Result<(), Fault> {
        self.0.check().await.map_err(|fault| self.1.fault(fault))
    }

    fn mirrors(&self) -> bool {
        self.0.mirrors()
    }
}

//! A session's run-time parameters.
//!
//! A value is looked for in layers: `SET LOCAL`, `SET`, the connection's options, the default. As
//! in PostgreSQL, a `SET` is undone if its transaction rolls back.

mod known;

use std::collections::BTreeMap;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use freshet_types::{Error, Result, Severity, SqlState};
use tokio::time::Instant;

use self::known::KNOWN;
pub(crate) use self::known::describe_settings;
pub(super) use self::known::{is_on, is_repeatable, isolation, on_off, unrecognized};
use super::transaction::Mode;
use crate::query::Reuse;

/// The most parameters that one layer holds. Only those with a dot in their name can reach it.
const MAX_SETTINGS: usize = 256;

/// The longest name or value.
const MAX_SETTING_BYTES: usize = 64 << 10;

/// Values by name: as `known` spells it, or in lower case for an application's own.
type Layer = BTreeMap<String, String>;

/// How long a `SET` lasts.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Lifetime {
    Session,
    Transaction,
}

impl Lifetime {
    pub fn of(local: bool) -> Lifetime {
        if local { Lifetime::Transaction } else { Lifetime::Session }
    }
}

/// Clones share the layers until one changes.
#[derive(Clone, Default)]
pub(super) struct Settings {
    initial: Arc<Layer>,
    session: Arc<Layer>,
    local: Arc<Layer>,
    /// `session` as it was before this transaction changed it.
    before: Option<Arc<Layer>>,
    /// Emptied by each change.
    usual: OnceLock<Usual>,
}

/// The values that every statement asks for, parsed.
#[derive(Clone, Copy)]
struct Usual {
    mode: Mode,
    statement_timeout: Option<Duration>,
    idle_timeout: Option<Duration>,
    idle_in_transaction_timeout: Option<Duration>,
}

impl Settings {
    /// The value of `name`.
    pub fn get(&self, name: &str) -> Result<&str> {
        match known::find(name) {
            Some(known) => Ok(self.value(known.name).unwrap_or(known.default)),
            None => self.value(name).ok_or_else(|| known::unrecognized(name)),
        }
    }

    fn value(&self, key: &str) -> Option<&str> {
        let layers = [&self.local, &self.session, &self.initial];
        layers.into_iter().find_map(|layer| layer.get(key)).map(String::as_str)
    }

    /// The name under which `SHOW` prints `name`.
    pub fn spelling(name: &str) -> &str {
        known::find(name).map_or(name, |known| known.name)
    }

    /// Whether nothing was set since `other` was cloned from these.
    pub fn is_same(&self, other: &Settings) -> bool {
        Arc::ptr_eq(&self.initial, &other.initial)
            && Arc::ptr_eq(&self.session, &other.session)
            && Arc::ptr_eq(&self.local, &other.local)
    }

    /// The built-in parameters.
    pub fn names() -> impl Iterator<Item = &'static str> {
        KNOWN.iter().map(|known| known.name)
    }

    /// Those of whose every change a client is told.
    pub fn reported() -> impl Iterator<Item = &'static str> {
        KNOWN.iter().filter(|known| known.reported).map(|known| known.name)
    }

    /// Every parameter with its value. Of two for one name, the later holds.
    pub fn all(&self) -> impl Iterator<Item = (&str, &str)> {
        let set = [&self.initial, &self.session, &self.local].into_iter().flat_map(|it| it.iter());
        let defaults = KNOWN.iter().map(|known| (known.name, known.default));
        defaults.chain(set.map(|(name, value)| (name.as_str(), value.as_str())))
    }

    pub fn set_initial(&mut self, name: &str, value: &str) -> Result<()> {
        let (key, value) = accept(name, value)?;
        self.usual.take();
        store(&mut self.initial, key, value)
    }

    /// Gives values to parameters that no client can set.
    pub fn describe(&mut self, facts: &[(&str, String)]) {
        let facts = facts.iter().map(|(name, value)| ((*name).to_owned(), value.clone()));
        Arc::make_mut(&mut self.initial).extend(facts);
        self.usual.take();
    }

    /// Sets `name` to `value`, or without one to its initial value.
    pub fn set(&mut self, name: &str, value: Option<&str>, lifetime: Lifetime) -> Result<()> {
        let initial = self.initial.get(Settings::spelling(name)).map(String::as_str);
        let default = known::find(name).map_or("", |known| known.default);
        let (key, value) = accept(name, value.or(initial).unwrap_or(default))?;
        self.usual.take();
        if lifetime == Lifetime::Transaction {
            return store(&mut self.local, key, value);
        }
        if self.local.contains_key(&key) {
            Arc::make_mut(&mut self.local).remove(&key);
        }
        self.before.get_or_insert_with(|| self.session.clone());
        store(&mut self.session, key, value)
    }

    /// As in PostgreSQL, the role stays.
    pub fn reset_all(&mut self) {
        self.usual.take();
        self.before.get_or_insert_with(|| self.session.clone());
        for layer in [&mut self.session, &mut self.local] {
            Arc::make_mut(layer).retain(|name, _| name == "role");
        }
    }

    pub fn end_transaction(&mut self, committed: bool) {
        if !self.local.is_empty() {
            self.local = Arc::default();
            self.usual.take();
        }
        if let Some(before) = self.before.take().filter(|_| !committed) {
            self.session = before;
            self.usual.take();
        }
    }

    fn usual(&self) -> &Usual {
        self.usual.get_or_init(|| Usual {
            mode: Mode {
                repeatable: self.value("default_transaction_isolation") == Some(isolation(true)),
                read_only: self.value("default_transaction_read_only") == Some(on_off(true)),
            },
            statement_timeout: self.timeout("statement_timeout"),
            idle_timeout: self.timeout("idle_session_timeout"),
            idle_in_transaction_timeout: self.timeout("idle_in_transaction_session_timeout"),
        })
    }

    /// The characteristics with which a transaction starts.
    pub fn mode(&self) -> Mode {
        self.usual().mode
    }

    pub fn set_mode(&mut self, mode: Mode) -> Result<()> {
        let (level, read_only) = (isolation(mode.repeatable), on_off(mode.read_only));
        self.set("default_transaction_isolation", Some(level), Lifetime::Session)?;
        self.set("default_transaction_read_only", Some(read_only), Lifetime::Session)
    }

    /// The schemas in which `user` looks, in order.
    pub fn search_path(&self, user: &str) -> Arc<[String]> {
        let Some(path) = self.value("search_path") else { return Arc::new(["public".to_owned()]) };
        let resolve = |schema: String| if schema == "$user" { user.to_owned() } else { schema };
        schemas(path).into_iter().map(resolve).collect()
    }

    /// How much of a query's planning is kept for its next execution.
    pub fn reuse(&self) -> Reuse {
        match self.value("plan_cache_mode") {
            Some("force_generic_plan") => Reuse::Always,
            Some("force_custom_plan") => Reuse::Never,
            _ => Reuse::Auto,
        }
    }

    pub fn statement_timeout(&self) -> Option<Duration> {
        self.usual().statement_timeout
    }

    /// When a statement that starts now runs out of time.
    pub fn deadline(&self) -> Option<Instant> {
        self.statement_timeout().map(|timeout| Instant::now() + timeout)
    }

    /// How long the session may wait for its client.
    pub fn idle_timeout(&self, in_transaction: bool) -> Option<Duration> {
        let usual = self.usual();
        if in_transaction { usual.idle_in_transaction_timeout } else { usual.idle_timeout }
    }

    /// The limit that the parameter `name` sets, if any.
    fn timeout(&self, name: &str) -> Option<Duration> {
        known::duration(name, self.value(name)?).ok().filter(|timeout| !timeout.is_zero())
    }

    /// Whether the client wants messages of this `severity`.
    pub fn shows(&self, severity: Severity) -> bool {
        match self.value("client_min_messages") {
            Some("error") => false,
            Some("warning") => severity == Severity::Warning,
            _ => true,
        }
    }
}

/// The key and value to store for `name = value`.
fn accept(name: &str, value: &str) -> Result<(String, String)> {
    match known::find(name) {
        Some(known) => Ok((known.name.to_owned(), known.accept(value)?)),
        None if name.contains('.') => Ok((name.to_owned(), value.to_owned())),
        None => Err(known::unrecognized(name)),
    }
}

fn store(layer: &mut Arc<Layer>, key: String, value: String) -> Result<()> {
    let full = layer.len() >= MAX_SETTINGS && !layer.contains_key(&key);
    if full || key.len().max(value.len()) > MAX_SETTING_BYTES {
        let message = format!(
            "a session can set at most {MAX_SETTINGS} parameters, of {MAX_SETTING_BYTES} bytes each"
        );
        return Err(Error::new(SqlState::PROGRAM_LIMIT_EXCEEDED, message));
    }
    Arc::make_mut(layer).insert(key, value);
    Ok(())
}

/// `schema` as an element of `search_path`.
pub(super) fn quote_schema(schema: &str) -> String {
    let plain = |c: char| c.is_ascii_lowercase() || c.is_ascii_digit() || c == '_';
    match !schema.is_empty() && schema.chars().all(plain) {
        true => schema.to_owned(),
        false => format!("\"{}\"", schema.replace('"', "\"\"")),
    }
}

/// The elements of a `search_path`.
fn schemas(path: &str) -> Vec<String> {
    let (mut schemas, mut schema, mut quoted) = (Vec::new(), String::new(), false);
    let mut chars = path.chars().peekable();
    while let Some(c) = chars.next() {
        match c {
            '"' if quoted && chars.next_if_eq(&'"').is_some() => schema.push('"'),
            '"' => quoted = !quoted,
            _ if quoted => schema.push(c),
            ',' => schemas.push(std::mem::take(&mut schema)),
            _ if c.is_whitespace() => {}
            _ => schema.push(c.to_ascii_lowercase()),
        }
    }
    schemas.push(schema);
    schemas.retain(|schema| !schema.is_empty());
    schemas
}

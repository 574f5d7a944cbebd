//! Walking a document that is known to be valid, without copying any of it.

use std::borrow::Cow;

use freshet_types::text::write_json_string;
use freshet_types::{Error, Result, SqlState};

/// What `json_typeof` calls a valid document.
pub fn kind(document: &str) -> &'static str {
    match document.trim_ascii_start().as_bytes().first() {
        Some(b'{') => "object",
        Some(b'[') => "array",
        Some(b'"') => "string",
        Some(b't' | b'f') => "boolean",
        Some(b'n') => "null",
        _ => "number",
    }
}

/// One value as it is written, without the space around it.
#[derive(Clone, Copy)]
pub struct Json<'a>(pub &'a str);

impl<'a> Json<'a> {
    pub fn new(document: &'a str) -> Self {
        Self(document.trim_ascii())
    }

    pub fn is_object(self) -> bool {
        self.0.starts_with('{')
    }

    pub fn is_array(self) -> bool {
        self.0.starts_with('[')
    }

    pub fn is_scalar(self) -> bool {
        !self.is_object() && !self.is_array()
    }

    pub fn is_null(self) -> bool {
        self.0 == "null"
    }

    /// The members of an object with their keys, or the elements of an array without.
    pub fn children(self) -> impl Iterator<Item = (Option<Self>, Self)> {
        let mut rest = if self.is_scalar() { "" } else { &self.0[1..] };
        let mut next = move || {
            rest = rest.trim_start_matches([' ', '\t', '\n', '\r', ',', ':']);
            let (value, after) = rest.split_at(length(rest.as_bytes()));
            rest = after;
            (!value.is_empty()).then_some(Self(value))
        };
        let has_keys = self.is_object();
        std::iter::from_fn(move || Some((if has_keys { next() } else { None }, next()?)))
    }

    /// The value of the last member called `name`.
    pub fn member(self, name: &str) -> Option<Self> {
        let named = self.children().filter(|(key, _)| key.is_some_and(|key| key.is_string(name)));
        named.last().map(|(_, value)| value)
    }

    /// The element at `index`, which counts from the end if it is negative.
    pub fn element(self, index: i32) -> Option<Self> {
        let at = usize::try_from(self.is_array().then(|| self.position(index))?).ok()?;
        self.children().nth(at).map(|(_, value)| value)
    }

    /// Where `index` points in an array, counted from 0. That may be outside it.
    pub fn position(self, index: i32) -> i64 {
        i64::from(index) + if index < 0 { self.children().count() as i64 } else { 0 }
    }

    /// Whether it is the string `text`.
    pub fn is_string(self, text: &str) -> bool {
        self.0.starts_with('"') && self.text().is_ok_and(|own| own.as_deref() == Some(text))
    }

    /// Writes a scalar with no escape but those that are needed.
    pub fn write_plainly(self, out: &mut Vec<u8>) -> Result<()> {
        if self.0.split('\\').skip(1).any(|escape| escape.starts_with(['u', '/'])) {
            write_json_string(self.text()?.unwrap_or_default().as_bytes(), out);
        } else {
            out.extend_from_slice(self.0.as_bytes());
        }
        Ok(())
    }

    /// What `->>` makes of it. The type `json` admits escapes that stand for no character of text.
    pub fn text(self) -> Result<Option<Cow<'a, str>>> {
        Ok(match self.0.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')) {
            None => (!self.is_null()).then_some(self.0.into()),
            Some(plain) if !plain.contains('\\') => Some(plain.into()),
            Some(_) => match serde_json::from_str::<String>(self.0) {
                Ok(text) if !text.contains('\0') => Some(text.into()),
                _ => {
                    let message = "unsupported Unicode escape sequence";
                    return Err(Error::new(SqlState::UNTRANSLATABLE_CHARACTER, message));
                }
            },
        })
    }
}

/// The length of the value that `text` starts with; 0 at a closing bracket.
fn length(text: &[u8]) -> usize {
    let (mut at, mut depth) = (0, 0_usize);
    while let Some(&byte) = text.get(at) {
        match byte {
            b'"' => {
                at += 1;
                while let Some(&byte) = text.get(at).filter(|byte| **byte != b'"') {
                    at += 1 + usize::from(byte == b'\\');
                }
            }
            b'{' | b'[' => depth += 1,
            b'}' | b']' | b',' | b':' | b' ' | b'\t' | b'\n' | b'\r' if depth == 0 => break,
            b'}' | b']' => depth -= 1,
            _ => {}
        }
        at += 1;
    }
    at.min(text.len())
}

//! A record's key as a JSON object.
//!
//! A key of one column is as often the bare value, with or without JSON's quotes.

use freshet_types::{Result, text};
use serde::de::IgnoredAny;

use super::bad_record;

pub(super) fn is_object(key: &[u8]) -> bool {
    key.trim_ascii_start().starts_with(b"{")
}

/// Appends `key` as an object. `column` names the primary key if that is one column.
pub(super) fn to_object(key: &[u8], column: Option<&str>, out: &mut Vec<u8>) -> Result<()> {
    if is_object(key) {
        out.extend_from_slice(key.trim_ascii());
        return Ok(());
    }
    let Some(column) = column else {
        return Err(bad_record("the key is not a JSON object")
            .with_hint("It must name the columns of the primary key."));
    };
    out.push(b'{');
    text::write_json_string(column.as_bytes(), out);
    out.push(b':');
    if key.starts_with(b"\"") && serde_json::from_slice::<IgnoredAny>(key).is_ok() {
        out.extend_from_slice(key);
    } else {
        text::write_json_string(key, out);
    }
    out.push(b'}');
    Ok(())
}

/// Adds the members of the object `row` to the object `key`, where they then prevail. Returns
/// false, and leaves nothing of use, if either is plainly not an object.
pub(super) fn join(key: &mut Vec<u8>, row: &[u8]) -> bool {
    let Some(members) = row.trim_ascii().strip_prefix(b"{") else { return false };
    if key.pop() != Some(b'}') || key.trim_ascii() == b"{" {
        return false;
    }
    if members.trim_ascii() != b"}" {
        key.push(b',');
    }
    key.extend_from_slice(members);
    true
}

//! The document that makes a backup: which pieces, in which order, give which files.

use std::collections::BTreeSet;

use freshet_store::FORMAT_VERSION;
use freshet_types::{CommitId, Error, Result, Timestamp};
use serde::{Deserialize, Serialize};

pub(super) const MANIFESTS: &str = "manifests";
pub(super) const PIECES: &str = "pieces";

/// The size of each piece of a file but the last.
pub(super) const PIECE_BYTES: u64 = 4 << 20;
/// Enough for a database of some terabytes.
pub(super) const MAX_MANIFEST_BYTES: u64 = 256 << 20;

/// The newest version of this format that this build reads, and the one it writes.
const VERSION: u32 = 1;
const MAGIC: &str = "freshet backup ";
/// Of a backup's number in a name, so that names sort as numbers do.
const DIGITS: usize = 10;

#[derive(Serialize, Deserialize)]
pub(super) struct Manifest {
    pub backup: u32,
    /// The format version of the data directory.
    pub format: u32,
    pub database: String,
    pub commit: CommitId,
    pub taken_at: Timestamp,
    pub files: Vec<File>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct File {
    pub name: String,
    pub pieces: Vec<Piece>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Piece {
    /// The backup that wrote it.
    pub backup: u32,
    pub hash: String,
    pub bytes: u64,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub tag: Option<String>,
}

impl Piece {
    /// Its name in [`PIECES`].
    pub fn name(&self) -> String {
        format!("{:0DIGITS$}-{}", self.backup, self.hash)
    }

    pub fn key(&self) -> String {
        format!("{PIECES}/{}", self.name())
    }
}

impl Manifest {
    pub fn key(backup: u32) -> String {
        format!("{MANIFESTS}/{backup:0DIGITS$}")
    }

    pub fn pieces(&self) -> impl Iterator<Item = &Piece> {
        self.files.iter().flat_map(|file| &file.pieces)
    }

    pub fn encode(&self) -> Result<Vec<u8>> {
        let json = serde_json::to_string(self).map_err(|it| Error::internal(it.to_string()))?;
        let body = json + "\n";
        Ok(format!("{MAGIC}{VERSION} {}\n{body}", hash(body.as_bytes())).into_bytes())
    }

    /// The manifest that was stored as that of `backup`. An error completes "backup 7 …".
    pub fn decode(backup: u32, bytes: &[u8]) -> Result<Manifest> {
        let damaged = |what: &str| Error::corrupt(format!("is damaged: its manifest {what}"));
        let (version, checksum, body) = split(bytes).ok_or_else(|| damaged("is not one"))?;
        check_version("backup format", version, VERSION)?;
        if hash(body) != checksum {
            return Err(damaged("does not match its checksum"));
        }
        let manifest: Manifest =
            serde_json::from_slice(body).map_err(|it| damaged(&format!("cannot be read: {it}")))?;
        check_version("data format", manifest.format, FORMAT_VERSION)?;
        if manifest.backup != backup {
            return Err(damaged(&format!("is that of backup {}", manifest.backup)));
        }
        // These become paths.
        let mut names = BTreeSet::new();
        let is_file = |file: &File| is_plain(&file.name) && names.insert(file.name.clone());
        let is_piece = |piece: &Piece| is_hash(&piece.hash) && piece.bytes <= PIECE_BYTES;
        if !manifest.files.iter().all(is_file)
            || !manifest.pieces().all(is_piece)
            || !names.contains("CURRENT")
        {
            return Err(damaged("does not describe a database"));
        }
        Ok(manifest)
    }
}

/// BLAKE3, in hexadecimal.
pub(super) fn hash(bytes: &[u8]) -> String {
    blake3::hash(bytes).to_string()
}

/// What a name in [`MANIFESTS`] or [`PIECES`] is.
pub(super) struct Name {
    pub backup: u32,
    pub is_manifest: bool,
}

impl Name {
    /// `None` for what no backup has written, which is always left alone.
    pub fn parse(name: &str) -> Option<Name> {
        let (number, rest) = name.split_at_checked(DIGITS)?;
        let whole = rest.strip_suffix(".draft").and_then(|rest| rest.split_once('.'));
        let whole = whole.map_or(rest, |(whole, _)| whole);
        let is_ours = number.bytes().all(|byte| byte.is_ascii_digit())
            && (whole.is_empty() || whole.strip_prefix('-').is_some_and(is_hash));
        is_ours.then_some(Name { backup: number.parse().ok()?, is_manifest: rest.is_empty() })
    }
}

/// The version, the checksum, and what that is of.
fn split(bytes: &[u8]) -> Option<(u32, &str, &[u8])> {
    let (line, body) = bytes.split_at(bytes.iter().position(|&byte| byte == b'\n')? + 1);
    let line = std::str::from_utf8(line).ok()?.trim_end().strip_prefix(MAGIC)?;
    let (version, checksum) = line.split_once(' ').unwrap_or((line, ""));
    Some((version.parse().ok().filter(|version| *version > 0)?, checksum, body))
}

fn check_version(what: &str, found: u32, newest: u32) -> Result<()> {
    if found <= newest {
        return Ok(());
    }
    let message = format!("has {what} version {found}, newer than this build's {newest}");
    Err(Error::unsupported(message).with_hint("Upgrade Freshet."))
}

fn is_hash(text: &str) -> bool {
    text.len() == 2 * blake3::OUT_LEN && text.bytes().all(|byte| byte.is_ascii_hexdigit())
}

fn is_plain(name: &str) -> bool {
    name.starts_with(|first: char| first.is_ascii_alphanumeric())
        && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-_".contains(&byte))
}

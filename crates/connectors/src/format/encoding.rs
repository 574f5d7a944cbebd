//! Input in another encoding than UTF-8.
//!
//! It is converted before anything else looks at it. Bytes that mean nothing in their encoding
//! become a byte that is never valid UTF-8, so their record is rejected and not quietly altered.

use encoding_rs::{DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE};
use freshet_types::{Error, Options, Result};

/// Stands for bytes that could not be converted.
const INVALID: u8 = 0xFF;

/// Takes `encoding`, as the web, PostgreSQL or Windows names it. `None` is UTF-8.
pub(super) fn take(options: &mut Options) -> Result<Option<&'static Encoding>> {
    let Some(name) = options.take("encoding") else { return Ok(None) };
    let lower = name.to_ascii_lowercase();
    let label = match lower.as_str() {
        "unicode" | "utf-8-sig" => "utf-8".to_owned(),
        "utf16" | "utf16le" => "utf-16le".to_owned(),
        "utf16be" => "utf-16be".to_owned(),
        "latin-1" => "latin1".to_owned(),
        "latin9" => "l9".to_owned(),
        "cp932" => "shift_jis".to_owned(),
        "cp936" => "gbk".to_owned(),
        "cp949" | "uhc" => "euc-kr".to_owned(),
        "cp950" => "big5".to_owned(),
        "koi8r" => "koi8-r".to_owned(),
        other => match other.strip_prefix("win").filter(|page| page.parse::<u16>().is_ok()) {
            Some(page) => format!("windows-{page}"),
            None => other.replace('_', "-"),
        },
    };
    // Lines are found before they are converted, which an encoding with shifts would not allow.
    let usable = |it: &&'static Encoding| it.is_ascii_compatible() || is_wide(it);
    match Encoding::for_label(label.as_bytes()).filter(usable) {
        Some(encoding) => Ok(Some(encoding).filter(|it| *it != UTF_8)),
        None => Err(Error::unsupported(format!("encoding \"{name}\" is not supported"))
            .with_hint("Use a name such as 'UTF-8', 'UTF-16', 'Windows-1252' or 'GBK'.")),
    }
}

/// Whether it is UTF-16.
pub(super) fn is_wide(encoding: &Encoding) -> bool {
    encoding == UTF_16LE || encoding == UTF_16BE
}

/// The encoding of input that begins with `head`, and the length of its byte-order mark. What the
/// input shows of itself counts for more than what was `stated`.
pub(super) fn detect(
    head: &[u8],
    stated: Option<&'static Encoding>,
) -> (Option<&'static Encoding>, usize) {
    match (Encoding::for_bom(head), head) {
        (Some((marked, length)), _) => (Some(marked).filter(|it| *it != UTF_8), length),
        (None, [1..=127, 0, 1..=127, 0, ..]) => (Some(UTF_16LE), 0),
        (None, [0, 1..=127, 0, 1..=127, ..]) => (Some(UTF_16BE), 0),
        _ => (stated, 0),
    }
}

/// Converts one input to UTF-8, piece by piece.
pub(super) struct Transcoder(encoding_rs::Decoder);

impl Transcoder {
    /// For input from its first byte, where a byte-order mark overrules `encoding`.
    pub(super) fn new(encoding: &'static Encoding) -> Self {
        Self(encoding.new_decoder())
    }

    /// Replaces the contents of `out` by `bytes`, which are whole characters, as UTF-8.
    pub(super) fn convert(encoding: &'static Encoding, bytes: &[u8], out: &mut Vec<u8>) {
        Self(encoding.new_decoder_without_bom_handling()).push(bytes, true, out);
    }

    /// Replaces the contents of `out` by the characters that `bytes` completes.
    pub(super) fn push(&mut self, mut bytes: &[u8], last: bool, out: &mut Vec<u8>) {
        let mut filled = 0;
        loop {
            // Three bytes for one is the most, besides a character held over from the last piece.
            out.resize(out.len().max(filled + 3 * bytes.len() + 16), 0);
            let room = out.len() - 1;
            let (result, read, written) =
                self.0.decode_to_utf8_without_replacement(bytes, &mut out[filled..room], last);
            (bytes, filled) = (&bytes[read..], filled + written);
            match result {
                DecoderResult::InputEmpty => return out.truncate(filled),
                DecoderResult::OutputFull => {}
                DecoderResult::Malformed(..) => {
                    out[filled] = INVALID;
                    filled += 1;
                }
            }
        }
    }
}

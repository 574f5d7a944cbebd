//! The options that describe a format, for sources and, where they are the same, for `COPY`.

use encoding_rs::Encoding;
use freshet_types::{Error, Options, Result, text};

use super::csv::Dialect;
use super::encoding;
use super::spelling::Spelling;
use crate::connector::{invalid, take_positive};

/// The longest line that a source takes, unless `max_line_bytes` says otherwise.
const DEFAULT_MAX_LINE_BYTES: usize = 1 << 20;

/// The most that `max_line_bytes` may be.
const MAX_LINE_BYTES: u64 = 64 << 20;

/// How a source's bytes are to be read.
#[derive(Clone, Debug)]
pub struct Format {
    pub(super) kind: Kind,
    pub(super) max_line_bytes: usize,
    /// `None` is UTF-8.
    pub(super) encoding: Option<&'static Encoding>,
    pub(super) spelling: Spelling,
    /// Whether spaces around values, and rows with nothing in them, are dropped.
    pub(super) trim: bool,
    /// Whether a file may show its delimiter, since none was given.
    pub(super) detects_delimiter: bool,
    /// Whether a file may show that it has a header, since that was left unsaid.
    pub(super) detects_header: bool,
}

#[derive(Clone, Debug)]
pub(super) enum Kind {
    Text,
    Csv(Dialect, Header),
    Json,
}

/// What to make of the first record.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Header {
    Absent,
    /// `COPY` skips it. A source finds the columns by its names.
    Present,
    /// It must name the columns, in order.
    Match,
}

impl Format {
    /// Takes `format` (`text` by default) and the options of that format.
    pub fn take(options: &mut Options) -> Result<Self> {
        let names = [("text", "text"), ("csv", "csv"), ("json", "json")];
        let unsaid = |key| options.get(key).is_none();
        let (detects_delimiter, detects_header) = (unsaid("delimiter"), unsaid("header"));
        let kind = match options.take_choice("format", &names)? {
            Some("csv") => Kind::Csv(take_dialect(options)?, take_header(options)?),
            Some("json") => Kind::Json,
            _ => Kind::Text,
        };
        Ok(Self { detects_delimiter, detects_header, ..Self::take_rest(kind, options)? })
    }

    /// Takes the options of JSON, for a format that holds JSON objects.
    pub(crate) fn take_json(options: &mut Options) -> Result<Self> {
        Self::take_rest(Kind::Json, options)
    }

    /// Like [`take`](Self::take), for files. People edit those, so CSV is trimmed by default, and
    /// so is text that is a table's list of values.
    pub(crate) fn take_for_files(options: &mut Options, for_table: bool) -> Result<Self> {
        let stated = options.get("trim").is_some();
        let mut format = Self::take(options)?;
        format.trim |= !stated && (for_table || matches!(format.kind, Kind::Csv(..)));
        Ok(format)
    }

    fn take_rest(kind: Kind, options: &mut Options) -> Result<Self> {
        if !matches!(kind, Kind::Csv(..)) {
            refuse_options(options, &["delimiter", "header", "null", "quote", "escape"], "csv")?;
        }
        let trim = match kind {
            Kind::Json => refuse_options(options, &["trim"], "csv or text").map(|()| None)?,
            _ => options.take_bool("trim")?,
        };
        let limit = take_positive(options, "max_line_bytes", MAX_LINE_BYTES)?;
        Ok(Self {
            kind,
            max_line_bytes: limit.map_or(DEFAULT_MAX_LINE_BYTES, |n| n as usize),
            encoding: encoding::take(options)?,
            spelling: Spelling::take(options)?,
            trim: trim.unwrap_or(false),
            detects_delimiter: false,
            detects_header: false,
        })
    }
}

/// Fails if one of `keys` is given, since they belong to another `format`.
pub(crate) fn refuse_options(options: &Options, keys: &[&str], format: &str) -> Result<()> {
    match keys.iter().find(|key| options.get(key).is_some()) {
        Some(key) => Err(Error::unsupported(format!(
            "option \"{key}\" is available only with format {format}"
        ))),
        None => Ok(()),
    }
}

/// Takes `delimiter`, `quote`, `escape` and `null`, with the defaults of CSV.
pub(crate) fn take_dialect(options: &mut Options) -> Result<Dialect> {
    let delimiter = take_character(options, "delimiter")?.unwrap_or(b',');
    let quote = take_character(options, "quote")?.unwrap_or(b'"');
    let escape = take_character(options, "escape")?.unwrap_or(quote);
    if delimiter == quote {
        return Err(invalid("delimiter and quote must be different"));
    }
    let null = take_null(options, "", &[delimiter, quote])?;
    Ok(Dialect { delimiter, quote, escape, null })
}

/// Takes an option that is one ASCII character. `\t`, written as two, is a tab.
pub(crate) fn take_character(options: &mut Options, key: &str) -> Result<Option<u8>> {
    let Some(value) = options.take(key) else { return Ok(None) };
    match value.as_bytes() {
        [b'\n' | b'\r'] => Err(invalid(format!("{key} cannot be newline or carriage return"))),
        [byte] => Ok(Some(*byte)),
        br"\t" => Ok(Some(b'\t')),
        _ => Err(Error::unsupported(format!("{key} must be a single one-byte character"))),
    }
}

/// Takes the string that stands for NULL, which could never match if it held a `reserved` byte.
pub(crate) fn take_null(options: &mut Options, default: &str, reserved: &[u8]) -> Result<Vec<u8>> {
    let null = options.take("null").unwrap_or_else(|| default.to_owned());
    match null.bytes().find(|byte| reserved.contains(byte) || matches!(byte, b'\n' | b'\r')) {
        Some(byte) => Err(invalid(format!("the null string cannot hold {:?}", char::from(byte)))),
        None => Ok(null.into_bytes()),
    }
}

pub(crate) fn take_header(options: &mut Options) -> Result<Header> {
    let header =
        options.take_with(
            "header",
            "true, false or 'match'",
            |value| match text::parse_boolean(value) {
                Ok(true) => Some(Header::Present),
                Ok(false) => Some(Header::Absent),
                Err(_) => value.eq_ignore_ascii_case("match").then_some(Header::Match),
            },
        )?;
    Ok(header.unwrap_or(Header::Absent))
}

/// Takes the `encoding` of `COPY`, which can only confirm UTF-8.
pub(crate) fn take_encoding(options: &mut Options) -> Result<()> {
    let Some(name) = options.take("encoding") else { return Ok(()) };
    if ["utf8", "utf-8", "unicode"].iter().any(|utf8| name.eq_ignore_ascii_case(utf8)) {
        return Ok(());
    }
    Err(Error::unsupported(format!("encoding \"{name}\" is not supported"))
        .with_hint("Only UTF8 is. Convert the data, for example with iconv."))
}

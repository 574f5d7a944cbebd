//! The options of `COPY`, with PostgreSQL's defaults and its rules on what goes together.

use arrow::datatypes::Schema;
use freshet_types::{Error, Options, Result, SqlState};

use crate::connector::invalid;
use crate::format::csv::Dialect;
use crate::format::options::{
    Header, refuse_options, take_character, take_dialect, take_encoding, take_header, take_null,
};

/// The checked options of one `COPY` statement.
#[derive(Clone, Debug)]
pub struct CopyFormat {
    pub(super) kind: Kind,
    pub(super) header: Header,
    pub(super) force_quote: ColumnList,
    pub(super) force_not_null: ColumnList,
    pub(super) force_null: ColumnList,
}

#[derive(Clone, Debug)]
pub(super) enum Kind {
    Text { delimiter: u8, null: Vec<u8> },
    Csv(Dialect),
    Binary,
}

impl CopyFormat {
    /// Reads `format`, `delimiter`, `null`, `header`, `quote`, `escape`, `encoding`, `freeze`, and
    /// the lists `force_quote`, `force_not_null` and `force_null` (`*`, or names between commas).
    pub fn from_options(mut options: Options) -> Result<Self> {
        let names = [("text", "text"), ("csv", "csv"), ("binary", "binary")];
        let format = options.take_choice("format", &names)?.unwrap_or("text");
        if format != "csv" {
            let csv_only = ["quote", "escape", "force_quote", "force_not_null", "force_null"];
            refuse_options(&options, &csv_only, "csv")?;
        }
        let kind = match format {
            "csv" => Kind::Csv(take_dialect(&mut options)?),
            "text" => take_text(&mut options)?,
            _ => {
                refuse_options(&options, &["delimiter", "null", "header"], "text or csv")?;
                Kind::Binary
            }
        };
        take_encoding(&mut options)?;
        // Only a hint about how to store the rows.
        options.take_bool("freeze")?;
        let format = Self {
            kind,
            header: take_header(&mut options)?,
            force_quote: ColumnList::take(&mut options, "force_quote"),
            force_not_null: ColumnList::take(&mut options, "force_not_null"),
            force_null: ColumnList::take(&mut options, "force_null"),
        };
        options.finish()?;
        Ok(format)
    }

    /// Whether values travel in their binary forms.
    pub fn is_binary(&self) -> bool {
        matches!(self.kind, Kind::Binary)
    }
}

fn take_text(options: &mut Options) -> Result<Kind> {
    let delimiter = take_character(options, "delimiter")?.unwrap_or(b'\t');
    // After a backslash these would be an escape, not an escaped delimiter.
    if matches!(delimiter, b'\\' | b'.' | b'a'..=b'z' | b'0'..=b'9') {
        return Err(invalid(format!("COPY delimiter cannot be \"{}\"", char::from(delimiter))));
    }
    Ok(Kind::Text { delimiter, null: take_null(options, "\\N", &[delimiter])? })
}

/// An option that names columns.
#[derive(Clone, Debug)]
pub(super) struct ColumnList {
    option: &'static str,
    names: Option<String>,
}

impl ColumnList {
    fn take(options: &mut Options, option: &'static str) -> Self {
        Self { option, names: options.take(option) }
    }

    /// The places of the named columns in `schema`.
    pub(super) fn resolve(&self, schema: &Schema) -> Result<Vec<usize>> {
        let place = |name: &str| {
            schema.index_of(name).or_else(|_| schema.index_of(name.trim())).map_err(|_| {
                let option = self.option.to_uppercase();
                let message = format!("{option} column \"{name}\" not referenced by COPY");
                Error::new(SqlState::INVALID_COLUMN_REFERENCE, message)
            })
        };
        match self.names.as_deref() {
            None => Ok(Vec::new()),
            Some("*") => Ok((0..schema.fields().len()).collect()),
            Some(names) => names.split(',').map(place).collect(),
        }
    }

    /// Fails if the option was given, since it is only for the other `direction`.
    pub(super) fn only_for(&self, direction: &str) -> Result<()> {
        let option = self.option;
        match self.names {
            Some(_) => Err(Error::unsupported(format!(
                "option \"{option}\" is available only with COPY {direction}"
            ))),
            None => Ok(()),
        }
    }
}

//! Prints a result in the format that was asked for, a batch at a time.

mod json;
mod table;

use std::io::{self, Write};

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use clap::ValueEnum;
use freshet_connectors::{CopyEncoder, CopyFormat};
use freshet_types::text::Zone;
use freshet_types::{Options, Result};

use self::json::Objects;
use self::table::Table;
pub use self::table::width;

/// How results look.
#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Format {
    Table,
    Csv,
    Json,
}

/// One result on its way out.
pub struct Printer {
    layout: Layout,
    /// Lines that are ready, in the formats that need not look ahead.
    lines: Vec<u8>,
}

enum Layout {
    Table(Table),
    Csv(CopyEncoder),
    Json(Objects),
}

impl Printer {
    /// A result with these columns and no rows yet, which shows times in `zone`.
    pub fn new(format: Format, schema: SchemaRef, zone: Zone) -> Result<Self> {
        let mut lines = Vec::new();
        let layout = match format {
            Format::Table => Layout::Table(Table::new(&schema, zone)?),
            Format::Json => Layout::Json(Objects::new(&schema, zone)?),
            Format::Csv => {
                let options = Options::from_iter([("format", "csv"), ("header", "true")]);
                let encoder = CopyEncoder::new(&CopyFormat::from_options(options)?, schema)?;
                lines.extend(encoder.header().unwrap_or_default());
                Layout::Csv(encoder.in_zone(zone))
            }
        };
        Ok(Self { layout, lines })
    }

    /// Takes more rows.
    pub fn push(&mut self, batch: &RecordBatch) -> Result<()> {
        match &mut self.layout {
            Layout::Table(table) => table.push(batch),
            Layout::Json(objects) => objects.write(batch, &mut self.lines),
            Layout::Csv(encoder) => {
                self.lines.extend_from_slice(encoder.encode(batch)?.as_bytes());
                Ok(())
            }
        }
    }

    /// Whether the rows so far should be printed before more are taken.
    pub fn is_full(&self) -> bool {
        match &self.layout {
            Layout::Table(table) => table.is_full(),
            Layout::Csv(_) | Layout::Json(_) => true,
        }
    }

    /// Prints the rows so far.
    pub fn print(&mut self, out: &mut impl Write) -> io::Result<()> {
        match &mut self.layout {
            Layout::Table(table) => table.print(out),
            Layout::Csv(_) | Layout::Json(_) => out.write_all(self.lines.drain(..).as_slice()),
        }
    }

    /// Prints the rest.
    pub fn finish(self, out: &mut impl Write) -> io::Result<()> {
        match self.layout {
            Layout::Table(table) => table.finish(out),
            Layout::Csv(_) | Layout::Json(_) => out.write_all(&self.lines),
        }
    }
}

//! Prints a result as psql does.
//!
//! A result may be huge or endless, so it is printed in pages under one heading. A column is as
//! wide as the widest value so far; a later page can widen it, and earlier lines stay as they are.

use std::io::{self, Write};

use arrow::array::RecordBatch;
use arrow::datatypes::Schema;
use freshet_types::{Result, SqlType, text};
use unicode_width::UnicodeWidthStr;

/// Rows held back so that their columns line up.
const PAGE_ROWS: usize = 50_000;

const TAB_STOP: usize = 8;

/// A result on its way out.
pub struct Table {
    columns: Vec<Column>,
    /// The column names, until they are printed.
    heading: Option<Vec<String>>,
    page: Vec<Vec<String>>,
    rows: usize,
    zone: text::Zone,
}

struct Column {
    ty: SqlType,
    width: usize,
}

impl Table {
    /// A table with these columns and no rows yet, which shows times in `zone`.
    pub fn new(schema: &Schema, zone: text::Zone) -> Result<Self> {
        let (mut columns, mut heading) = (Vec::new(), Vec::new());
        for field in schema.fields() {
            let name = printable(field.name());
            columns.push(Column { ty: SqlType::of(field)?, width: width(&name) });
            heading.push(name);
        }
        Ok(Self { columns, heading: Some(heading), page: Vec::new(), rows: 0, zone })
    }

    /// Adds rows to the page.
    pub fn push(&mut self, batch: &RecordBatch) -> Result<()> {
        let start = self.page.len();
        self.page.resize(start + batch.num_rows(), Vec::new());
        let mut value = Vec::new();
        for (array, column) in batch.columns().iter().zip(&mut self.columns) {
            let writer = text::Writer::new(array, &column.ty)?.in_zone(self.zone);
            for (row, cells) in self.page[start..].iter_mut().enumerate() {
                value.clear();
                if !writer.is_null(row) {
                    writer.write(row, &mut value);
                }
                let cell = printable(&String::from_utf8_lossy(&value));
                column.width = column.width.max(width(&cell));
                cells.push(cell);
            }
        }
        self.rows += batch.num_rows();
        Ok(())
    }

    /// Whether the page should be printed before more is added.
    pub fn is_full(&self) -> bool {
        self.page.len() >= PAGE_ROWS
    }

    /// Prints the page, under the heading if it is the first.
    pub fn print(&mut self, out: &mut impl Write) -> io::Result<()> {
        if let Some(heading) = self.heading.take() {
            self.print_row(&heading, true, out)?;
            let rules: Vec<_> =
                self.columns.iter().map(|column| "-".repeat(column.width + 2)).collect();
            writeln!(out, "{}", rules.join("+"))?;
        }
        std::mem::take(&mut self.page).iter().try_for_each(|row| self.print_row(row, false, out))
    }

    /// Prints the last page and the count of rows.
    pub fn finish(mut self, out: &mut impl Write) -> io::Result<()> {
        self.print(out)?;
        writeln!(out, "({} {})\n", self.rows, if self.rows == 1 { "row" } else { "rows" })
    }

    /// A cell of several lines takes as many, with `+` where it goes on.
    fn print_row(&self, row: &[String], centred: bool, out: &mut impl Write) -> io::Result<()> {
        let mut cells: Vec<_> = row.iter().map(|cell| cell.split('\n').peekable()).collect();
        while cells.iter_mut().any(|lines| lines.peek().is_some()) {
            let parts = cells.iter_mut().zip(&self.columns).map(|(lines, column)| {
                let line = lines.next().unwrap_or_default();
                let spare = column.width - width(line);
                let left = match () {
                    () if centred => spare / 2,
                    () if is_number(&column.ty) => spare,
                    () => 0,
                };
                let more = if lines.peek().is_some() { '+' } else { ' ' };
                format!(" {}{line}{}{more}", " ".repeat(left), " ".repeat(spare - left))
            });
            writeln!(out, "{}", parts.collect::<Vec<_>>().join("|").trim_end_matches(' '))?;
        }
        Ok(())
    }
}

fn is_number(ty: &SqlType) -> bool {
    use SqlType::{BigInt, Double, Integer, Numeric, Real, SmallInt};
    matches!(ty, SmallInt | Integer | BigInt | Real | Double | Numeric(_))
}

/// Expands tabs and spells out control characters, so that data cannot steer the terminal.
fn printable(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    // Where the text was last at a tab stop.
    let mut stop = 0;
    for character in text.chars() {
        match character {
            '\n' => shown.push('\n'),
            '\t' => shown += &" ".repeat(TAB_STOP - shown[stop..].width() % TAB_STOP),
            '\r' => shown += "\\r",
            _ if character.is_control() => shown += &format!("\\x{:02X}", u32::from(character)),
            _ => shown.push(character),
        }
        if matches!(character, '\n' | '\t') {
            stop = shown.len();
        }
    }
    shown
}

/// The terminal cells that the widest line of `text` takes.
pub fn width(text: &str) -> usize {
    text.split('\n').map(str::width).max().unwrap_or(0)
}

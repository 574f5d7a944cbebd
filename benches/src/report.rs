//! Summaries of repeated runs, and tables that can be pasted into the docs.

use std::fmt;

/// The median and range of some runs' figures.
#[derive(Clone, Copy)]
pub struct Spread {
    /// The middle figure, or the mean of the middle two.
    pub median: f64,
    /// The least.
    pub min: f64,
    /// The greatest.
    pub max: f64,
}

impl Spread {
    /// Of at least one figure.
    pub fn of(figures: impl IntoIterator<Item = f64>) -> Self {
        let mut figures: Vec<_> = figures.into_iter().collect();
        figures.sort_by(f64::total_cmp);
        let last = figures.len().checked_sub(1).expect("at least one figure");
        let median = f64::midpoint(figures[last / 2], figures[last.div_ceil(2)]);
        Self { median, min: figures[0], max: figures[last] }
    }

    /// Such as `1,054 to 1,158`.
    pub fn range(&self) -> String {
        format!("{} to {}", grouped(self.min), grouped(self.max))
    }
}

/// A figure that is not negative, rounded and with commas: `1,104,000`.
pub fn grouped(figure: f64) -> String {
    match figure.round() as u64 {
        small @ ..1_000 => small.to_string(),
        large => format!("{},{:03}", grouped((large / 1_000) as f64), large % 1_000),
    }
}

/// Such as `1,656 MB`.
pub fn megabytes(bytes: f64) -> String {
    format!("{} MB", grouped(bytes / 1e6))
}

/// Prints as Markdown whose columns line up: the first to the left, and the others to the right.
pub struct Table {
    rows: Vec<Vec<String>>,
}

impl Table {
    /// A table with these headings.
    pub fn new(headings: impl IntoIterator<Item = impl ToString>) -> Self {
        let mut table = Self { rows: Vec::new() };
        table.row(headings);
        table
    }

    /// Adds a row. Cells that it lacks at the end are empty.
    pub fn row(&mut self, cells: impl IntoIterator<Item = impl ToString>) {
        self.rows.push(cells.into_iter().map(|cell| cell.to_string()).collect());
    }
}

impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let width = |column: usize| {
            let cells = self.rows.iter().filter_map(|row| row.get(column));
            cells.map(|cell| cell.chars().count()).fold(1, usize::max)
        };
        let widths: Vec<_> = (0..self.rows[0].len()).map(width).collect();
        for (number, row) in self.rows.iter().enumerate() {
            for (column, &width) in widths.iter().enumerate() {
                let cell = row.get(column).map_or("", String::as_str);
                match column {
                    0 => write!(f, "| {cell:<width$} ")?,
                    _ => write!(f, "| {cell:>width$} ")?,
                }
            }
            writeln!(f, "|")?;
            if number == 0 {
                for (column, &width) in widths.iter().enumerate() {
                    write!(f, "|-{}{}", "-".repeat(width), if column == 0 { '-' } else { ':' })?;
                }
                writeln!(f, "|")?;
            }
        }
        Ok(())
    }
}

//! Command tags: the line with which PostgreSQL reports a finished statement.

use std::fmt;

/// What a statement did. It displays as PostgreSQL's command tag, such as `INSERT 0 3`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Tag {
    command: &'static str,
    rows: Option<u64>,
    deallocated: Option<Deallocated>,
    closed_after: Option<CursorCount>,
}

/// The prepared statements that `DEALLOCATE` or `DISCARD ALL` gave up.
///
/// A session names only those that `PREPARE` made. Whoever names others must forget these.
#[derive(Clone, Debug, PartialEq, Eq)]
#[doc(hidden)]
#[non_exhaustive]
pub enum Deallocated {
    /// All of them.
    All,
    /// The one with this name.
    Named(String),
}

/// How many cursors and portals a session had opened at some time, and so the number of the last.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
#[doc(hidden)]
pub struct CursorCount(pub(crate) u64);

impl Tag {
    pub(crate) fn new(command: &'static str) -> Tag {
        Tag { command, rows: None, deallocated: None, closed_after: None }
    }

    pub(crate) fn counted(command: &'static str, rows: u64) -> Tag {
        Tag { rows: Some(rows), ..Tag::new(command) }
    }

    pub(crate) fn deallocating(command: &'static str, statements: Deallocated) -> Tag {
        Tag { deallocated: Some(statements), ..Tag::new(command) }
    }

    /// The same, of a statement that closed the cursors opened after the first `count`.
    pub(crate) fn closing_after(self, count: CursorCount) -> Tag {
        Tag { closed_after: Some(count), ..self }
    }

    /// The same, of a statement that leaves no portal open.
    pub(crate) fn closing_all(self) -> Tag {
        self.closing_after(CursorCount::default())
    }

    /// The command, such as `INSERT` or `CREATE VIEW`.
    pub fn command(&self) -> &str {
        self.command
    }

    /// How many rows it wrote or returned, if it is a command that counts them.
    pub fn rows(&self) -> Option<u64> {
        self.rows
    }

    /// The prepared statements that it gave up, if any.
    #[doc(hidden)]
    pub fn deallocated(&self) -> Option<&Deallocated> {
        self.deallocated.as_ref()
    }

    /// The number past which portals end with this statement. Whoever holds them must drop them.
    #[doc(hidden)]
    pub fn closed_after(&self) -> Option<CursorCount> {
        self.closed_after
    }
}

impl fmt::Display for Tag {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.command, self.rows) {
            // The zero was once the object id of the new row.
            ("INSERT", Some(rows)) => write!(f, "INSERT 0 {rows}"),
            (command, Some(rows)) => write!(f, "{command} {rows}"),
            (command, None) => f.write_str(command),
        }
    }
}

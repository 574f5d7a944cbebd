//! What a statement gives back.
//!
//! Results own all that they need, so they can be read while the session runs other statements.

mod copy_out;
mod rows;
mod tag;

pub use self::copy_out::CopyOut;
pub use self::rows::Rows;
pub use self::tag::{CursorCount, Deallocated, Tag};

/// The result of a statement.
#[derive(Debug)]
#[non_exhaustive]
pub enum Outcome {
    /// It is finished and has no rows to show.
    Done(Tag),
    /// It yields rows.
    Rows(Rows),
    /// `COPY … FROM STDIN` awaits [`copy_data`](crate::Session::copy_data), then
    /// [`copy_done`](crate::Session::copy_done).
    CopyIn {
        /// The number of columns in each row.
        columns: usize,
        /// Whether the data is in PostgreSQL's binary format.
        binary: bool,
    },
    /// `COPY … TO STDOUT` yields encoded rows, for the server of a protocol.
    #[doc(hidden)]
    CopyOut(CopyOut),
}

impl Outcome {
    /// The outcome of a command that reports only its name.
    pub(crate) fn done(command: &'static str) -> Outcome {
        Outcome::Done(Tag::new(command))
    }
}

//! The one error type.
//!
//! An error has the fields of PostgreSQL's error report, so it reaches a client as it was raised:
//! the message says what was wrong, the context and position say where, and the hint says what to
//! try. Messages start in lower case and have no full stop; details and hints are sentences.

use std::{fmt, io};

use arrow::error::ArrowError;

use crate::SqlState;

/// A result whose error is [`Error`] unless stated.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Something that went wrong, in the form a PostgreSQL client expects.
///
/// It is one pointer wide, which keeps the `Result`s of hot paths small.
#[derive(Clone, PartialEq, Eq)]
pub struct Error(Box<Report>);

#[derive(Clone, PartialEq, Eq)]
struct Report {
    state: SqlState,
    message: String,
    detail: Option<String>,
    hint: Option<String>,
    context: Option<String>,
    position: Option<usize>,
    routine: Option<&'static str>,
}

impl Error {
    /// An error with the given SQLSTATE.
    #[cold]
    pub fn new(state: SqlState, message: impl Into<String>) -> Self {
        let message = message.into();
        Self(Box::new(Report {
            state,
            message,
            detail: None,
            hint: None,
            context: None,
            position: None,
            routine: None,
        }))
    }

    /// Refuses something that is valid SQL but that Freshet cannot do right.
    pub fn unsupported(message: impl Into<String>) -> Self {
        Self::new(SqlState::FEATURE_NOT_SUPPORTED, message)
    }

    /// Reports a bug in Freshet.
    pub fn internal(message: impl Into<String>) -> Self {
        Self::new(SqlState::INTERNAL_ERROR, message)
    }

    /// Reports stored bytes that Freshet cannot have written.
    #[doc(hidden)]
    pub fn corrupt(message: impl Into<String>) -> Self {
        Self::new(SqlState::DATA_CORRUPTED, message)
    }

    /// Sets the facts that would make the message too long.
    #[must_use]
    pub fn with_detail(mut self, detail: impl Into<String>) -> Self {
        self.0.detail = Some(detail.into());
        self
    }

    /// Sets what to try.
    #[must_use]
    pub fn with_hint(mut self, hint: impl Into<String>) -> Self {
        self.0.hint = Some(hint.into());
        self
    }

    /// Adds a line that says what was being done. Lines read from the inside out.
    #[must_use]
    pub fn with_context(mut self, context: impl Into<String>) -> Self {
        let outer = context.into();
        self.0.context = Some(match self.0.context.take() {
            Some(inner) => format!("{inner}\n{outer}"),
            None => outer,
        });
        self
    }

    /// Points at a character of the query text, counted from 1.
    #[must_use]
    #[doc(hidden)]
    pub fn at(mut self, position: usize) -> Self {
        self.0.position = Some(position);
        self
    }

    /// Forgets the position, which is in a text that the client never sent.
    #[must_use]
    #[doc(hidden)]
    pub fn without_position(mut self) -> Self {
        self.0.position = None;
        self
    }

    /// Names the routine that raises this error in PostgreSQL, where drivers go by that.
    #[must_use]
    #[doc(hidden)]
    pub fn with_routine(mut self, routine: &'static str) -> Self {
        self.0.routine = Some(routine);
        self
    }

    /// What [`with_routine`](Self::with_routine) set.
    #[doc(hidden)]
    pub fn routine(&self) -> Option<&'static str> {
        self.0.routine
    }

    /// The SQLSTATE.
    pub fn state(&self) -> SqlState {
        self.0.state
    }

    /// What was wrong, in one line.
    pub fn message(&self) -> &str {
        &self.0.message
    }

    /// Further facts.
    pub fn detail(&self) -> Option<&str> {
        self.0.detail.as_deref()
    }

    /// What to try.
    pub fn hint(&self) -> Option<&str> {
        self.0.hint.as_deref()
    }

    /// What was being done.
    pub fn context(&self) -> Option<&str> {
        self.0.context.as_deref()
    }

    /// The character of the query text at fault, counted from 1.
    pub fn position(&self) -> Option<usize> {
        self.0.position
    }

    /// Finds an error of ours that a library has wrapped in its own.
    #[doc(hidden)]
    pub fn within(error: &(dyn std::error::Error + 'static)) -> Option<Self> {
        std::iter::successors(Some(error), |error| error.source())
            .find_map(|error| error.downcast_ref::<Self>())
            .cloned()
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.message())
    }
}

impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.state(), self.message())?;
        [("DETAIL", self.detail()), ("HINT", self.hint()), ("CONTEXT", self.context())]
            .into_iter()
            .filter_map(|(label, text)| Some((label, text?)))
            .try_for_each(|(label, text)| write!(f, "\n{label}: {text}"))
    }
}

impl std::error::Error for Error {}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        if let Some(ours) = error.get_ref().and_then(|inner| Self::within(inner)) {
            return ours;
        }
        let state = match error.kind() {
            io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded => SqlState::DISK_FULL,
            io::ErrorKind::OutOfMemory => SqlState::OUT_OF_MEMORY,
            _ => SqlState::IO_ERROR,
        };
        Self::new(state, error.to_string())
    }
}

impl From<ArrowError> for Error {
    fn from(error: ArrowError) -> Self {
        if let Some(ours) = Self::within(&error) {
            return ours;
        }
        match error {
            ArrowError::DivideByZero => Self::new(SqlState::DIVISION_BY_ZERO, "division by zero"),
            ArrowError::ArithmeticOverflow(detail) => out_of_range(detail),
            ArrowError::CastError(text)
            | ArrowError::ComputeError(text)
            | ArrowError::InvalidArgumentError(text)
                if tells_of_overflow(&text) =>
            {
                out_of_range(text)
            }
            ArrowError::CastError(text) | ArrowError::ParseError(text) => {
                Self::new(SqlState::INVALID_TEXT_REPRESENTATION, text)
            }
            ArrowError::ComputeError(text) => Self::new(SqlState::DATA_EXCEPTION, text),
            ArrowError::NotYetImplemented(text) => Self::unsupported(text),
            ArrowError::MemoryError(text) => Self::new(SqlState::OUT_OF_MEMORY, text),
            ArrowError::OffsetOverflowError(_) => batch_too_large(),
            ArrowError::IoError(_, error) => error.into(),
            other => Self::internal(other.to_string()),
        }
    }
}

impl From<Error> for ArrowError {
    fn from(error: Error) -> Self {
        Self::ExternalError(Box::new(error))
    }
}

/// Arrow reports many overflows under a general variant, so only the wording gives them away.
fn tells_of_overflow(text: &str) -> bool {
    const SIGNS: [&str; 5] =
        ["verflow", "out of range", "too large to store", "too small to store", "Can't cast value"];
    !text.starts_with("Cannot cast string") && SIGNS.iter().any(|sign| text.contains(sign))
}

fn out_of_range(detail: String) -> Error {
    let (state, message) = if detail.contains("Timestamp") {
        (SqlState::DATETIME_FIELD_OVERFLOW, "timestamp out of range")
    } else if detail.contains("Date") {
        (SqlState::DATETIME_FIELD_OVERFLOW, "date out of range")
    } else if detail.contains("Decimal") {
        (SqlState::NUMERIC_VALUE_OUT_OF_RANGE, "numeric field overflow")
    } else {
        (SqlState::NUMERIC_VALUE_OUT_OF_RANGE, "value out of range")
    };
    Error::new(state, message).with_detail(detail)
}

/// A column has outgrown the 32-bit offsets of its Arrow array.
pub(crate) fn batch_too_large() -> Error {
    Error::new(SqlState::PROGRAM_LIMIT_EXCEEDED, "a column of one batch of rows exceeds 2 GB")
}

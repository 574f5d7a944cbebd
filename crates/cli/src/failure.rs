//! Why a command ends with a status other than zero.

use std::fmt;
use std::process::ExitCode;

use freshet_engine::Error;

/// What a shell reports for a program ended by Ctrl-C.
pub const INTERRUPTED: u8 = 130;

/// The command's last words, and its exit status.
#[derive(Debug)]
pub struct Failure {
    text: String,
    status: u8,
}

impl Failure {
    /// Something went wrong.
    pub fn new(text: impl Into<String>) -> Self {
        Self { text: text.into(), status: 1 }
    }

    /// A signal stopped the work before it was done.
    pub fn interrupted(text: impl Into<String>) -> Self {
        Self { text: text.into(), status: INTERRUPTED }
    }

    /// Adds a line.
    pub fn followed_by(self, line: impl fmt::Display) -> Self {
        Self { text: format!("{}\n{line}", self.text), ..self }
    }

    /// The status to exit with.
    pub fn exit_code(&self) -> ExitCode {
        self.status.into()
    }
}

/// Puts message, detail and hint on one line.
impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let mut text = error.message().to_owned();
        for sentence in [error.detail(), error.hint()].into_iter().flatten() {
            text = format!("{}. {sentence}", text.trim_end_matches('.'));
        }
        Self::new(text.replace('\n', " "))
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.text)
    }
}

//! Runs a script's statements one by one, each committed as psql would have it.
//!
//! The whole script is parsed first, so a syntax error anywhere means that nothing has run. With no
//! server to carry on afterwards, a query first lets the sources read what is there, and the script
//! ends only when the sinks have delivered it.

use std::io::{self, Write};

use freshet_engine::{
    CopyOut, Database, Error, Notice, Outcome, Rows, Session, SqlState, Statement, Tag,
    TransactionStatus,
};
use tokio_util::sync::CancellationToken;

use super::progress::{Activity, Progress};
use super::split::{Piece, split};
use super::{Script, copy};
use crate::failure::Failure;
use crate::logging;
use crate::print::{Format, Printer};

/// A parsed script and the session it will run in.
pub struct Runner<'a> {
    script: &'a Script,
    database: &'a Database,
    session: Session,
    statements: Vec<(Piece, Statement)>,
    format: Format,
    progress: Progress,
    /// Whether somebody is there to read a SUBSCRIBE and to supply standard input.
    is_attended: bool,
    /// Whether a SUBSCRIBE is being printed, which makes a signal the expected way to end.
    is_following: bool,
    stdin_is_used: bool,
}

/// What ends a statement early.
enum Halt {
    Sql(Error),
    Output(io::Error),
    Signal,
}

impl From<Error> for Halt {
    fn from(error: Error) -> Self {
        Self::Sql(error)
    }
}

impl From<io::Error> for Halt {
    fn from(cause: io::Error) -> Self {
        Self::Output(cause)
    }
}

impl<'a> Runner<'a> {
    /// Parses `script`.
    pub fn new(script: &'a Script, database: &'a Database) -> Result<Self, Failure> {
        let session = database.session();
        let mut statements: Vec<(Piece, Statement)> = Vec::new();
        for piece in split(&script.text, script.is_stdin) {
            let sql = &script.text[piece.sql.clone()];
            let mut parsed = session.parse(sql).map_err(|error| {
                let follows_copy = statements
                    .last()
                    .is_some_and(|(before, _)| before.wants_data && before.data.is_none());
                script.blame(&piece.sql, &explain(error, sql, follows_copy))
            })?;
            if parsed.len() > 1 {
                let error = Error::internal("cannot tell where this statement ends");
                return Err(script.blame(&piece.sql, &error));
            }
            statements.extend(parsed.pop().map(|statement| (piece, statement)));
        }
        let stdin_is_used = script.is_stdin;
        Ok(Self {
            script,
            database,
            session,
            statements,
            format: Format::Table,
            progress: Progress::default(),
            is_attended: true,
            is_following: false,
            stdin_is_used,
        })
    }

    /// Runs the script and discards its results.
    pub async fn silently(mut self, stop: &CancellationToken) -> Result<(), Failure> {
        self.is_attended = false;
        self.printing(Format::Table, &mut io::sink(), stop).await
    }

    /// Runs the script and prints its results to `out`, and between tables the command tags.
    pub async fn printing(
        mut self,
        format: Format,
        out: &mut impl Write,
        stop: &CancellationToken,
    ) -> Result<(), Failure> {
        self.format = format;
        self.progress.start(self.database, self.session.progress(), self.statements.len());
        let mut transaction_start = 0;
        for (piece, statement) in std::mem::take(&mut self.statements) {
            if self.session.status() == TransactionStatus::Idle {
                transaction_start = piece.sql.start;
            }
            self.progress.advance();
            let result = tokio::select! {
                biased;
                () = stop.cancelled() => Err(Halt::Signal),
                result = self.statement(&piece, statement, out) => result,
            };
            let result = result.and(out.flush().map_err(Halt::Output));
            let notices = self.session.take_notices();
            self.print_notices(piece.sql.start, notices);
            let place = || self.script.place(piece.sql.start);
            match result {
                Ok(()) => {}
                Err(Halt::Sql(error)) => return Err(self.script.blame(&piece.sql, &error)),
                Err(Halt::Signal) if self.is_following => return Ok(()),
                Err(Halt::Signal) => {
                    return Err(Failure::interrupted(format!("{}: interrupted", place())));
                }
                Err(Halt::Output(cause))
                    if self.is_following && cause.kind() == io::ErrorKind::BrokenPipe =>
                {
                    return Ok(());
                }
                Err(Halt::Output(cause)) => {
                    return Err(Failure::new(format!("{}: cannot print: {cause}", place())));
                }
            }
        }
        if self.session.status() != TransactionStatus::Idle {
            return Err(Failure::new(format!(
                "{}: this transaction has no COMMIT, so its writes were discarded",
                self.script.place(transaction_start)
            )));
        }
        if !self.is_attended {
            return Ok(());
        }
        let finishing = async {
            self.catch_up(self.script.text.trim_end().len()).await?;
            self.progress.set(Activity::Delivering);
            self.database.drain().await
        };
        match stop.run_until_cancelled(finishing).await {
            Some(finished) => Ok(finished?),
            None => {
                Err(Failure::interrupted("interrupted before all rows were read and delivered"))
            }
        }
    }

    async fn statement(
        &mut self,
        piece: &Piece,
        statement: Statement,
        out: &mut impl Write,
    ) -> Result<(), Halt> {
        if self.is_attended && statement.is_query() {
            self.catch_up(piece.sql.start).await?;
        }
        let tag = match self.session.run_last(statement).await? {
            Outcome::Done(tag) => Some(tag),
            Outcome::CopyIn { .. } => Some(self.copy_in(piece).await?),
            Outcome::Rows(rows) => self.print_rows(rows, out).await.map(|()| None)?,
            Outcome::CopyOut(copy) => self.copy_out(copy, out).await.map(|()| None)?,
            _ => return Err(Error::unsupported("this statement cannot run in a script").into()),
        };
        self.session.sync().await?;
        let tag = tag.filter(|_| self.format == Format::Table);
        Ok(tag.map_or(Ok(()), |tag| writeln!(out, "{tag}"))?)
    }

    /// Lets the sources read what is there, for the statement at `offset`.
    async fn catch_up(&self, offset: usize) -> Result<(), Error> {
        self.progress.set(Activity::Reading);
        self.print_notices(offset, self.database.catch_up().await?);
        self.progress.set(Activity::Running);
        Ok(())
    }

    async fn print_rows(&mut self, mut rows: Rows, out: &mut impl Write) -> Result<(), Halt> {
        self.follow(rows.is_endless())?;
        let mut printer = Printer::new(self.format, rows.schema(), self.session.time_zone())?;
        while let Some(batch) = rows.next().await? {
            printer.push(&batch)?;
            if self.is_following || printer.is_full() {
                self.progress.set(Activity::Hidden);
                printer.print(out)?;
                out.flush()?;
            }
        }
        self.progress.set(Activity::Hidden);
        Ok(printer.finish(out)?)
    }

    async fn copy_out(&mut self, mut copy: CopyOut, out: &mut impl Write) -> Result<(), Halt> {
        self.follow(copy.is_endless())?;
        while let Some(lines) = copy.next().await? {
            self.progress.set(Activity::Hidden);
            out.write_all(lines.as_bytes())?;
            out.flush()?;
        }
        Ok(())
    }

    fn follow(&mut self, is_endless: bool) -> Result<(), Error> {
        if is_endless && !self.is_attended {
            return Err(Error::unsupported(
                "SUBSCRIBE never ends, so the server would never start",
            ));
        }
        if is_endless {
            self.progress.set(Activity::Hidden);
        }
        self.is_following = is_endless;
        Ok(())
    }

    async fn copy_in(&mut self, piece: &Piece) -> Result<Tag, Error> {
        if let Some(lines) = piece.data.clone() {
            return copy::inline(&self.script.text[lines], &mut self.session, &self.progress).await;
        }
        // A service's standard input is empty, which would pass for a COPY of no rows.
        if !self.is_attended || std::mem::replace(&mut self.stdin_is_used, true) {
            return Err(Error::new(SqlState::BAD_COPY_FILE_FORMAT, "this COPY has no data")
                .with_hint(INLINE_DATA));
        }
        copy::standard_input(&mut self.session, &self.progress).await
    }

    /// Prints `notices` as those of the line that holds `offset`.
    fn print_notices(&self, offset: usize, notices: Vec<Notice>) {
        for notice in notices {
            let (place, severity) = (self.script.place(offset), notice.severity);
            let hint = notice.hint.map(|hint| format!("\nHINT: {hint}")).unwrap_or_default();
            logging::notice(severity, format!("{place}: {severity}: {}{hint}", notice.message));
        }
    }
}

const INLINE_DATA: &str =
    "Put the rows of a COPY after it, and end them with a line holding only \\.";

/// Adds a hint to a syntax error whose likely cause is that the text is not SQL at all.
fn explain(error: Error, sql: &str, follows_copy: bool) -> Error {
    if follows_copy {
        error.with_hint(INLINE_DATA)
    } else if sql.starts_with('\\') {
        error.with_hint(
            "Backslash commands are psql's. Run this script with psql -f against a server.",
        )
    } else {
        error
    }
}

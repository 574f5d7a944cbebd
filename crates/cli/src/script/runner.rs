//! Runs a script's statements one by one, each committed as psql would have it.
//!
//! The whole script is parsed first, so a syntax error anywhere means that nothing has run. With no
//! server to carry on afterwards, a query first lets the sources read what is there, and the script
//! ends only when the sinks have delivered it.

use std::io::{self, IsTerminal, Write};

use freshet_engine::{
    CopyOut, Database, Error, Notice, Outcome, Rows, Session, SqlState, Statement, Tag,
    TransactionStatus,
};
use tokio::io::AsyncReadExt;
use tokio_util::sync::CancellationToken;

use super::Script;
use super::split::{Piece, split};
use crate::failure::Failure;
use crate::table::Table;

/// How much COPY data goes to the session at a time.
const COPY_BYTES: usize = 256 << 10;

/// A parsed script and the session it will run in.
pub struct Runner<'a> {
    script: &'a Script,
    database: &'a Database,
    session: Session,
    statements: Vec<(Piece, Statement)>,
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
            is_attended: true,
            is_following: false,
            stdin_is_used,
        })
    }

    /// Runs the script and discards its results.
    pub async fn silently(mut self, stop: &CancellationToken) -> Result<(), Failure> {
        self.is_attended = false;
        self.printing(&mut io::sink(), stop).await
    }

    /// Runs the script and prints its results and command tags to `out`.
    pub async fn printing(
        mut self,
        out: &mut impl Write,
        stop: &CancellationToken,
    ) -> Result<(), Failure> {
        let mut transaction_start = 0;
        for (piece, statement) in std::mem::take(&mut self.statements) {
            if self.session.status() == TransactionStatus::Idle {
                transaction_start = piece.sql.start;
            }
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
            self.print_notices(self.script.text.trim_end().len(), self.database.catch_up().await?);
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
            self.print_notices(piece.sql.start, self.database.catch_up().await?);
        }
        let tag = match self.session.run_last(statement).await? {
            Outcome::Done(tag) => Some(tag),
            Outcome::CopyIn { .. } => Some(self.copy_in(piece).await?),
            Outcome::Rows(rows) => self.print_rows(rows, out).await.map(|()| None)?,
            Outcome::CopyOut(copy) => self.copy_out(copy, out).await.map(|()| None)?,
            _ => return Err(Error::unsupported("this statement cannot run in a script").into()),
        };
        self.session.sync().await?;
        Ok(tag.map_or(Ok(()), |tag| writeln!(out, "{tag}"))?)
    }

    async fn print_rows(&mut self, mut rows: Rows, out: &mut impl Write) -> Result<(), Halt> {
        self.follow(rows.is_endless())?;
        let mut table = Table::new(&rows.schema(), self.session.time_zone())?;
        while let Some(batch) = rows.next().await? {
            table.push(&batch)?;
            if self.is_following || table.is_full() {
                table.print(out)?;
                out.flush()?;
            }
        }
        Ok(table.finish(out)?)
    }

    async fn copy_out(&mut self, mut copy: CopyOut, out: &mut impl Write) -> Result<(), Halt> {
        self.follow(copy.is_endless())?;
        while let Some(lines) = copy.next().await? {
            lines.iter().try_for_each(|line| out.write_all(line))?;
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
        self.is_following = is_endless;
        Ok(())
    }

    async fn copy_in(&mut self, piece: &Piece) -> Result<Tag, Error> {
        match piece.data.clone() {
            Some(lines) => {
                for chunk in self.script.text[lines].as_bytes().chunks(COPY_BYTES) {
                    self.session.copy_data(chunk).await?;
                }
            }
            None => self.copy_stdin().await?,
        }
        self.session.copy_done().await
    }

    async fn copy_stdin(&mut self) -> Result<(), Error> {
        // A service's standard input is empty, which would pass for a COPY of no rows.
        if !self.is_attended || std::mem::replace(&mut self.stdin_is_used, true) {
            return Err(Error::new(SqlState::BAD_COPY_FILE_FORMAT, "this COPY has no data")
                .with_hint(INLINE_DATA));
        }
        if io::stdin().is_terminal() {
            let _ = writeln!(io::stderr(), "Type the rows to copy, then Ctrl-D.");
        }
        let (mut stdin, mut chunk) = (tokio::io::stdin(), vec![0; COPY_BYTES]);
        loop {
            match stdin.read(&mut chunk).await? {
                0 => return Ok(()),
                read => self.session.copy_data(&chunk[..read]).await?,
            }
        }
    }

    /// Prints `notices` as those of the line that holds `offset`.
    fn print_notices(&self, offset: usize, notices: Vec<Notice>) {
        for notice in notices {
            let (place, severity) = (self.script.place(offset), notice.severity);
            let hint = notice.hint.map(|hint| format!("\nHINT: {hint}")).unwrap_or_default();
            let _ = writeln!(io::stderr(), "{place}: {severity}: {}{hint}", notice.message);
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

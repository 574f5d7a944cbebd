//! The data of `COPY … FROM STDIN`: lines of the script, or else standard input.

use std::fs::File;
use std::io::{IsTerminal, stdin};
use std::os::fd::AsFd;

use freshet_engine::{Result, Session, Severity, Tag};
use tokio::io::{AsyncRead, AsyncReadExt};

use super::progress::{Activity, Progress};
use crate::logging;

/// How much goes to the session at a time.
const CHUNK_BYTES: usize = 256 << 10;

/// Finishes the session's COPY with `lines`.
pub async fn inline(lines: &str, session: &mut Session, progress: &Progress) -> Result<Tag> {
    let total = Some(lines.len() as u64);
    feed(lines.as_bytes(), session, |done| progress.set(Activity::Copying { done, total })).await
}

/// Finishes the session's COPY with all of standard input.
pub async fn standard_input(session: &mut Session, progress: &Progress) -> Result<Tag> {
    if stdin().is_terminal() {
        progress.set(Activity::Hidden);
        logging::notice(Severity::Notice, "Type the rows to copy, then Ctrl-D.");
        return feed(tokio::io::stdin(), session, drop).await;
    }
    let file = stdin().as_fd().try_clone_to_owned().and_then(|fd| File::from(fd).metadata());
    let total = file.ok().filter(|file| file.is_file()).map(|file| file.len());
    feed(tokio::io::stdin(), session, |done| progress.set(Activity::Copying { done, total })).await
}

async fn feed(
    mut data: impl AsyncRead + Unpin,
    session: &mut Session,
    report: impl Fn(u64),
) -> Result<Tag> {
    let (mut chunk, mut done) = (vec![0; CHUNK_BYTES], 0);
    loop {
        report(done);
        let read = data.read(&mut chunk).await?;
        if read == 0 {
            return session.copy_done().await;
        }
        session.copy_data(&chunk[..read]).await?;
        done += read as u64;
    }
}

//! The simple protocol: a string of statements in, their results in text out.

use freshet_types::Result;
use pgwire::messages::response::EmptyQueryResponse;

use super::Connection;
use super::results::Answer;
use crate::failure::Step;
use crate::protocol::Formats;

impl Connection<'_> {
    /// Runs the statements of `script` up to the first that fails.
    pub(super) async fn simple_query(&mut self, script: Result<String>) -> Step {
        self.statements.remove(&None);
        self.portals.remove(&None);
        let script = script?;
        self.session.note_query(&script);
        let statements = self.session.parse(&script)?;
        // It may be large, and the statements have what they need of it.
        drop(script);
        if statements.is_empty() {
            self.session.sync().await?;
            return self.client.outbox.send(EmptyQueryResponse::new());
        }
        let mut statements = statements.into_iter().peekable();
        while let Some(statement) = statements.next() {
            let last = statements.peek().is_none();
            self.share_portal(statement.cursor()).await?;
            let running = async {
                match last {
                    true => self.session.run_last(statement).await,
                    false => self.session.run(statement).await,
                }
            };
            let outcome = self.client.interruptible_until_commit(&self.probe, running).await?;
            let tag = match self.answer(outcome).await? {
                Answer::Complete(tag) => tag,
                Answer::Rows(mut cursor) => {
                    let text = Formats::default();
                    self.client.outbox.describe(&cursor.schema(), &text)?;
                    let sent = self.send_rows(&mut cursor, &text, u64::MAX).await?;
                    cursor.tag(sent)
                }
            };
            self.complete(&tag, last).await?;
            self.client.flush_if_full().await?;
        }
        Ok(())
    }
}

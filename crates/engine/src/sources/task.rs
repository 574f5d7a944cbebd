//! The handle of a source's task: pausing, resuming and ending it.

use std::sync::Arc;

use freshet_sql::Relation;
use tokio::sync::{mpsc, oneshot};
use tokio::task::JoinHandle;

use super::pump::Pump;

/// Dropping it closes the source as [`Task::close`] does.
pub(super) struct Task {
    /// The statement that defined the relation when the task started.
    pub text: Arc<str>,
    /// `None` if there was nothing to run.
    running: Option<(mpsc::Sender<SetPaused>, JoinHandle<()>)>,
    paused: bool,
}

/// The task has ended, and cannot resume.
pub(super) struct Ended;

pub(super) struct SetPaused {
    pub paused: bool,
    pub done: oneshot::Sender<()>,
}

impl Task {
    pub fn start(relation: &Relation, pump: Option<Pump>) -> Self {
        let paused = relation.is_paused();
        let running = pump.map(|pump| {
            let (commands, inbox) = mpsc::channel(1);
            (commands, tokio::spawn(pump.run(paused, inbox)))
        });
        Self { text: relation.text.clone(), running, paused }
    }

    /// Pauses or resumes, if that is a change, and waits until it has taken effect.
    pub async fn set_paused(&mut self, paused: bool) -> Result<(), Ended> {
        if std::mem::replace(&mut self.paused, paused) == paused {
            return Ok(());
        }
        let (done, answer) = oneshot::channel();
        let obeyed = match &self.running {
            Some((commands, _)) => {
                commands.send(SetPaused { paused, done }).await.is_ok() && answer.await.is_ok()
            }
            None => false,
        };
        if obeyed || paused { Ok(()) } else { Err(Ended) }
    }

    /// Commits what has been read, and ends.
    pub async fn close(self) {
        if let Some((commands, handle)) = self.running {
            drop(commands);
            handle.await.ok();
        }
    }

    /// Ends at once. The source is gone when this returns.
    pub async fn abort(self) {
        if let Some((_commands, handle)) = self.running {
            handle.abort();
            handle.await.ok();
        }
    }
}

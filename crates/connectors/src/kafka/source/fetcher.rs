//! The thread of a source. It reads a round when asked for one, and ends at the first fault.

use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::time::{Duration, Instant};

use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};

use super::Settings;
use super::position::Position;
use super::reader::{Reader, Run};
use crate::Fault;
use crate::kafka::client::{spawn, thread_lost};

/// How many rounds may be waiting to be decoded.
const MAX_ROUNDS_AHEAD: usize = 2;

/// How often the consumer group is told of the position.
const REPORT_INTERVAL: Duration = Duration::from_secs(1);

type Round = Result<Vec<Run>, Fault>;

enum Command {
    /// A round was taken, so there is room for another.
    Taken,
    Announce,
    Report(Position),
}

/// The handle of the thread.
pub(super) struct Fetcher {
    commands: Sender<Command>,
    rounds: UnboundedReceiver<Round>,
}

impl Fetcher {
    pub(super) fn start(settings: Arc<Settings>, last: Option<Position>) -> Result<Self, Fault> {
        let (commands, inbox) = mpsc::channel();
        let (outbox, rounds) = unbounded_channel();
        spawn("kafka-source", move || match Reader::open(&settings, last.as_ref()) {
            Ok(reader) => serve(reader, &inbox, &outbox),
            Err(fault) => drop(outbox.send(Err(fault))),
        })?;
        Ok(Self { commands, rounds })
    }

    /// Cancel-safe.
    pub(super) async fn next(&mut self) -> Round {
        let round = self.rounds.recv().await.unwrap_or_else(|| Err(thread_lost()));
        self.tell(Command::Taken);
        round
    }

    /// See [`Reader::announce`].
    pub(super) fn announce(&self) {
        self.tell(Command::Announce);
    }

    /// See [`Reader::report`].
    pub(super) fn report(&self, position: Position) {
        self.tell(Command::Report(position));
    }

    fn tell(&self, command: Command) {
        // A thread that has ended has left its reason in `rounds`.
        self.commands.send(command).ok();
    }
}

fn serve(mut reader: Reader, inbox: &Receiver<Command>, outbox: &UnboundedSender<Round>) {
    let mut room = MAX_ROUNDS_AHEAD;
    let (mut unreported, mut reported) = (None, Instant::now());
    loop {
        if let Some(position) = unreported.take_if(|_| reported.elapsed() >= REPORT_INTERVAL) {
            reader.report(&position);
            reported = Instant::now();
        }
        match inbox.recv_timeout(if room > 0 { Duration::ZERO } else { REPORT_INTERVAL }) {
            Ok(Command::Taken) => room += 1,
            Ok(Command::Announce) => reader.announce(),
            Ok(Command::Report(position)) => unreported = Some(position),
            Err(RecvTimeoutError::Disconnected) => return,
            Err(RecvTimeoutError::Timeout) if room == 0 => {}
            Err(RecvTimeoutError::Timeout) => match reader.round() {
                Ok(runs) if runs.is_empty() => {}
                Ok(runs) => {
                    room -= 1;
                    outbox.send(Ok(runs)).ok();
                }
                Err(fault) => return drop(outbox.send(Err(fault))),
            },
        }
    }
}

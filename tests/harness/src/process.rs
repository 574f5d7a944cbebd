//! Another system's server as a child process, on a port that it keeps through restarts.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use crate::{eventually, eventually_some, free_port, signal};

/// A port that was free may be taken before the server binds it, so it gets this many tries.
const LAUNCHES: usize = 3;

/// Dropping it ends the server.
pub(crate) struct Process {
    command: Command,
    child: Option<Child>,
    log: PathBuf,
    program: Program,
    port: u16,
}

/// How to tell that a server is up, and how to make it crash.
#[derive(Clone, Copy)]
pub(crate) struct Program {
    /// What it logs once it takes connections. Whatever answers on the port may be another test's.
    pub(crate) ready: &'static str,
    /// The signal that ends it at once, with any processes of its own.
    pub(crate) fatal_signal: &'static str,
}

impl Process {
    /// Runs the `command` for a free port, with a log in `home`, and returns once it is ready.
    pub(crate) fn start(
        program: Program,
        home: &Path,
        command: impl Fn(u16) -> Command,
    ) -> Process {
        let log = home.join("log");
        for _ in 0..LAUNCHES {
            let (port, log) = (free_port(), log.clone());
            let mut process = Process { command: command(port), child: None, log, program, port };
            if process.launch() {
                return process;
            }
        }
        panic!("the server did not start:\n{}", fs::read_to_string(log).unwrap_or_default());
    }

    pub(crate) fn port(&self) -> u16 {
        self.port
    }

    pub(crate) fn pid(&self) -> u32 {
        self.child.as_ref().expect("the server is running").id()
    }

    pub(crate) fn kill(&mut self) {
        let Some(mut child) = self.child.take() else { return };
        if matches!(child.try_wait(), Ok(None)) {
            signal(child.id(), self.program.fatal_signal);
            child.wait().ok();
        }
    }

    /// Kills the server if it runs, and starts it again.
    pub(crate) fn restart(&mut self) {
        self.kill();
        // For a moment, the port may be the near end of somebody's connection.
        eventually(|| self.launch());
    }

    fn launch(&mut self) -> bool {
        let log = File::create(&self.log).expect("a log file");
        let command = self.command.stdin(Stdio::null());
        command.stdout(log.try_clone().expect("a log file")).stderr(log);
        let child = command.spawn().unwrap_or_else(|error| missing(command, &error));
        let child = self.child.insert(child);
        eventually_some(|| match child.try_wait() {
            Ok(None) => fs::read_to_string(&self.log).ok()?.find(self.program.ready).map(|_| true),
            _ => Some(false),
        })
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.kill();
    }
}

/// What a command prints. It must succeed.
#[track_caller]
pub(crate) fn output(command: &mut Command) -> String {
    let output = command.output().unwrap_or_else(|error| missing(command, &error));
    let complaint = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{command:?} failed: {complaint}");
    String::from_utf8_lossy(&output.stdout).into_owned()
}

fn missing(command: &Command, error: &std::io::Error) -> ! {
    panic!("cannot run {}: {error}; run `make packages`", command.get_program().display())
}

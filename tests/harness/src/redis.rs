//! A real Redis server, and its command-line client.

use std::process::Command;

use tempfile::TempDir;

use crate::process::{Process, Program, output};

const PROGRAM: Program = Program { ready: "Ready to accept connections", fatal_signal: "KILL" };

/// A new server on a free loopback port. It saves only when told to. Dropping it stops the server.
pub struct Redis {
    process: Process,
    _directory: TempDir,
}

impl Redis {
    /// Starts a server, and returns once it accepts connections.
    pub fn start() -> Redis {
        Redis::start_with(&[])
    }

    /// Starts a server with more flags, such as `--appendonly yes`.
    pub fn start_with(flags: &[&str]) -> Redis {
        let directory = tempfile::tempdir().expect("a temporary directory");
        let process = Process::start(PROGRAM, directory.path(), |port| {
            let mut command = Command::new("redis-server");
            command.args(["--bind", "127.0.0.1", "--save", "", "--port", &port.to_string()]);
            command.args(flags).current_dir(directory.path());
            command
        });
        Redis { process, _directory: directory }
    }

    /// The URL of its first database.
    pub fn url(&self) -> String {
        format!("redis://127.0.0.1:{}", self.process.port())
    }

    /// The id of the running process.
    pub fn pid(&self) -> u32 {
        self.process.pid()
    }

    /// Runs a command whose words are split at spaces, and returns the strings of its answer.
    #[track_caller]
    pub fn run(&self, command: &str) -> Vec<String> {
        let mut client = Command::new("redis-cli");
        client.args(["-e", "--raw", "-h", "127.0.0.1", "-p", &self.process.port().to_string()]);
        let printed = output(client.args(command.split(' ')));
        printed.lines().filter(|line| !line.is_empty()).map(str::to_owned).collect()
    }

    /// The members of a set, sorted.
    #[track_caller]
    pub fn members(&self, key: &str) -> Vec<String> {
        let mut members = self.run(&format!("SMEMBERS {key}"));
        members.sort();
        members
    }

    /// Each field of a hash and its value, joined by `|`, sorted.
    #[track_caller]
    pub fn fields(&self, key: &str) -> Vec<String> {
        let strings = self.run(&format!("HGETALL {key}"));
        let mut fields: Vec<_> = strings.chunks(2).map(|pair| pair.join("|")).collect();
        fields.sort();
        fields
    }

    /// Ends the server with SIGKILL.
    pub fn kill(&mut self) {
        self.process.kill();
    }

    /// Kills the server if it runs, and starts it again on the same port with what it last saved.
    pub fn restart(&mut self) {
        self.process.restart();
    }
}

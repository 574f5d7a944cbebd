//! Runs `freshet` in a scratch directory, and watches what it prints.

use std::fs::{self, File};
use std::io::{Read, Seek, Write};
use std::path::PathBuf;
use std::process::{Child, Command};

use freshet_harness::{Connection, eventually_some, signal};
use tempfile::{NamedTempFile, TempDir};

/// A working directory, with a `tmp` of its own.
pub struct Shell(TempDir);

/// A command that may still be running. Dropping it kills it.
pub struct Running {
    child: Child,
    stdout: NamedTempFile,
    stderr: NamedTempFile,
}

/// A command that has ended.
#[derive(Debug)]
pub struct Ended {
    pub status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Shell {
    pub fn new() -> Shell {
        let shell = Shell(TempDir::new().unwrap());
        fs::create_dir(shell.path("tmp")).unwrap();
        shell
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        let path = self.path(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, contents).unwrap();
    }

    /// The number of entries in a directory.
    pub fn count(&self, directory: &str) -> usize {
        fs::read_dir(self.path(directory)).unwrap().count()
    }

    /// Starts `line`: any `NAME=value` words, then the arguments. Servers get a free port.
    pub fn start(&self, line: &str) -> Running {
        self.start_with_input(line, "")
    }

    pub fn start_with_input(&self, line: &str, input: &str) -> Running {
        let mut command = self.command(crate::FRESHET);
        for word in line.split_whitespace() {
            match word.split_once('=') {
                Some((name, value)) => command.env(name, value),
                None => command.arg(word),
            };
        }
        Self::spawn(command, input)
    }

    /// Starts `freshet` with the rest of a shell's `line` on a terminal. All that the terminal is
    /// sent counts as standard output.
    pub fn start_on_terminal(&self, line: &str) -> Running {
        let mut command = self.command("script");
        command.env("FRESHET", crate::FRESHET).env("TERM", "xterm");
        command.args(["-qefc", &format!("exec \"$FRESHET\" {line}"), "/dev/null"]);
        Self::spawn(command, "")
    }

    fn command(&self, program: &str) -> Command {
        let mut command = Command::new(program);
        command.current_dir(self.path("")).env_clear().env("TMPDIR", self.path("tmp"));
        command.env("FRESHET_LISTEN", "127.0.0.1:0").env("FRESHET_HTTP", "127.0.0.1:0");
        command
    }

    fn spawn(mut command: Command, input: &str) -> Running {
        let mut stdin = tempfile::tempfile().unwrap();
        stdin.write_all(input.as_bytes()).unwrap();
        stdin.rewind().unwrap();
        let (stdout, stderr) = (NamedTempFile::new().unwrap(), NamedTempFile::new().unwrap());
        command.stdin(stdin).stdout(stdout.reopen().unwrap()).stderr(stderr.reopen().unwrap());
        Running { child: command.spawn().unwrap(), stdout, stderr }
    }

    pub fn run(&self, line: &str) -> Ended {
        self.start(line).wait()
    }

    /// Runs `script` as the file `s.sql`.
    pub fn script(&self, script: impl AsRef<[u8]>) -> Ended {
        self.write("s.sql", script);
        self.run("run s.sql")
    }
}

impl Running {
    /// Waits until either output holds `text` and a line end after it, and returns what is between.
    #[track_caller]
    pub fn wait_for(&mut self, text: &str) -> String {
        self.watch(text, |output| {
            let (rest, _) = output.split_once(text)?.1.split_once('\n')?;
            Some(rest.trim_end_matches('\r').to_owned())
        })
    }

    /// Waits until `find` finds `what` in the two outputs.
    #[track_caller]
    pub fn watch<T>(&mut self, what: &str, find: impl Fn(&str) -> Option<T>) -> T {
        eventually_some(|| {
            let status = self.child.try_wait().unwrap();
            let output = contents(&self.stdout) + &contents(&self.stderr);
            let found = find(&output);
            assert!(found.is_some() || status.is_none(), "ended without {what:?}:\n{output}");
            found
        })
    }

    #[track_caller]
    pub fn port(&mut self) -> u16 {
        self.wait_for("listening on 127.0.0.1:").parse().unwrap()
    }

    #[track_caller]
    pub fn connect(&mut self) -> Connection {
        Connection::open(self.port()).unwrap()
    }

    pub fn pid(&self) -> u32 {
        self.child.id()
    }

    /// Sends the signal of this name, and waits for the end.
    pub fn stop(self, name: &str) -> Ended {
        signal(self.child.id(), name);
        self.wait()
    }

    pub fn wait(mut self) -> Ended {
        let status = eventually_some(|| self.child.try_wait().unwrap()).code();
        Ended { status, stdout: contents(&self.stdout), stderr: contents(&self.stderr) }
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.child.kill().ok();
        self.child.wait().ok();
    }
}

impl Ended {
    /// The standard output of a command that succeeded.
    #[track_caller]
    pub fn succeeded(&self) -> &str {
        assert_eq!(self.status, Some(0), "{self:?}");
        &self.stdout
    }

    /// Checks that the command failed, saying `text`.
    #[track_caller]
    pub fn failed(&self, text: &str) -> &Self {
        assert!(matches!(self.status, Some(1 | 2)) && self.stderr.contains(text), "{self:?}");
        self
    }

    /// Checks that the command failed with one line, which says `text`.
    #[track_caller]
    pub fn refused(&self, text: &str) {
        assert_eq!(self.failed(text).stderr.lines().count(), 1, "{self:?}");
    }
}

fn contents(file: &NamedTempFile) -> String {
    let mut bytes = Vec::new();
    File::open(file).unwrap().read_to_end(&mut bytes).unwrap();
    String::from_utf8_lossy(&bytes).into_owned()
}

//! A program that is typed into, a few lines at a time.

use std::io::{self, BufRead, BufReader, Write};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{self, Receiver};
use std::thread;

use freshet_harness::{DEADLINE, signal};

/// Printed on request after each input, to tell where its output ends.
const DONE: &str = "end-of-the-example";

/// Dropping it ends the program.
pub struct Terminal {
    child: Child,
    /// Standard output and standard error, as one.
    lines: Receiver<String>,
    /// The command that prints its argument.
    echo: &'static str,
}

impl Terminal {
    pub fn psql(command: Command) -> Terminal {
        // These send a statement that lacks its semicolon or a parenthesis, and else do nothing.
        Terminal::open(command, ";\n\\g\n\\echo")
    }

    /// A shell that stops at a command that fails, and takes its background jobs with it.
    pub fn shell(bash: Command) -> Terminal {
        let mut shell = Terminal::open(bash, "echo");
        shell.enter("set -e -o pipefail; trap 'jobs -p | xargs -r kill -9' EXIT", "the shell");
        shell
    }

    fn open(mut command: Command, echo: &'static str) -> Terminal {
        let (output, writer) = io::pipe().unwrap();
        command.stdin(Stdio::piped()).stdout(writer.try_clone().unwrap()).stderr(writer);
        let child = command.spawn().unwrap_or_else(|error| panic!("{command:?}: {error}"));
        let (sender, lines) = mpsc::channel();
        thread::spawn(move || {
            BufReader::new(output).lines().map_while(Result::ok).try_for_each(|it| sender.send(it))
        });
        Terminal { child, lines, echo }
    }

    /// All that it prints for `input`, which stands at `place`.
    pub fn enter(&mut self, input: &str, place: &str) -> String {
        // If the program has ended, its last words say why.
        writeln!(self.child.stdin.as_mut().unwrap(), "{input}\n{} {DONE}", self.echo).ok();
        let mut printed = String::new();
        loop {
            let Ok(line) = self.lines.recv_timeout(DEADLINE) else {
                panic!("{place}: no prompt after\n{input}\nwhich prints\n{printed}");
            };
            match line.strip_suffix(DONE) {
                Some(unended) => return printed + unended,
                None => printed.extend([&line, "\n"]),
            }
        }
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        signal(self.child.id(), "TERM");
        self.child.wait().ok();
    }
}

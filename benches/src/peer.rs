//! Runs a script of `benches/peers` in a peer's virtual environment, and measures it.
//!
//! The script says when its work starts and stops, so that start-up is left out, and waits at both
//! points to be measured. `benches/peers/protocol.py` is the other end.

use std::ffi::OsStr;
use std::fs;
use std::io::{BufRead, BufReader, Lines, Write};
use std::path::{Path, PathBuf};
use std::process::{Child, ChildStdout, Command, Stdio};

use tempfile::TempDir;

use crate::Result;
use crate::measure::{Meter, Usage};

/// Starts the lines that are meant for this program: a JVM writes to the same pipe.
const PREFIX: &str = "@@ ";

/// How much of its log a failed script's error quotes.
const LOG_LINES: usize = 60;

/// A running script. Dropping it ends the script and removes its temporary files.
pub struct Peer {
    script: String,
    child: Child,
    output: Lines<BufReader<ChildStdout>>,
    scratch: TempDir,
}

impl Peer {
    /// Starts `script` in the `environment` named `duckdb`, `flink` or `spark`.
    pub fn start(
        environment: &str,
        script: &str,
        args: impl IntoIterator<Item = impl AsRef<OsStr>>,
    ) -> Result<Self> {
        let scratch = tempfile::tempdir()?;
        let mut child = Command::new(python(environment)?)
            .arg("-B")
            .arg(checkout().join("benches/peers").join(script))
            .args(args)
            .env("TMPDIR", scratch.path())
            .env("TZ", "UTC")
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(fs::File::create(scratch.path().join("log"))?)
            .spawn()?;
        let output = BufReader::new(child.stdout.take().ok_or("no pipe from the script")?).lines();
        Ok(Self { script: script.to_owned(), child, output, scratch })
    }

    /// Measures the script's next `with timed():` block.
    pub fn measure(&mut self) -> Result<Usage> {
        self.expect("start")?;
        let meter = Meter::start(self.child.id())?;
        self.release()?;
        self.expect("stop")?;
        let usage = meter.stop()?;
        self.release()?;
        Ok(usage)
    }

    /// The next line that the script passes to `tell`.
    pub fn told(&mut self) -> Result<String> {
        for line in &mut self.output {
            if let Some((_, message)) = line?.split_once(PREFIX) {
                return Ok(message.to_owned());
            }
        }
        Err(self.failure().into())
    }

    /// Waits for the script to end, and fails if it did.
    pub fn finish(mut self) -> Result<()> {
        drop(self.child.stdin.take());
        self.output.by_ref().for_each(drop);
        if self.child.wait()?.success() { Ok(()) } else { Err(self.failure().into()) }
    }

    fn expect(&mut self, expected: &str) -> Result<()> {
        match self.told()? {
            message if message == expected => Ok(()),
            message => Err(format!("{} said {message:?}, not {expected:?}", self.script).into()),
        }
    }

    fn release(&mut self) -> Result<()> {
        Ok(self.child.stdin.as_mut().ok_or("no pipe to the script")?.write_all(b"\n")?)
    }

    fn failure(&self) -> String {
        let log = fs::read(self.scratch.path().join("log")).unwrap_or_default();
        let log = String::from_utf8_lossy(&log);
        // A Java stack's frames would crowd out its causes.
        let lines: Vec<_> = log.lines().filter(|line| !line.starts_with("\tat ")).collect();
        let tail = lines[lines.len().saturating_sub(LOG_LINES)..].join("\n");
        format!("{} failed:\n{tail}", self.script)
    }
}

impl Drop for Peer {
    /// A JVM exits by itself once the Python that started it is gone.
    fn drop(&mut self) {
        self.child.kill().ok();
        self.child.wait().ok();
    }
}

/// The name and version of what an environment is for, such as `duckdb 2.0.1`.
pub fn version(environment: &str) -> Result<String> {
    let package = match environment {
        "flink" => "apache-flink",
        "spark" => "pyspark",
        package => package,
    };
    let script =
        format!("import importlib.metadata as m; print('{package}', m.version('{package}'))");
    first_line(Command::new(python(environment)?).args(["-c", &script]))
}

/// The first line that a command prints, such as its version.
pub fn first_line(command: &mut Command) -> Result<String> {
    let output = command.output().map_err(|error| format!("cannot run {command:?}: {error}"))?;
    let text = String::from_utf8_lossy(&output.stdout);
    Ok(text.lines().next().ok_or_else(|| format!("{command:?} printed nothing"))?.to_owned())
}

fn python(environment: &str) -> Result<PathBuf> {
    let python = freshet_harness::tools_folder().join(environment).join("bin/python");
    if !python.exists() {
        return Err(format!("{} is missing: run `make peers`", python.display()).into());
    }
    Ok(python)
}

/// The repository: the current directory if it is one, or else the one that this was built from.
pub fn checkout() -> PathBuf {
    if Path::new("benches/peers").is_dir() {
        PathBuf::new()
    } else {
        Path::new(env!("CARGO_MANIFEST_DIR")).join("..")
    }
}

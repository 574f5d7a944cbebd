//! One `freshet serve` process, with a temporary data directory that outlives its restarts.

use std::collections::BTreeMap;
use std::io::{BufRead, BufReader, Write};
use std::path::{Path, PathBuf};
use std::process::{Child, ChildStderr, Command, ExitStatus, Output, Stdio};
use std::sync::mpsc::{self, Sender};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};

use tempfile::TempDir;

use crate::{Clock, Connection, DEADLINE, Disk, Http, describe, eventually_some};

/// The server's log line that ends with its port.
const READY: &str = "listening on 127.0.0.1:";

/// The line before it, which ends with the port for HTTP unless that is off.
const CONSOLE: &str = "the console is at ";

/// The variable that names a fault point.
const FAULT: &str = "FRESHET_FAULT";

/// How much of the log a failing test prints.
const LOG_LINES_ON_FAILURE: usize = 30;

/// A server on free loopback ports. Dropping it kills the process and removes its data.
pub struct Server {
    binary: PathBuf,
    args: Vec<String>,
    variables: BTreeMap<String, String>,
    directory: TempDir,
    disk: Option<Disk>,
    log: Arc<Mutex<Vec<String>>>,
    process: Option<Process>,
    ports: Ports,
}

#[derive(Clone, Copy, Default)]
struct Ports {
    sql: u16,
    http: Option<u16>,
}

struct Process {
    child: Child,
    log_reader: JoinHandle<()>,
}

impl Server {
    /// Starts `binary` on an empty data directory, and returns once it accepts connections.
    pub fn start(binary: impl AsRef<Path>) -> Server {
        Server::start_with(binary, &[])
    }

    /// Like [`Server::start`], with more arguments for `freshet serve`; restarts keep them.
    pub fn start_with(binary: impl AsRef<Path>, args: &[&str]) -> Server {
        Server::start_in(binary, args, &[])
    }

    /// Like [`Server::start_with`], with these environment variables; restarts keep them.
    pub fn start_in(binary: impl AsRef<Path>, args: &[&str], variables: &[(&str, &str)]) -> Server {
        let mut server = Server::new(binary.as_ref(), args, variables);
        server.launch();
        server
    }

    /// Like [`Server::start_with`], on a [`Disk`] and with a [`Clock`] that fail on demand.
    pub fn start_faulty(binary: impl AsRef<Path>, args: &[&str]) -> Server {
        let mut server = Server::new(binary.as_ref(), args, &[]);
        server.disk = Some(Disk::new(server.directory.path()));
        server.launch();
        server
    }

    fn new(binary: &Path, args: &[&str], variables: &[(&str, &str)]) -> Server {
        Server {
            binary: binary.to_owned(),
            args: args.iter().map(|&arg| arg.to_owned()).collect(),
            variables: variables.iter().map(|&(name, value)| (name.into(), value.into())).collect(),
            directory: tempfile::tempdir().expect("a temporary directory"),
            disk: None,
            log: Arc::default(),
            process: None,
            ports: Ports::default(),
        }
    }

    /// The disk of a server that was started by [`Server::start_faulty`].
    pub fn disk(&self) -> Disk {
        self.disk.clone().expect("the server has a faulty disk")
    }

    /// Its clock.
    pub fn clock(&self) -> Clock {
        self.disk().clock()
    }

    /// Kills the server, and discards what it had not synced: all of that if `seed` is a multiple
    /// of 3, and else a part.
    pub fn cut_power(&mut self, seed: u64) {
        self.kill();
        self.disk().cut_power(seed);
    }

    /// Whether the process is there.
    pub fn is_running(&mut self) -> bool {
        self.process.as_mut().is_some_and(|it| matches!(it.child.try_wait(), Ok(None)))
    }

    /// Sets or removes an environment variable, from the next start on.
    pub fn set_variable(&mut self, name: &str, value: Option<&str>) {
        match value {
            Some(value) => self.variables.insert(name.to_owned(), value.to_owned()),
            None => self.variables.remove(name),
        };
    }

    /// The port of the latest start. Every start picks a new one.
    pub fn port(&self) -> u16 {
        self.ports.sql
    }

    /// Likewise, its port for HTTP.
    pub fn http_port(&self) -> u16 {
        self.ports.http.expect("the server speaks HTTP")
    }

    /// A client of that port.
    pub fn http(&self) -> Http {
        Http::new(self.http_port())
    }

    /// The id of the running process.
    pub fn pid(&self) -> u32 {
        self.process.as_ref().expect("the server is running").child.id()
    }

    /// The data directory.
    pub fn data_dir(&self) -> PathBuf {
        self.directory.path().join("data")
    }

    /// All that the server has logged so far, over all its starts.
    pub fn log(&self) -> String {
        self.log.lock().expect("the log").join("\n")
    }

    /// Opens a connection.
    #[track_caller]
    pub fn connect(&self) -> Connection {
        match Connection::open(self.port()) {
            Ok(connection) => connection,
            Err(error) => panic!("cannot connect: {}", describe(&error)),
        }
    }

    /// A `psql` command aimed at this server, which reads no start-up file.
    pub fn psql_command(&self) -> Command {
        let mut command = Command::new("psql");
        command.args(["-X", "-h", "127.0.0.1", "-U", "freshet", "-d", "freshet", "-p"]);
        command.arg(self.port().to_string()).env_remove("PGTZ").env_remove("PGOPTIONS");
        command
    }

    /// Runs `psql` with `args` to its end, with `input` on its standard input.
    pub fn psql(&self, args: &[&str], input: &str) -> Output {
        let mut command = self.psql_command();
        command.args(args).stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut child = command.spawn().expect("psql is installed");
        let mut stdin = child.stdin.take().expect("a piped stdin");
        thread::scope(|scope| {
            // psql may stop before it has read everything; its output then says why.
            scope.spawn(move || stdin.write_all(input.as_bytes()).ok());
            child.wait_with_output().expect("psql's output")
        })
    }

    /// Ends the server with SIGKILL, if it is running.
    pub fn kill(&mut self) {
        if let Some(mut process) = self.process.take() {
            // These fail only if the process is already gone, which is the aim.
            let mut end = || drop((process.child.kill(), process.child.wait()));
            match &self.disk {
                Some(disk) => disk.between_operations(end),
                None => end(),
            }
            process.log_reader.join().ok();
        }
    }

    /// Asks the server to stop with SIGTERM, and waits until it has.
    pub fn stop(&mut self) -> ExitStatus {
        signal(self.pid(), "TERM");
        self.wait()
    }

    /// Waits for the server to exit.
    pub fn wait(&mut self) -> ExitStatus {
        let child = &mut self.process.as_mut().expect("the server is running").child;
        let status = eventually_some(|| child.try_wait().expect("the server's status"));
        self.kill();
        status
    }

    /// Starts the server again on the same data. One that is still running must first stop cleanly.
    pub fn restart(&mut self) {
        if self.process.is_some() {
            let status = self.stop();
            assert!(status.success(), "the server did not stop cleanly: {status}");
        }
        self.launch();
    }

    /// Kills the server, starts it again, and says whether it got as far as listening.
    pub fn try_restart(&mut self) -> bool {
        self.kill();
        let listens = self.try_launch();
        if !listens {
            self.kill();
        }
        listens
    }

    /// Kills the server with SIGKILL and starts it again on the same data.
    pub fn crash_and_restart(&mut self) {
        self.kill();
        self.launch();
    }

    /// Kills the server and starts it so that it aborts at a fault point, such as
    /// `sink-after-stage:2`. Only this start is affected. Returns whether the server got as far as
    /// listening; either way, [`Server::wait`] waits for the abort.
    pub fn restart_with_fault(&mut self, fault: &str) -> bool {
        self.kill();
        self.set_variable(FAULT, Some(fault));
        let listens = self.try_launch();
        self.set_variable(FAULT, None);
        listens
    }

    fn launch(&mut self) {
        assert!(self.try_launch(), "the server did not start listening");
    }

    fn try_launch(&mut self) -> bool {
        let mut command = Command::new(&self.binary);
        command.args(["serve", "--listen", "127.0.0.1:0", "--data"]).arg(self.data_dir());
        command.args(&self.args).stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::piped());
        for (name, _) in std::env::vars_os() {
            if name.to_string_lossy().starts_with("FRESHET_") {
                command.env_remove(name);
            }
        }
        self.disk.iter().for_each(|disk| disk.mount(&mut command));
        let mut child = command
            .env("FRESHET_HTTP", "127.0.0.1:0")
            .envs(&self.variables)
            .spawn()
            .unwrap_or_else(|error| panic!("cannot run {}: {error}", self.binary.display()));
        let stderr = child.stderr.take().expect("a piped stderr");
        let (ready, ports) = mpsc::channel();
        let log = Arc::clone(&self.log);
        let log_reader = thread::spawn(move || read_log(stderr, &log, &ready));
        self.process = Some(Process { child, log_reader });
        ports.recv_timeout(DEADLINE).map(|ports| self.ports = ports).is_ok()
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.kill();
        if let (true, Ok(log)) = (thread::panicking(), self.log.lock()) {
            let tail = &log[log.len().saturating_sub(LOG_LINES_ON_FAILURE)..];
            eprintln!("the server's log ends with:\n{}", tail.join("\n"));
        }
    }
}

/// Sends a process the signal of this name, such as `TERM` or `INT`.
pub fn signal(pid: u32, name: &str) {
    // The shell's own `kill` is there even where procps is not installed.
    let status = Command::new("sh").arg("-c").arg(format!("kill -s {name} {pid}")).status();
    assert!(status.is_ok_and(|status| status.success()), "cannot send SIG{name} to {pid}");
}

/// Reads to the end, so that the server never blocks on a full pipe.
fn read_log(stderr: ChildStderr, log: &Mutex<Vec<String>>, ready: &Sender<Ports>) {
    let mut http = None;
    for line in BufReader::new(stderr).split(b'\n').map_while(Result::ok) {
        let line = String::from_utf8_lossy(&line).into_owned();
        let port = |after| line.split_once(after)?.1.rsplit(':').next()?.trim().parse::<u16>().ok();
        let sql = port(READY);
        http = http.or(port(CONSOLE));
        log.lock().expect("the log").push(line);
        if let Some(sql) = sql {
            ready.send(Ports { sql, http }).ok();
        }
    }
}

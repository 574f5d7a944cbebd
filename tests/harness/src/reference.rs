//! A real PostgreSQL server, which tests take their expected answers from and benchmarks race.

use std::fs;
use std::os::unix::fs::{MetadataExt, chown};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use tempfile::TempDir;

use crate::process::{Process, Program, output};
use crate::{Connection, describe};

/// Where Debian keeps each version's programs, off the `PATH`.
const DEBIAN_VERSIONS: &str = "/usr/lib/postgresql";

const SETTINGS: &[&str] =
    &["listen_addresses=127.0.0.1", "unix_socket_directories=", "timezone=UTC"];

/// SIGQUIT is an immediate shutdown, without a checkpoint.
const PROGRAM: Program = Program { ready: "is ready to accept connections", fatal_signal: "QUIT" };

/// A new cluster on a free loopback port. It sorts text by its bytes and is in UTC, as Freshet is.
/// Dropping it stops the server and removes its data.
pub struct Postgres {
    process: Process,
    _directory: TempDir,
}

impl Postgres {
    /// The directory of `initdb` and `postgres`: on the `PATH`, or else Debian's newest.
    pub fn programs() -> Option<PathBuf> {
        let path = std::env::var_os("PATH").unwrap_or_default();
        let versions = fs::read_dir(DEBIAN_VERSIONS).into_iter().flatten().flatten();
        let mut debian: Vec<_> = versions.map(|version| version.path().join("bin")).collect();
        debian.sort();
        let mut places = std::env::split_paths(&path).chain(debian.into_iter().rev());
        places.find(|place| place.join("initdb").is_file() && place.join("postgres").is_file())
    }

    /// Starts a server for small data that need not last, and returns once it accepts connections.
    pub fn start() -> Postgres {
        let programs = Postgres::programs()
            .expect("this test needs PostgreSQL's server: run `make packages`, or install it");
        Postgres::start_with(&programs, &["fsync=off", "jit=off", "autovacuum=off"])
    }

    /// Starts the server in the directory `programs`, with settings such as `work_mem=64MB`.
    pub fn start_with(programs: &Path, settings: &[&str]) -> Postgres {
        let directory = tempfile::tempdir().expect("a temporary directory");
        let home = directory.path();
        // PostgreSQL refuses to run as root.
        let is_root = home.metadata().expect("the directory's owner").uid() == 0;
        let owner = is_root.then(|| (account_id("-u"), account_id("-g")));
        chown(home, owner.map(|(user, _)| user), None).expect("the directory changes hands");
        let command = |program: &str| {
            let mut command = Command::new(programs.join(program));
            command.current_dir(home).args(["-D", "data"]).env("LC_ALL", "C");
            if let Some((user, group)) = owner {
                command.uid(user).gid(group);
            }
            command
        };

        let flags = ["-U", "freshet", "-A", "trust", "-E", "UTF8", "--no-locale", "--no-sync"];
        output(command("initdb").args(flags));
        let process = Process::start(PROGRAM, home, |port| {
            let mut command = command("postgres");
            command.args(["-p", &port.to_string()]);
            command.args(SETTINGS.iter().chain(settings).flat_map(|setting| ["-c", setting]));
            command
        });
        Postgres { process, _directory: directory }
    }

    /// The URL of the database that [`Postgres::connect`] opens.
    pub fn url(&self) -> String {
        format!("postgres://freshet@127.0.0.1:{}/postgres", self.process.port())
    }

    /// The port that it listens on.
    pub fn port(&self) -> u16 {
        self.process.port()
    }

    /// The id of the process that starts all its others.
    pub fn pid(&self) -> u32 {
        self.process.pid()
    }

    /// Ends the server as a crash would.
    pub fn kill(&mut self) {
        self.process.kill();
    }

    /// Kills the server if it runs, and starts it again on the same data and port.
    pub fn restart(&mut self) {
        self.process.restart();
    }

    /// Opens a connection.
    #[track_caller]
    pub fn connect(&self) -> Connection {
        match Connection::open_database(self.process.port(), "postgres") {
            Ok(connection) => connection,
            Err(error) => panic!("cannot connect to PostgreSQL: {}", describe(&error)),
        }
    }
}

/// The user or group id of the account `postgres`.
fn account_id(flag: &str) -> u32 {
    output(Command::new("id").args([flag, "postgres"])).trim().parse().expect("a numeric id")
}

//! A real PostgreSQL server, which tests take their expected answers from and benchmarks race.

use std::fs::{self, File};
use std::net::TcpListener;
use std::os::unix::fs::{MetadataExt, chown};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use tempfile::TempDir;

use crate::{Connection, describe, eventually_some, signal};

/// Where Debian keeps each version's programs, off the `PATH`.
const DEBIAN_VERSIONS: &str = "/usr/lib/postgresql";

const SETTINGS: &[&str] =
    &["listen_addresses=127.0.0.1", "unix_socket_directories=", "timezone=UTC"];

/// A port that was free may be taken before PostgreSQL binds it, so it gets this many tries.
const LAUNCHES: usize = 3;

/// A new cluster on a free loopback port. It sorts text by its bytes and is in UTC, as Freshet is.
/// Dropping it stops the server and removes its data.
pub struct Postgres {
    server: Child,
    port: u16,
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
            command.current_dir(home).args(["-D", "data"]).stdin(Stdio::null());
            if let Some((user, group)) = owner {
                command.uid(user).gid(group);
            }
            command
        };

        let flags = ["-U", "freshet", "-A", "trust", "-E", "UTF8", "--no-locale", "--no-sync"];
        output(command("initdb").args(flags));
        let log = home.join("log");
        for _ in 0..LAUNCHES {
            let port = free_port();
            let mut server = command("postgres")
                .args(["-p", &port.to_string()])
                .args(SETTINGS.iter().chain(settings).flat_map(|setting| ["-c", setting]))
                .stdout(Stdio::null())
                .stderr(File::create(&log).expect("a log file"))
                .spawn()
                .expect("postgres runs");
            if becomes_ready(&mut server, home) {
                return Postgres { server, port, _directory: directory };
            }
            server.wait().ok();
        }
        panic!("PostgreSQL did not start:\n{}", fs::read_to_string(log).unwrap_or_default());
    }

    /// Opens a connection.
    #[track_caller]
    pub fn connect(&self) -> Connection {
        match Connection::open_database(self.port, "postgres") {
            Ok(connection) => connection,
            Err(error) => panic!("cannot connect to PostgreSQL: {}", describe(&error)),
        }
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        if matches!(self.server.try_wait(), Ok(None)) {
            // An immediate shutdown: the data is about to go, so it needs no checkpoint.
            signal(self.server.id(), "QUIT");
            self.server.wait().ok();
        }
    }
}

fn free_port() -> u16 {
    let address = TcpListener::bind("127.0.0.1:0").and_then(|listener| listener.local_addr());
    address.expect("a free port").port()
}

/// Waits until the server is ready or gone. It asks the server's own file, since whatever answers
/// on the port may be another test's server.
fn becomes_ready(server: &mut Child, home: &Path) -> bool {
    eventually_some(|| {
        if !matches!(server.try_wait(), Ok(None)) {
            return Some(false);
        }
        let status = fs::read_to_string(home.join("data/postmaster.pid")).ok()?;
        status.lines().any(|line| line.trim() == "ready").then_some(true)
    })
}

/// The user or group id of the account `postgres`.
fn account_id(flag: &str) -> u32 {
    output(Command::new("id").args([flag, "postgres"])).trim().parse().expect("a numeric id")
}

fn output(command: &mut Command) -> String {
    let output = command.output().unwrap_or_else(|error| panic!("cannot run {command:?}: {error}"));
    let complaint = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{command:?} failed: {complaint}");
    String::from_utf8_lossy(&output.stdout).into_owned()
}

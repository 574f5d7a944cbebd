//! The same job on PostgreSQL, as a batch: `COPY`, then one query that stores the bill.
//!
//! It gets a fresh cluster on loopback, with durability on as in Freshet, and enough memory to
//! join and aggregate without spilling. It does less than Freshet: the bill exists only at the end,
//! and the valid clicks are not stored.

use std::net::TcpListener;
use std::os::unix::fs::{MetadataExt, chown};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use freshet_harness::{eventually_some, signal};
use postgres::{Client, Config, NoTls};
use tempfile::TempDir;

use crate::Result;
use crate::workload::Workload;

const SETTINGS: &[&str] = &[
    "listen_addresses=127.0.0.1",
    "unix_socket_directories=",
    "timezone=UTC",
    "shared_buffers=1GB",
    "work_mem=512MB",
    "max_wal_size=8GB",
];

const SCHEMA: &str = "
    CREATE TABLE clicks (ts TIMESTAMPTZ NOT NULL, name TEXT, ad INT, cost NUMERIC(10,2));
    CREATE TABLE blacklist (name TEXT PRIMARY KEY, blocked BOOLEAN DEFAULT true)";

const QUERY: &str = "
    ANALYZE clicks, blacklist;
    CREATE TABLE billing AS
      SELECT window_start, window_start + INTERVAL '10 seconds' AS window_end, ad, clicks, cost
      FROM (
        SELECT date_bin('10 seconds', ts, TIMESTAMPTZ 'epoch') AS window_start, ad,
               count(*) AS clicks, sum(cost) AS cost
        FROM clicks c LEFT JOIN blacklist b ON c.name = b.name
        WHERE NOT coalesce(b.blocked, false)
        GROUP BY 1, 2
      ) bill";

/// What one run measured.
pub struct Run {
    /// Loading the clicks.
    pub copy: Duration,
    /// Computing and storing the bill.
    pub query: Duration,
}

/// Runs the job once, on a fresh cluster made by the programs in `bin`.
pub fn run(bin: &Path, workload: &Workload) -> Result<Run> {
    let mut cluster = Cluster::start(bin)?;
    let mut client = cluster.connect()?;
    client.batch_execute(SCHEMA)?;
    workload.copy_blacklist(&mut client)?;

    let started = Instant::now();
    workload.copy_clicks(&mut client)?;
    let copy = started.elapsed();
    client.batch_execute(QUERY)?;
    let query = started.elapsed() - copy;

    workload.verify(&mut client)?;
    Ok(Run { copy, query })
}

/// A running PostgreSQL. Dropping it stops the server and removes its data.
struct Cluster {
    server: Child,
    port: u16,
    directory: TempDir,
}

impl Cluster {
    fn start(bin: &Path) -> Result<Self> {
        let directory = tempfile::tempdir()?;
        // PostgreSQL refuses to run as root.
        let is_root = directory.path().metadata()?.uid() == 0;
        let owner = if is_root { Some((postgres_id("-u")?, postgres_id("-g")?)) } else { None };
        chown(directory.path(), owner.map(|(user, _)| user), None)?;
        let command = |program: &str| {
            let mut command = Command::new(bin.join(program));
            command.current_dir(directory.path()).args(["-D", "data"]);
            if let Some((user, group)) = owner {
                command.uid(user).gid(group);
            }
            command
        };

        output(command("initdb").args([
            "-U",
            "postgres",
            "-A",
            "trust",
            "-E",
            "UTF8",
            "--no-locale",
        ]))?;
        let port = TcpListener::bind("127.0.0.1:0")?.local_addr()?.port();
        let server = command("postgres")
            .args(["-p", &port.to_string()])
            .args(SETTINGS.iter().flat_map(|setting| ["-c", setting]))
            .stdout(Stdio::null())
            .stderr(std::fs::File::create(directory.path().join("log"))?)
            .spawn()?;
        Ok(Self { server, port, directory })
    }

    fn connect(&mut self) -> Result<Client> {
        eventually_some(|| {
            if !matches!(self.server.try_wait(), Ok(None)) {
                let log = std::fs::read_to_string(self.directory.path().join("log"));
                return Some(Err(
                    format!("PostgreSQL stopped:\n{}", log.unwrap_or_default()).into()
                ));
            }
            Config::new()
                .host("127.0.0.1")
                .port(self.port)
                .user("postgres")
                .connect(NoTls)
                .ok()
                .map(Ok)
        })
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        if matches!(self.server.try_wait(), Ok(None)) {
            // An immediate shutdown: the data is about to go, so it needs no checkpoint.
            signal(self.server.id(), "QUIT");
            self.server.wait().ok();
        }
    }
}

/// The user or group id of the account `postgres`.
fn postgres_id(flag: &str) -> Result<u32> {
    Ok(output(Command::new("id").args([flag, "postgres"]))?.trim().parse()?)
}

fn output(command: &mut Command) -> Result<String> {
    let output = command.output()?;
    if !output.status.success() {
        return Err(
            format!("{command:?} failed: {}", String::from_utf8_lossy(&output.stderr)).into()
        );
    }
    Ok(String::from_utf8(output.stdout)?)
}

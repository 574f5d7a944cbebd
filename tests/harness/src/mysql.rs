//! A real MariaDB or MySQL server, and its command-line client.

use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use tempfile::TempDir;

use crate::process::{Process, Program, output};

const PROGRAM: Program = Program { ready: "ready for connections", fatal_signal: "KILL" };

/// Where Debian keeps the server, off the `PATH` of all but root.
const DEBIAN_SERVER: &str = "/usr/sbin/mariadbd";

/// For small data that outlives the process, but need not outlive the machine.
const SMALL: &[&str] = &[
    "--innodb-buffer-pool-size=16M",
    "--innodb-log-file-size=8M",
    "--innodb-flush-method=nosync",
    "--innodb-flush-log-at-trx-commit=2",
    "--loose-debug-no-sync",
];

/// MySQL's `root` may at first come through a socket only.
const ROOT_OVER_TCP: &str = "CREATE USER root@'127.0.0.1';
GRANT ALL ON *.* TO root@'127.0.0.1' WITH GRANT OPTION;
";

/// A program of MySQL's own, if `FRESHET_MYSQL` names their folder to test in place of MariaDB.
fn of_mysql(program: &str) -> Option<PathBuf> {
    std::env::var_os("FRESHET_MYSQL").map(|folder| Path::new(&folder).join(program))
}

/// A new server on a free loopback port, with the database `test` and no password for `root`.
/// Dropping it stops the server and removes its data.
pub struct Mysql {
    process: Process,
    _directory: TempDir,
}

impl Mysql {
    /// Starts a server for small data, and returns once it accepts connections.
    pub fn start() -> Mysql {
        Mysql::start_with(SMALL)
    }

    /// Starts a server with flags such as `--innodb-buffer-pool-size=1G`.
    pub fn start_with(flags: &[&str]) -> Mysql {
        let directory = tempfile::tempdir().expect("a temporary directory");
        let home = directory.path();
        let is_root = home.metadata().expect("the directory's owner").uid() == 0;
        let command = |program: &Path| {
            let mut command = Command::new(program);
            command.arg("--no-defaults").args(is_root.then_some("--user=root"));
            command.arg(format!("--datadir={}", home.join("data").display()));
            // A starting server deletes the temporary tables that it finds, whoever made them.
            command.arg(format!("--tmpdir={}", home.display())).arg("--skip-name-resolve");
            command
        };
        let server = if let Some(server) = of_mysql("mysqld") {
            let script = home.join("accounts.sql");
            std::fs::write(&script, ROOT_OVER_TCP).expect("a writable directory");
            let script = format!("--init-file={}", script.display());
            output(command(&server).args(["--initialize-insecure", &script]).args(SMALL));
            server
        } else {
            let accounts = ["--auth-root-authentication-method=normal", "--skip-test-db"];
            output(command("mariadb-install-db".as_ref()).args(accounts).args(SMALL));
            if Path::new(DEBIAN_SERVER).is_file() { DEBIAN_SERVER } else { "mariadbd" }.into()
        };
        let process = Process::start(PROGRAM, home, |port| {
            let mut command = command(&server);
            // MySQL's second protocol would listen on every interface.
            command.arg("--loose-mysqlx=OFF");
            command.args(["--bind-address=127.0.0.1", "--character-set-server=utf8mb4"]);
            command.arg(format!("--socket={}", home.join("socket").display()));
            command.arg(format!("--port={port}")).args(flags);
            command
        });
        let mysql = Mysql { process, _directory: directory };
        output(mysql.client().args(["-e", "CREATE DATABASE test"]));
        mysql
    }

    /// The URL of the database `test`.
    pub fn url(&self) -> String {
        format!("mysql://root@127.0.0.1:{}/test", self.process.port())
    }

    /// The id of the running process.
    pub fn pid(&self) -> u32 {
        self.process.pid()
    }

    /// Runs statements in the database `test`, and returns their rows with values joined by `|`.
    #[track_caller]
    pub fn lines(&self, sql: &str) -> Vec<String> {
        let printed =
            output(self.client().args(["--batch", "--skip-column-names", "test", "-e", sql]));
        printed.lines().map(|line| line.replace('\t', "|")).collect()
    }

    /// Runs statements in the database `test`.
    #[track_caller]
    pub fn run(&self, sql: &str) {
        self.lines(sql);
    }

    /// Ends the server with SIGKILL.
    pub fn kill(&mut self) {
        self.process.kill();
    }

    /// Kills the server if it runs, and starts it again on the same data and port.
    pub fn restart(&mut self) {
        self.process.restart();
    }

    fn client(&self) -> Command {
        let mut command = Command::new(of_mysql("mysql").unwrap_or_else(|| "mariadb".into()));
        command.args(["--no-defaults", "--default-character-set=utf8mb4", "--user=root"]);
        command.args(["--host=127.0.0.1", &format!("--port={}", self.process.port())]);
        command
    }
}

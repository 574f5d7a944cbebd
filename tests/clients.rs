//! PostgreSQL's clients, unchanged, against the real binary.
//!
//! Each gets a server of its own with `clients/schema.sql` in it, and logs in with a password over
//! TLS, checking the certificate. The programs in `clients/` hold the assertions.

mod pgbench;
mod psql;
mod rust;

use std::process::Command;

use freshet_harness::{Connection, Server, tool};

use crate::access::tls::{Certificate, ELLIPTIC, PASSWORD};
use crate::repository_path;

/// Where Debian puts the JDBC driver.
const JDBC_DRIVER: &str = "/usr/share/java/postgresql.jar";

/// A server for one client.
struct Scene {
    server: Server,
    certificate: Certificate,
}

impl Scene {
    fn new() -> Scene {
        let certificate = Certificate::new(ELLIPTIC);
        let scene = Scene { server: certificate.serve(&[]), certificate };
        scene.connect().run(include_str!("clients/schema.sql"));
        scene
    }

    fn connect(&self) -> Connection {
        Connection::open_as(self.server.port(), "freshet", Some(PASSWORD)).unwrap()
    }

    /// `program` in `clients/`, with libpq's variables leading to this server and nowhere else.
    fn command(&self, program: impl AsRef<std::ffi::OsStr>) -> Command {
        let mut command = Command::new(program);
        for (name, _) in std::env::vars_os() {
            if name.to_string_lossy().starts_with("PG") {
                command.env_remove(name);
            }
        }
        command.current_dir(repository_path("tests/clients")).envs([
            ("PGHOST", "127.0.0.1"),
            ("PGPORT", &self.server.port().to_string()),
            ("PGDATABASE", "freshet"),
            ("PGUSER", "freshet"),
            ("PGPASSWORD", PASSWORD),
            ("PGSSLMODE", "verify-full"),
            ("PGSSLROOTCERT", &self.certificate.path("cert.pem")),
        ]);
        command
    }
}

/// All that `command` prints. It must succeed.
#[track_caller]
fn printed(command: &mut Command) -> String {
    let output = command.output().expect("the client is installed: run `make tools`");
    let text = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    assert!(output.status.success(), "{}\n{text}", output.status);
    text
}

#[track_caller]
fn python(module: &str) {
    let scene = Scene::new();
    let report =
        printed(scene.command(tool("python/bin/python")).args(["-Bm", "unittest", module]));
    assert!(!report.contains("Ran 0 tests"), "{report}");
}

#[test]
fn psycopg2() {
    python("with_psycopg2");
}

#[test]
fn psycopg3() {
    python("with_psycopg3");
}

#[test]
fn asyncpg() {
    python("with_asyncpg");
}

#[test]
fn sqlalchemy_and_pandas() {
    python("with_sqlalchemy");
}

#[test]
fn odbc() {
    python("with_odbc");
}

#[test]
fn jdbc() {
    let scene = Scene::new();
    let url = format!(
        "jdbc:postgresql://127.0.0.1:{}/freshet?user=freshet&password={PASSWORD}\
         &sslmode=verify-full&sslrootcert={}",
        scene.server.port(),
        scene.certificate.path("cert.pem")
    );
    let options = ["-XX:TieredStopAtLevel=1", "-Xmx256m", "-Dfile.encoding=UTF-8"];
    printed(scene.command("java").args(options).args(["-cp", JDBC_DRIVER, "WithJdbc.java", &url]));
}

#[test]
fn node_postgres() {
    let scene = Scene::new();
    let mut node = scene.command("node");
    node.env("NODE_PATH", tool("node/node_modules"));
    printed(
        node.env("NODE_EXTRA_CA_CERTS", scene.certificate.path("cert.pem")).arg("with_node.js"),
    );
}

//! Reaching a server: passwords, TLS, and one that never answers.

use std::fs::{self, Permissions};
use std::net::TcpListener;
use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use freshet_harness::mysql::Mysql;
use freshet_harness::redis::Redis;
use freshet_harness::{Connection, Postgres, Server, free_port};
use tempfile::TempDir;

use super::{Sql, shows};
use crate::FRESHET;

/// A server's certificate for the address 127.0.0.1, its `own` authority, and an `other` one.
struct Certificates(TempDir);

impl Certificates {
    fn new() -> Self {
        let directory = tempfile::tempdir().unwrap();
        let make = |name: &str, more: &str| {
            let arguments = format!(
                "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN={name} \
                 -keyout {name}.key -out {name}.pem {more}"
            );
            let mut openssl = Command::new("openssl");
            let made = openssl.args(arguments.split_whitespace()).current_dir(&directory).output();
            assert!(made.as_ref().is_ok_and(|made| made.status.success()), "{made:?}");
        };
        make("own", "");
        make("other", "");
        make(
            "server",
            "-CA own.pem -CAkey own.key -addext subjectAltName=IP:127.0.0.1 \
             -addext basicConstraints=CA:FALSE",
        );
        fs::set_permissions(&directory, Permissions::from_mode(0o755)).unwrap();
        Self(directory)
    }

    fn path(&self, name: &str) -> String {
        self.0.path().join(name).display().to_string()
    }
}

/// Loads a table of one row, and returns that row or the error.
fn load(client: &mut Connection, options: &str) -> String {
    match client.batch_execute(&format!("CREATE TABLE t (v TEXT) WITH ({options})")) {
        Ok(()) => {
            let row = client.value("SELECT v FROM t");
            client.run("DROP TABLE t");
            row
        }
        Err(error) => freshet_harness::describe(&error),
    }
}

/// `options` ends in a URL for a user whose password is `s3cr@t`, and who must use TLS.
fn check_sql(options: &str, certificates: &Certificates) {
    let server = Server::start(FRESHET);
    let mut client = server.connect();
    let mut outcome = |parameters: &str, password: &str| {
        let query = "query = 'SELECT ''in'' AS v'";
        load(&mut client, &format!("{options}?{parameters}', password = '{password}', {query}"))
    };
    let trusting = |name| format!("sslmode=verify-full&sslrootcert={}", certificates.path(name));
    for parameters in ["", "sslmode=require", &trusting("own.pem")] {
        assert_eq!(outcome(parameters, "s3cr@t"), "in", "{parameters}");
    }
    for parameters in ["sslmode=verify-full", &trusting("other.pem")] {
        let error = outcome(parameters, "s3cr@t");
        assert!(error.starts_with("08006") && error.contains("certificate"), "{error}");
    }
    for (parameters, password) in [("sslmode=disable", "s3cr@t"), ("", "s3cr@t-not")] {
        let error = outcome(parameters, password);
        assert!(error.starts_with("28") && !error.contains("s3cr"), "{error}");
    }
    assert!(!server.log().contains("s3cr"));
}

#[test]
fn mysql_by_password_and_tls() {
    let certificates = Certificates::new();
    let mysql = Mysql::start_with(&[
        &format!("--ssl-cert={}", certificates.path("server.pem")),
        &format!("--ssl-key={}", certificates.path("server.key")),
    ]);
    mysql.run("CREATE USER app IDENTIFIED BY 's3cr@t' REQUIRE SSL; GRANT SELECT ON test.* TO app");
    let url = mysql.url().replace("root", "app");
    check_sql(&format!("connector = 'mysql', url = '{url}"), &certificates);
}

#[test]
fn postgres_by_password_and_tls() {
    let (certificates, mut postgres) = (Certificates::new(), Postgres::start());
    let server = Server::start(FRESHET);
    let required = format!("connector = 'postgres', url = '{}?sslmode=require'", postgres.url());
    assert!(load(&mut server.connect(), &format!("{required}, table = 't'")).contains("TLS"));

    // PostgreSQL wants its key private to its own account, so it is put in place of a file of its.
    let data = std::path::PathBuf::from(&postgres.query("SHOW data_directory")[0]);
    fs::rename(data.join("pg_ident.conf"), data.join("server.key")).unwrap();
    fs::write(data.join("server.key"), fs::read(certificates.path("server.key")).unwrap()).unwrap();
    fs::copy(certificates.path("server.pem"), data.join("server.crt")).unwrap();
    postgres.query("CREATE ROLE app LOGIN PASSWORD 's3cr@t'");
    postgres.query("ALTER SYSTEM SET ssl = on");
    fs::write(data.join("pg_hba.conf"), "hostssl all app 127.0.0.1/32 scram-sha-256").unwrap();
    postgres.restart();
    let url = postgres.url().replace("freshet", "app");
    check_sql(&format!("connector = 'postgres', url = '{url}"), &certificates);
}

#[test]
fn redis_by_password_and_tls() {
    let (certificates, redis) = (Certificates::new(), Redis::start());
    redis.run("SADD k in");
    let (certificate, key) = (certificates.path("server.pem"), certificates.path("server.key"));
    let port = free_port();
    redis.run(&format!(
        "CONFIG SET tls-cert-file {certificate} tls-key-file {key} tls-auth-clients no \
         tls-port {port} requirepass s3cr@t"
    ));
    let server = Server::start(FRESHET);
    let outcome = |password: &str, authority: &str| {
        let root = certificates.path(authority);
        let url = format!("rediss://:{password}@127.0.0.1:{port}?sslrootcert={root}");
        load(&mut server.connect(), &format!("connector = 'redis', url = '{url}', key = 'k'"))
    };
    assert_eq!(outcome("s3cr%40t", "own.pem"), "in");
    assert!(outcome("s3cr%40t", "other.pem").contains("certificate"));
    let error = outcome("s3cret", "own.pem");
    assert!(error.contains("WRONGPASS") && !error.contains("s3cr"), "{error}");
}

#[test]
fn a_server_that_hangs_is_given_up_on() {
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = silent.local_addr().unwrap();
    let server = Server::start(FRESHET);
    let mut client = server.connect();
    client.run("CREATE STREAM s (v TEXT); INSERT INTO s VALUES ('x')");
    let connectors = [("mysql", "table"), ("postgres", "table"), ("redis", "key")];
    let options = |(connector, place)| {
        let url = format!("{connector}://app@{address}/0");
        format!("connector = '{connector}', url = '{url}', {place} = 't', timeout = '1 second'")
    };
    for connector in connectors {
        client.run(&format!("CREATE SINK {} FROM s WITH ({})", connector.0, options(connector)));
    }
    for connector in connectors {
        let error = load(&mut client, &options(connector));
        assert!(error.contains("did not answer within 1s"), "{error}");
        shows(&mut client, connector.0, "retrying", "did not answer within 1s");
    }
}

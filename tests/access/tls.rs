//! TLS, as libpq and OpenSSL see it.

use std::process::{Command, Output};

use freshet_harness::Server;
use tempfile::TempDir;

use crate::FRESHET;
use crate::wire::raw::*;

/// The password of the superuser, on a server with a certificate.
pub const PASSWORD: &str = "x";

/// The options of `openssl req` for a key that is quick to make.
pub const ELLIPTIC: &str = "-newkey ec -pkeyopt ec_paramgen_curve:prime256v1";

/// A self-signed certificate for 127.0.0.1, and its key.
pub struct Certificate(TempDir);

impl Certificate {
    pub fn new(kind: &str) -> Certificate {
        let directory = TempDir::new().unwrap();
        let request = "req -x509 -nodes -days 2 -out cert.pem -keyout key.pem -subj /CN=freshet \
                       -addext subjectAltName=IP:127.0.0.1";
        let mut openssl = Command::new("openssl");
        openssl.args(request.split_whitespace()).args(kind.split(' ')).current_dir(&directory);
        let output = openssl.output().unwrap();
        assert!(output.status.success(), "{output:?}");
        Certificate(directory)
    }

    pub fn path(&self, name: &str) -> String {
        self.0.path().join(name).display().to_string()
    }

    /// A server with this certificate, whose superuser has the [`PASSWORD`].
    pub fn serve(&self, more: &[&str]) -> Server {
        let (certificate, key) = (self.path("cert.pem"), self.path("key.pem"));
        let args = [&["--tls-cert", &certificate, "--tls-key", &key], more].concat();
        Server::start_in(FRESHET, &args, &[("FRESHET_PASSWORD", PASSWORD)])
    }

    fn psql(&self, server: &Server, mode: &str, binding: &str, commands: &[&str]) -> Output {
        let mut psql = server.psql_command();
        psql.envs([("PGPASSWORD", PASSWORD), ("PGSSLMODE", mode), ("PGCHANNELBINDING", binding)]);
        psql.env("PGSSLROOTCERT", self.path("cert.pem")).arg("-qAt");
        psql.args(commands.iter().flat_map(|command| ["-c", command])).output().unwrap()
    }
}

#[track_caller]
fn printed(output: Output) -> String {
    assert!(output.status.success(), "{output:?}");
    String::from_utf8(output.stdout).unwrap()
}

#[test]
fn psql_verifies_the_certificate_and_binds_its_password_to_it() {
    for (kind, binding) in [
        ("-newkey rsa:2048", "require"),
        (ELLIPTIC, "disable"),
        (&format!("{ELLIPTIC} -sha384"), "require"),
        // No hash is defined for this kind, so binding is not offered.
        ("-newkey ed25519", "disable"),
    ] {
        let certificate = Certificate::new(kind);
        let server = certificate.serve(&[]);
        assert_eq!(
            printed(certificate.psql(&server, "verify-full", binding, &["SHOW ssl"])),
            "on\n"
        );
        assert_eq!(printed(certificate.psql(&server, "disable", "disable", &["SELECT 1"])), "1\n");
    }
}

#[test]
fn many_rows_go_both_ways() {
    let certificate = Certificate::new(ELLIPTIC);
    let (server, file) = (certificate.serve(&[]), certificate.path("rows"));
    let commands = [
        "CREATE STREAM s (n INT, x TEXT)",
        &format!(
            "\\copy (SELECT n, repeat('x', 100) FROM generate_series(1, 50000) g (n)) TO {file}"
        ),
        &format!("\\copy s FROM {file}"),
        "SELECT count(*), sum(n) FROM s",
    ];
    let output = certificate.psql(&server, "verify-full", "require", &commands);
    assert_eq!(printed(output), "50000|1250025000\n");
}

#[test]
fn a_server_that_requires_it_does_not_ask_others_for_a_password() {
    let certificate = Certificate::new(ELLIPTIC);
    let server = certificate.serve(&["--require-tls"]);
    assert_eq!(printed(certificate.psql(&server, "require", "prefer", &["SELECT 1"])), "1\n");
    let plain = startup(PROTOCOL_3_0, &[("user", "freshet")]);
    assert_eq!(Raw::open(&server).exchange(&[plain]), ["FATAL 28000", "closed"]);
}

#[test]
fn plain_text_behind_the_request_is_never_taken() {
    let certificate = Certificate::new(ELLIPTIC);
    let server = certificate.serve(&[]);
    let plain = startup(PROTOCOL_3_0, &[("user", "freshet")]);
    let request = untagged(&SSL_REQUEST.to_be_bytes());
    let answers = Raw::open(&server).exchange(&[request.clone(), plain.clone()]);
    assert_eq!(answers, ["FATAL 08P01", "closed"]);

    let mut raw = Raw::open(&server);
    raw.send(&[request]);
    assert_eq!(raw.byte(), Some(b'S'));
    raw.send(&[plain]);
    const ALERT: u8 = 21;
    assert!(matches!(raw.byte(), None | Some(ALERT)));
}

#[test]
fn a_key_that_does_not_fit_stops_the_start() {
    let (one, other) = (Certificate::new(ELLIPTIC), Certificate::new(ELLIPTIC));
    for (certificate, key, why) in [
        (one.path("cert.pem"), other.path("key.pem"), "cannot use"),
        (one.path("key.pem"), one.path("key.pem"), "holds no certificate"),
        (one.path("cert.pem"), one.path("cert.pem"), "holds no unencrypted private key"),
    ] {
        let mut serve = Command::new(FRESHET);
        serve.args(["serve", "--listen", "127.0.0.1:0", "--data", &one.path("data")]);
        let output = serve.args(["--tls-cert", &certificate, "--tls-key", &key]).output().unwrap();
        assert!(String::from_utf8_lossy(&output.stderr).contains(why), "{output:?}");
    }
}

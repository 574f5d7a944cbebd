//! An S3 server (moto) with one bucket, and just enough of a client to fill and inspect it.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::process::Command;

use tempfile::TempDir;

use crate::process::{Process, Program};
use crate::tool;

const PROGRAM: Program = Program { ready: "Running on http://127.0.0.1", fatal_signal: "KILL" };

const BUCKET: &str = "bucket";

/// Moto checks no signature, but treats a request without one as anonymous.
const AUTHORIZATION: &str = "AWS4-HMAC-SHA256 Credential=test/20240101/us-east-1/s3/aws4_request, \
                             SignedHeaders=host, Signature=0";

/// A new server on a free loopback port. It keeps objects in memory. Dropping it stops the server.
pub struct S3 {
    process: Process,
    _directory: TempDir,
}

impl S3 {
    /// Starts a server, and returns once its bucket exists.
    pub fn start() -> S3 {
        let directory = tempfile::tempdir().expect("a temporary directory");
        let process = Process::start(PROGRAM, directory.path(), |port| {
            let mut command = Command::new(tool("python/bin/python"));
            command.args(["-m", "moto.server", "-H", "127.0.0.1", "-p", &port.to_string()]);
            // As one service, it does not load the many others.
            command.env("MOTO_SERVICE", "s3");
            command
        });
        let s3 = S3 { process, _directory: directory };
        s3.request("PUT", "", b"");
        s3
    }

    /// The URL of the server.
    pub fn endpoint(&self) -> String {
        format!("http://127.0.0.1:{}", self.process.port())
    }

    /// The options of a file connector for `key` in the bucket.
    pub fn options(&self, key: &str) -> String {
        format!(
            "connector = 'file', path = 's3://{BUCKET}/{key}', endpoint = '{}', \
             access_key_id = 'test', secret_access_key = 'hunter2'",
            self.endpoint()
        )
    }

    /// Writes an object. Keys must need no escaping in a URL.
    #[track_caller]
    pub fn put(&self, key: &str, content: impl AsRef<[u8]>) {
        self.request("PUT", &format!("/{key}"), content.as_ref());
    }

    /// The content of an object.
    #[track_caller]
    pub fn get(&self, key: &str) -> Vec<u8> {
        self.request("GET", &format!("/{key}"), b"")
    }

    /// Deletes an object.
    #[track_caller]
    pub fn delete(&self, key: &str) {
        self.request("DELETE", &format!("/{key}"), b"");
    }

    /// The first thousand keys that begin with `prefix`, in order.
    pub fn keys(&self, prefix: &str) -> Vec<String> {
        self.listed(&format!("?list-type=2&prefix={prefix}"))
    }

    /// The keys of the multipart uploads that were neither completed nor aborted.
    pub fn uploads(&self) -> Vec<String> {
        self.listed("?uploads")
    }

    fn listed(&self, query: &str) -> Vec<String> {
        let xml = String::from_utf8(self.request("GET", query, b"")).expect("a listing is text");
        xml.split("<Key>").filter_map(|rest| Some(rest.split_once("</Key>")?.0.into())).collect()
    }

    #[track_caller]
    fn request(&self, method: &str, target: &str, body: &[u8]) -> Vec<u8> {
        let port = self.process.port();
        let mut socket = TcpStream::connect(("127.0.0.1", port)).expect("the S3 server is up");
        let head = format!(
            "{method} /{BUCKET}{target} HTTP/1.0\r\nHost: 127.0.0.1:{port}\r\n\
             Authorization: {AUTHORIZATION}\r\nContent-Length: {}\r\n\r\n",
            body.len()
        );
        socket.write_all(&[head.as_bytes(), body].concat()).expect("the request is sent");
        let mut answer = Vec::new();
        socket.read_to_end(&mut answer).expect("an answer");
        assert!(answer.get(9) == Some(&b'2'), "{target}: {}", String::from_utf8_lossy(&answer));
        let blank = answer.windows(4).position(|it| it == b"\r\n\r\n").expect("the head ends");
        answer.split_off(blank + 4)
    }
}

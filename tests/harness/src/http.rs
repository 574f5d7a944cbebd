//! A small HTTP/1.1 client that sends just the headers it is given, over a connection a request.

use std::io::{self, BufRead, BufReader, ErrorKind, Read, Write};
use std::net::TcpStream;

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;

use crate::DEADLINE;

/// Makes requests to a loopback port.
#[derive(Clone)]
pub struct Http {
    port: u16,
    headers: Vec<(String, String)>,
}

/// A whole response.
pub struct Response {
    /// Its status code.
    pub status: u16,
    /// Its body.
    pub body: Vec<u8>,
    headers: Vec<(String, String)>,
}

/// A response whose body is read as it comes. Dropping it closes the connection.
pub struct Streaming {
    /// Its status and headers.
    pub head: Response,
    body: BufReader<Box<dyn Read + Send>>,
}

impl Http {
    /// A client of `port` that gives no credentials.
    pub fn new(port: u16) -> Http {
        Http { port, headers: Vec::new() }.header("Host", &format!("127.0.0.1:{port}"))
    }

    /// One that also sends this header, in place of any of the same name.
    pub fn header(&self, name: &str, value: &str) -> Http {
        let mut client = self.clone();
        client.headers.retain(|(known, _)| !known.eq_ignore_ascii_case(name));
        client.headers.push((name.to_owned(), value.to_owned()));
        client
    }

    /// One that signs in as `user`.
    pub fn user(&self, user: &str, password: &str) -> Http {
        let credentials = BASE64.encode(format!("{user}:{password}"));
        self.header("Authorization", &format!("Basic {credentials}"))
    }

    /// Gets `path`.
    #[track_caller]
    pub fn get(&self, path: &str) -> Response {
        self.open("GET", path, "").finish()
    }

    /// Posts `body` to `path`.
    #[track_caller]
    pub fn post(&self, path: &str, body: impl AsRef<[u8]>) -> Response {
        self.open("POST", path, body).finish()
    }

    /// Sends a whole request, and then reads the head of its response.
    #[track_caller]
    pub fn open(&self, method: &str, path: &str, body: impl AsRef<[u8]>) -> Streaming {
        let mut socket = self.begin(method, path, body.as_ref().len());
        socket.write_all(body.as_ref()).expect("the server takes the body");
        Streaming::read(socket).expect("the server answers")
    }

    /// Sends only the head of a request whose body has `length` bytes.
    #[track_caller]
    pub fn begin(&self, method: &str, path: &str, length: usize) -> TcpStream {
        let mut socket = TcpStream::connect(("127.0.0.1", self.port)).expect("the server listens");
        socket.set_read_timeout(Some(DEADLINE)).expect("a timeout");
        socket.set_nodelay(true).expect("no delay");
        let mut head = format!("{method} {path} HTTP/1.1\r\nContent-Length: {length}\r\n");
        self.headers.iter().for_each(|(name, value)| head += &format!("{name}: {value}\r\n"));
        socket.write_all((head + "\r\n").as_bytes()).expect("the server takes the request");
        socket
    }
}

impl Response {
    /// The value of a header.
    pub fn header(&self, name: &str) -> Option<&str> {
        let found = self.headers.iter().find(|(known, _)| known.eq_ignore_ascii_case(name));
        found.map(|(_, value)| value.as_str())
    }

    /// The body as text.
    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into_owned()
    }

    /// The body as JSON.
    #[track_caller]
    pub fn json(&self) -> serde_json::Value {
        match serde_json::from_slice(&self.body) {
            Ok(value) => value,
            Err(_) => panic!("the body of a {} is not JSON: {}", self.status, self.text()),
        }
    }
}

impl Streaming {
    /// Reads the head of the response to what was sent on `socket`.
    pub fn read(socket: TcpStream) -> io::Result<Streaming> {
        let mut socket = BufReader::new(socket);
        let status = line(&mut socket)?.split(' ').nth(1).and_then(|code| code.parse().ok());
        let status = status.ok_or(ErrorKind::InvalidData)?;
        let mut head = Response { status, body: Vec::new(), headers: Vec::new() };
        while let Some((name, value)) = line(&mut socket)?.split_once(':') {
            head.headers.push((name.to_owned(), value.trim().to_owned()));
        }
        let length = head.header("Content-Length").and_then(|length| length.parse().ok());
        let body: Box<dyn Read + Send> = match head.header("Transfer-Encoding") {
            Some(_) => Box::new(Chunks { socket, left: Some(0) }),
            None => Box::new(socket.take(length.unwrap_or(0))),
        };
        Ok(Streaming { head, body: BufReader::new(body) })
    }

    /// Waits for the next line of the body, which is `None` at its end.
    #[track_caller]
    pub fn next_line(&mut self) -> Option<String> {
        (&mut self.body).lines().next().transpose().expect("the body is whole")
    }

    /// Reads the rest of the body.
    #[track_caller]
    pub fn finish(mut self) -> Response {
        self.body.read_to_end(&mut self.head.body).expect("the body is whole");
        self.head
    }
}

/// A body in the chunked encoding.
struct Chunks {
    socket: BufReader<TcpStream>,
    /// The unread bytes of the current chunk; `None` after the last.
    left: Option<usize>,
}

impl Read for Chunks {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.left == Some(0) {
            // A chunk is followed by an empty line, and then the size of the next.
            if let Ok(size) = usize::from_str_radix(&line(&mut self.socket)?, 16) {
                self.left = (size > 0).then_some(size);
            }
        }
        let Some(left) = &mut self.left else { return Ok(0) };
        let most = buffer.len().min(*left);
        match self.socket.read(&mut buffer[..most])? {
            0 => Err(ErrorKind::UnexpectedEof.into()),
            count => {
                *left -= count;
                Ok(count)
            }
        }
    }
}

fn line(socket: &mut impl BufRead) -> io::Result<String> {
    socket.lines().next().unwrap_or(Err(ErrorKind::UnexpectedEof.into()))
}

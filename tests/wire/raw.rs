//! A client that sends exactly the bytes it is told to, and describes each answer in a line.

use std::io::{BufReader, Read, Write};
use std::net::{Shutdown, TcpStream};

use freshet_harness::{DEADLINE, Server};

pub const PROTOCOL_3_0: i32 = 3 << 16;
pub const SSL_REQUEST: i32 = 80_877_103;
const CANCEL_CODE: i32 = 80_877_102;

pub struct Raw {
    socket: BufReader<TcpStream>,
    /// The body of BackendKeyData.
    pub key: Vec<u8>,
}

impl Raw {
    /// A socket that has sent nothing.
    pub fn open(server: &Server) -> Raw {
        let socket = TcpStream::connect(("127.0.0.1", server.port())).unwrap();
        socket.set_read_timeout(Some(DEADLINE)).unwrap();
        socket.set_nodelay(true).unwrap();
        Raw { socket: BufReader::new(socket), key: Vec::new() }
    }

    /// A session that is ready for a query.
    pub fn connect(server: &Server) -> Raw {
        let mut raw = Raw::open(server);
        let answers = raw.exchange(&[startup(PROTOCOL_3_0, &[("user", "ada")])]);
        assert_eq!(answers.last().unwrap(), "Ready I");
        raw
    }

    /// Sends `messages` in one write.
    pub fn send(&mut self, messages: &[Vec<u8>]) {
        self.socket.get_mut().write_all(&messages.concat()).unwrap();
    }

    /// Sends `messages` and reads up to ReadyForQuery or the end of the connection.
    pub fn exchange(&mut self, messages: &[Vec<u8>]) -> Vec<String> {
        self.send(messages);
        let mut answers = vec![self.next()];
        while answers.last().is_some_and(|last| !last.starts_with("Ready") && last != "closed") {
            answers.push(self.next());
        }
        answers
    }

    pub fn query(&mut self, sql: &str) -> Vec<String> {
        self.exchange(&[query(sql)])
    }

    pub fn close_sending_half(&mut self) {
        self.socket.get_ref().shutdown(Shutdown::Write).unwrap();
    }

    pub fn byte(&mut self) -> Option<u8> {
        let mut byte = [0];
        match self.socket.read(&mut byte) {
            Ok(1) => Some(byte[0]),
            Err(error) if error.kind() != std::io::ErrorKind::ConnectionReset => panic!("{error}"),
            _ => None,
        }
    }

    /// The next message's tag and body.
    pub fn frame(&mut self) -> Option<(u8, Vec<u8>)> {
        let tag = self.byte()?;
        let mut length = [0; 4];
        self.socket.read_exact(&mut length).unwrap();
        let mut body = vec![0; u32::from_be_bytes(length) as usize - 4];
        self.socket.read_exact(&mut body).unwrap();
        Some((tag, body))
    }

    /// The next message, in a line.
    pub fn next(&mut self) -> String {
        let Some((tag, bytes)) = self.frame() else { return "closed".to_owned() };
        let mut body = Body(&bytes);
        match tag {
            b'R' => format!("Authentication {}", body.int(4)),
            b'S' => format!("Setting {}={}", body.string(), body.string()),
            b'K' => {
                self.key = bytes;
                "Key".to_owned()
            }
            b'v' => {
                let minor = body.int(4) & 0xffff;
                format!("Negotiate 3.{minor} {}", body.list(4, Body::string))
            }
            b'Z' => format!("Ready {}", bytes[0] as char),
            b'C' => body.string(),
            b'E' | b'N' => {
                let fields: Vec<_> = std::iter::repeat_with(|| body.string())
                    .take_while(|field| !field.is_empty())
                    .collect();
                let field = |letter| fields.iter().find_map(|field| field.strip_prefix(letter));
                format!("{} {}", field('S').unwrap(), field('C').unwrap())
            }
            b't' => format!("Parameters {}", body.list(2, |body| body.int(4).to_string())),
            b'T' => format!("Columns {}", body.list(2, Body::column)),
            b'D' => format!("Row {}", body.list(2, Body::value)),
            b'd' => format!("Data {}", String::from_utf8_lossy(&bytes)),
            b'G' => "CopyIn".to_owned(),
            b'H' => "CopyOut".to_owned(),
            b'c' => "CopyDone".to_owned(),
            b'1' => "Parsed".to_owned(),
            b'2' => "Bound".to_owned(),
            b'3' => "Closed".to_owned(),
            b'n' => "NoData".to_owned(),
            b's' => "Suspended".to_owned(),
            b'I' => "Empty".to_owned(),
            _ => panic!("unexpected message {}", tag as char),
        }
    }
}

struct Body<'a>(&'a [u8]);

impl<'a> Body<'a> {
    fn take(&mut self, length: usize) -> &'a [u8] {
        self.0.split_off(..length).unwrap()
    }

    fn int(&mut self, bytes: usize) -> i32 {
        self.take(bytes).iter().fold(0, |value, &byte| value << 8 | i32::from(byte))
    }

    fn string(&mut self) -> String {
        let length = self.0.iter().position(|&byte| byte == 0).unwrap();
        String::from_utf8(self.take(length + 1)[..length].to_vec()).unwrap()
    }

    fn list(&mut self, count_bytes: usize, item: impl Fn(&mut Self) -> String) -> String {
        (0..self.int(count_bytes)).map(|_| item(self)).collect::<Vec<_>>().join("|")
    }

    /// `name:oid`, with `b` if binary.
    fn column(&mut self) -> String {
        let name = self.string();
        let [_, _, oid, _, _, format] = [4, 2, 4, 2, 4, 2].map(|bytes| self.int(bytes));
        format!("{name}:{oid}{}", if format == 1 { "b" } else { "" })
    }

    /// Text as it is; anything with a control character in hex.
    fn value(&mut self) -> String {
        let Ok(length) = usize::try_from(self.int(4)) else { return "NULL".to_owned() };
        let bytes = self.take(length);
        match str::from_utf8(bytes) {
            Ok(text) if !text.contains(char::is_control) => text.to_owned(),
            _ => bytes.iter().fold("0x".to_owned(), |hex, byte| format!("{hex}{byte:02x}")),
        }
    }
}

/// Sends a cancel request, and returns once the server has acted on it.
pub fn cancel(server: &Server, key: &[u8]) {
    let request = untagged(&[&CANCEL_CODE.to_be_bytes(), key].concat());
    assert_eq!(Raw::open(server).exchange(&[request]), ["closed"]);
}

pub fn untagged(body: &[u8]) -> Vec<u8> {
    [&(body.len() as i32 + 4).to_be_bytes(), body].concat()
}

pub fn message(tag: u8, body: &[u8]) -> Vec<u8> {
    [vec![tag], untagged(body)].concat()
}

fn string(text: &str) -> Vec<u8> {
    [text.as_bytes(), b"\0"].concat()
}

fn list<T>(items: &[T], item: impl Fn(&T) -> Vec<u8>) -> Vec<u8> {
    (items.len() as u16).to_be_bytes().into_iter().chain(items.iter().flat_map(item)).collect()
}

pub fn startup(version: i32, parameters: &[(&str, &str)]) -> Vec<u8> {
    let pairs = parameters.iter().flat_map(|(name, value)| [string(name), string(value)].concat());
    untagged(&version.to_be_bytes().into_iter().chain(pairs).chain([0]).collect::<Vec<_>>())
}

pub fn query(sql: &str) -> Vec<u8> {
    message(b'Q', &string(sql))
}

pub fn parse(name: &str, sql: &str, oids: &[u32]) -> Vec<u8> {
    message(b'P', &[string(name), string(sql), list(oids, |oid| oid.to_be_bytes().into())].concat())
}

/// A Bind with everything in text.
pub fn bind(portal: &str, statement: &str, values: &[&str]) -> Vec<u8> {
    let values: Vec<_> = values.iter().map(|value| Some(value.as_bytes())).collect();
    bind_formats(portal, statement, &[], &values, &[])
}

pub fn bind_formats(
    portal: &str,
    statement: &str,
    formats: &[i16],
    values: &[Option<&[u8]>],
    result_formats: &[i16],
) -> Vec<u8> {
    let codes = |codes| list(codes, |code: &i16| code.to_be_bytes().into());
    let values = list(values, |value| match value {
        Some(bytes) => [&(bytes.len() as i32).to_be_bytes(), *bytes].concat(),
        None => (-1_i32).to_be_bytes().into(),
    });
    let fields = [string(portal), string(statement), codes(formats), values, codes(result_formats)];
    message(b'B', &fields.concat())
}

pub fn describe(target: char, name: &str) -> Vec<u8> {
    message(b'D', &string(&format!("{target}{name}")))
}

pub fn execute(portal: &str, rows: i32) -> Vec<u8> {
    message(b'E', &[string(portal), rows.to_be_bytes().into()].concat())
}

/// Parse, Bind and Execute of the unnamed statement and portal.
pub fn statement(sql: &str) -> Vec<u8> {
    [parse("", sql, &[]), bind("", "", &[]), execute("", 0)].concat()
}

pub fn close(target: char, name: &str) -> Vec<u8> {
    message(b'C', &string(&format!("{target}{name}")))
}

pub fn sync() -> Vec<u8> {
    message(b'S', &[])
}

pub fn flush() -> Vec<u8> {
    message(b'H', &[])
}

pub fn copy_data(data: &str) -> Vec<u8> {
    message(b'd', data.as_bytes())
}

pub fn copy_done() -> Vec<u8> {
    message(b'c', &[])
}

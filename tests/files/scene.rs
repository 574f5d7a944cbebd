//! A server, a connection to it, and a folder of files for it to read and write.

use std::fs::{self, OpenOptions};
use std::io::Write;
use std::path::PathBuf;
use std::time::Instant;

use flate2::Compression;
use flate2::write::GzEncoder;
use freshet_harness::{Connection, DEADLINE, Server, describe, eventually};
use tempfile::TempDir;

pub struct Scene {
    pub server: Server,
    pub db: Connection,
    folder: TempDir,
    /// How many relations [`Scene::read`] has made.
    reads: usize,
}

impl Scene {
    pub fn new() -> Scene {
        let server = Server::start(crate::FRESHET);
        Scene { db: server.connect(), server, folder: TempDir::new().unwrap(), reads: 0 }
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// The options of a file connector for `name` in the folder.
    pub fn at(&self, name: &str) -> String {
        format!("connector = 'file', path = '{}'", self.path(name).display())
    }

    /// Puts a new file in place, whole.
    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(".next"), content).unwrap();
        self.rename(".next", name);
    }

    pub fn append(&self, name: &str, content: impl AsRef<[u8]>) {
        let file = OpenOptions::new().create(true).append(true).open(self.path(name));
        file.unwrap().write_all(content.as_ref()).unwrap();
    }

    pub fn rename(&self, from: &str, to: &str) {
        fs::rename(self.path(from), self.path(to)).unwrap();
    }

    /// The names in a directory that are not hidden, in order.
    pub fn names(&self, directory: &str) -> Vec<String> {
        let entries = fs::read_dir(self.path(directory)).into_iter().flatten();
        let names = entries.map(|entry| entry.unwrap().file_name().into_string().unwrap());
        let mut names: Vec<_> = names.filter(|name| !name.starts_with('.')).collect();
        names.sort();
        names
    }

    /// Creates `what`, such as `STREAM s (line TEXT)`, on the path `name`.
    #[track_caller]
    pub fn create(&mut self, what: &str, name: &str, options: &str) {
        self.db.run(&format!("CREATE {what} WITH ({}, {options})", self.at(name)));
    }

    /// All that the server says in refusing to create `what`.
    #[track_caller]
    pub fn refusal(&mut self, what: &str, name: &str, options: &str) -> String {
        let sql = format!("CREATE {what} WITH ({}, {options})", self.at(name));
        describe(&self.db.batch_execute(&sql).expect_err(&sql))
    }

    /// The rows and rejections that a stream of `columns` makes of a file.
    #[track_caller]
    pub fn read(&mut self, columns: &str, options: &str, content: impl AsRef<[u8]>) -> Read {
        self.reads += 1;
        let name = format!("r{}", self.reads);
        self.write(&name, content);
        let options = format!("{options}, follow = false");
        self.create(&format!("STREAM {name} ({columns})"), &name, &options);
        self.await_status(&name, "finished");
        Read {
            rows: self.db.lines(&format!("SELECT * FROM {name}")),
            rejected: self.rejected(&name),
        }
    }

    /// Each rejection as `detail|payload`, with paths relative to the folder.
    pub fn rejected(&mut self, relation: &str) -> Vec<String> {
        let folder = format!("{}/", self.folder.path().display());
        let sql = format!(
            "SELECT detail, payload FROM freshet.rejected_rows WHERE relation = '{relation}'"
        );
        self.db.lines(&sql).iter().map(|line| line.replace(&folder, "")).collect()
    }

    /// Waits until `sql` gives the `expected` rows.
    #[track_caller]
    pub fn expect(&mut self, sql: &str, expected: &[&str]) {
        let started = Instant::now();
        eventually(|| self.db.lines(sql) == expected || started.elapsed() > DEADLINE / 2);
        let state = self.db.lines("SELECT * FROM freshet.sources");
        assert_eq!(self.db.lines(sql), expected, "{sql}\n{state:?}");
    }

    #[track_caller]
    pub fn await_status(&mut self, source: &str, status: &str) {
        self.expect(
            &format!("SELECT status FROM freshet.sources WHERE name = '{source}'"),
            &[status],
        );
    }

    /// Kills the server, makes some changes while it is down, and starts it again.
    pub fn while_down(&mut self, change: impl FnOnce(&Scene)) {
        self.server.kill();
        change(self);
        self.server.restart();
        self.db = self.server.connect();
    }
}

/// What became of a file.
#[derive(Debug)]
pub struct Read {
    pub rows: Vec<String>,
    pub rejected: Vec<String>,
}

impl Read {
    /// The rows, of a file in which nothing may be rejected.
    #[track_caller]
    pub fn clean(self) -> Vec<String> {
        assert!(self.rejected.is_empty(), "{self:?}");
        self.rows
    }
}

/// Checks that there is one text for each of `parts`, which holds it.
#[track_caller]
pub fn assert_hold(texts: &[String], parts: &[&str]) {
    let all = texts.iter().zip(parts).all(|(text, part)| text.contains(part));
    assert!(all && texts.len() == parts.len(), "{texts:#?}\nshould hold {parts:#?}");
}

pub fn gzip(content: impl AsRef<[u8]>) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(content.as_ref()).unwrap();
    encoder.finish().unwrap()
}

/// `text` as Windows saves "Unicode".
pub fn utf16(text: &str) -> Vec<u8> {
    format!("\u{FEFF}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect()
}

//! `BACKUP TO`, `freshet backups` and `freshet restore`.

mod damage;
mod races;
mod refusals;
mod s3;
mod sinks;

use std::fs;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use freshet_harness::Connection;

use crate::cli::shell::{Running, Shell};
use crate::databases::becomes;

/// A server on the directory `data` of a shell.
struct Node {
    db: Connection,
    server: Running,
}

impl Node {
    /// `data` may be followed by more words for [`Shell::start`].
    fn start(shell: &Shell, data: &str) -> Node {
        let mut server = shell.start(&format!("serve --data {data}"));
        Node { db: server.connect(), server }
    }

    /// A new database in `data`, whose stream `s` has 20,000 rows of some 40 bytes.
    fn filled(shell: &Shell, data: &str) -> Node {
        let mut node = Node::start(shell, data);
        node.db.run(
            "CREATE STREAM s (n INT, noise TEXT); CREATE VIEW total AS SELECT count(*) FROM s;
             INSERT INTO s SELECT n, md5(n::text) FROM generate_series(1, 20000) n",
        );
        node
    }

    /// Restores from the place that `from` starts with, and serves the result.
    #[track_caller]
    fn restored(shell: &Shell, from: &str, data: &str) -> Node {
        shell.run(&format!("restore {from} --data {data}")).succeeded();
        Node::start(shell, data)
    }

    /// Adds a row to `s`, and backs up `to` a quoted URL with any options.
    #[track_caller]
    fn add_and_back_up(&mut self, to: &str) -> Written {
        self.db.run("INSERT INTO s VALUES (0, '')");
        self.back_up(to)
    }

    #[track_caller]
    fn back_up(&mut self, to: &str) -> Written {
        let row = self.db.rows(&format!("BACKUP TO {to}")).remove(0);
        let [number, bytes, new_bytes] = [0, 3, 4].map(|column| row[column].parse().unwrap());
        Written { number, bytes, new_bytes }
    }

    /// How many rows `s` has gained since it was filled.
    #[track_caller]
    fn added(&mut self) -> i64 {
        let rows = self.db.integer("SELECT count(noise) FROM s");
        assert_eq!(self.db.integer("SELECT * FROM total"), rows);
        rows - 20_000
    }
}

#[derive(Debug)]
struct Written {
    number: u64,
    bytes: u64,
    new_bytes: u64,
}

/// The numbers of the backups at `place`, all of which must be sound.
#[track_caller]
fn verified(shell: &Shell, place: &str) -> Vec<u64> {
    numbers(shell.run(&format!("backups --verify {place}")).succeeded())
}

fn numbers(table: &str) -> Vec<u64> {
    table.lines().filter_map(|line| line.split_once('|')?.0.trim().parse().ok()).collect()
}

/// The files in a directory, largest first, and then by name.
fn by_size(directory: PathBuf) -> Vec<PathBuf> {
    let mut files: Vec<_> = fs::read_dir(directory).unwrap().map(|it| it.unwrap().path()).collect();
    files.sort_by_key(|file| (std::cmp::Reverse(file.metadata().unwrap().len()), file.clone()));
    files
}

/// Whether the database `d` holds on to files for a backup.
fn has_image(shell: &Shell) -> bool {
    let mut entries = fs::read_dir(shell.path("d/scratch")).unwrap();
    entries.any(|it| it.unwrap().file_name().to_str().unwrap().starts_with("image-"))
}

/// Checks that the place `b` has no piece but those that its manifests name.
#[track_caller]
fn assert_tidy(shell: &Shell) {
    let manifests = by_size(shell.path("b/manifests"));
    let text: String = manifests.iter().map(|it| fs::read_to_string(it).unwrap()).collect();
    for piece in by_size(shell.path("b/pieces")) {
        let (backup, hash) = piece.file_name().unwrap().to_str().unwrap().split_once('-').unwrap();
        let named = format!("\"backup\":{},\"hash\":\"{hash}\"", backup.parse::<u32>().unwrap());
        assert!(text.contains(&named), "{piece:?}");
    }
}

#[test]
fn backups_are_incremental_and_each_restores_its_own_instant() {
    let shell = Shell::new();
    let mut node = Node::filled(&shell, "d");
    // A file of several pieces.
    node.db.run(
        "CREATE STREAM wide (text TEXT); INSERT INTO wide
         SELECT repeat(md5(n::text), 2) || md5((-n)::text) FROM generate_series(1, 70000) n",
    );
    let url = format!("file://{}", shell.path("b").display());
    let first = node.back_up(&format!("'{url}'"));
    let second = node.add_and_back_up(&format!("'{url}/'"));
    assert!(first.bytes > 4 << 20 && first.new_bytes == first.bytes, "{first:?}");
    assert!(second.bytes > first.bytes && second.new_bytes < first.bytes / 20, "{second:?}");
    assert_eq!([first.number, second.number], [1, 2]);

    // Neither a restart nor the extended protocol makes a difference, and pending writes stay out.
    node.server.stop("KILL");
    let mut node = Node::start(&shell, "d");
    node.db.run("INSERT INTO s VALUES (0, '')");
    node.db.run("BEGIN; INSERT INTO s VALUES (0, '')");
    let third = node.db.query_one("BACKUP TO 'b'", &[]).unwrap();
    assert!(third.get::<_, i64>("new_bytes") < third.get::<_, i64>("bytes") / 20);
    assert!(!has_image(&shell));

    assert_eq!(verified(&shell, &url), [1, 2, 3]);
    assert_eq!(Node::restored(&shell, "b --backup 1", "one").added(), 0);
    let mut latest = Node::restored(&shell, &url, "latest");
    assert_eq!(latest.added(), 2);
    let digest = "SELECT count(*), sum(length(text)), min(text), max(text) FROM wide";
    assert_eq!(latest.db.value(digest), node.db.value(digest));
}

#[test]
fn keep_removes_older_backups_and_only_what_they_alone_need() {
    let shell = Shell::new();
    let mut node = Node::filled(&shell, "d");
    shell.write("b/manifests/notes.txt", "");
    for _ in 0..3 {
        node.add_and_back_up("'b'");
    }
    node.add_and_back_up("'b' WITH (keep = 2)");
    assert_eq!(verified(&shell, "b"), [3, 4]);
    assert_tidy(&shell);
    assert!(shell.path("b/manifests/notes.txt").exists());
    shell.run("restore b --backup 2 --data r").refused("there is no backup 2 at b");
    assert_eq!(Node::restored(&shell, "b --backup 3", "r").added(), 3);
}

#[test]
fn a_backup_under_load_holds_one_commit_and_all_that_was_acknowledged() {
    let shell = Shell::new();
    // With this little memory, the large commits are ingested files.
    let mut node = Node::start(&shell, "d --memory 16MB");
    node.db.run(
        "CREATE STREAM s (round INT, n INT); CREATE TABLE t (round INT PRIMARY KEY, size INT);
         CREATE VIEW v AS SELECT round, n, count(*) FROM s GROUP BY round, n",
    );
    let (mut writer, mut definer) = (node.server.connect(), node.server.connect());
    let (done, mut acknowledged) = (AtomicBool::new(false), Vec::new());
    let is_done = || done.load(Ordering::Relaxed);
    thread::scope(|scope| {
        scope.spawn(|| {
            for round in (0..200).take_while(|_| !is_done()) {
                let size = if round % 2 == 0 { 6000 } else { 1 };
                writer.run(&format!(
                    "INSERT INTO s SELECT {round}, generate_series(1, {size});
                     INSERT INTO t VALUES ({round}, {size})"
                ));
            }
        });
        scope.spawn(|| {
            for _ in (0..20).take_while(|_| !is_done()) {
                definer.run("DROP VIEW IF EXISTS w; CREATE VIEW w AS SELECT count(*) FROM s");
            }
        });
        for rounds in [1, 3, 5] {
            becomes(|| node.db.integer("SELECT count(*) FROM t") >= rounds, true);
            acknowledged.push(node.db.integer("SELECT count(*) FROM t"));
            node.back_up("'b'");
        }
        done.store(true, Ordering::Relaxed);
    });
    for (number, acknowledged) in (1..).zip(acknowledged) {
        let from = format!("b --backup {number}");
        let Node { db, server: _server } =
            &mut Node::restored(&shell, &from, &format!("r{number}"));
        let rounds = db.integer("SELECT count(*) FROM t");
        assert!(rounds >= acknowledged && rounds == db.integer("SELECT max(round) + 1 FROM t"));
        db.run("CREATE VIEW IF NOT EXISTS w AS SELECT count(*) FROM s");
        let rows = db.integer("SELECT sum(size) FROM t");
        for query in ["SELECT count(n) FROM s", "SELECT sum(count) FROM v", "SELECT * FROM w"] {
            assert_eq!(db.integer(query), rows, "{query}");
        }
    }
}

#[test]
fn a_restored_source_reads_what_came_after_the_backup_once() {
    let shell = Shell::new();
    shell.write("in/a.txt", "1\n2\n");
    let mut node = Node::start(&shell, "d");
    node.db.run("CREATE STREAM s (line TEXT) WITH (connector = 'file', path = 'in')");
    becomes(|| node.db.multiset("SELECT * FROM s"), ["1", "2"]);
    node.back_up("'b'");
    shell.write("in/b.txt", "3\n");
    becomes(|| node.db.multiset("SELECT * FROM s"), ["1", "2", "3"]);
    drop(node);
    shell.write("in/c.txt", "4\n");
    let mut node = Node::restored(&shell, "b", "r");
    becomes(|| node.db.multiset("SELECT * FROM s"), ["1", "2", "3", "4"]);
}

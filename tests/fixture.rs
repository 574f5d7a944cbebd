//! A data directory and a backup that an earlier build wrote, which every later one must open and
//! carry on from.
//!
//! `fixture/v1` has them, the scripts `create.sql` and `more.sql`, and all rows `before` and `after`
//! the second, as the server that ran both without stopping gave them. A released fixture is never
//! written anew: `make fixture` is for the next format version, in a folder of its own.

mod coverage;
mod outside;

use std::fmt::Write;
use std::fs;
use std::path::{Path, PathBuf};

use freshet_harness::{Connection, eventually, signal};

use self::outside::Outside;
use crate::cli::shell::Shell;
use crate::databases::{becomes, sorted};
use crate::repository_path;

/// Relations whose rows depend on the clock, or are too many. Views stand for them.
const UNLISTED: [&str; 5] = ["bulk", "deadlines", "pending", "stamped", "ticks"];

fn kept(name: &str) -> PathBuf {
    repository_path("tests/fixture/v1").join(name)
}

fn read(name: &str) -> String {
    fs::read_to_string(kept(name)).unwrap()
}

/// Copies a directory, without RocksDB's diary and what a server makes anew.
fn copy(from: &Path, to: &Path) {
    fs::create_dir_all(to).unwrap();
    for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
        let name = entry.file_name().into_string().unwrap();
        if name.starts_with("LOG") || ["LOCK", "RESERVE", "scratch"].contains(&name.as_str()) {
            continue;
        }
        match entry.path().is_dir() {
            true => copy(&entry.path(), &to.join(name)),
            false => drop(fs::copy(entry.path(), to.join(name)).unwrap()),
        }
    }
}

fn relations(db: &mut Connection) -> Vec<String> {
    sorted(["STREAMS", "TABLES", "VIEWS"].map(|it| db.lines(&format!("SHOW {it}"))).concat())
}

/// All rows of the database, under the names of their relations.
fn contents(db: &mut Connection) -> String {
    let mut text = String::new();
    let mut section = |title: &str, rows| writeln!(text, "# {title}\n{}", sorted(rows).join("\n"));
    for name in relations(db).iter().filter(|name| !UNLISTED.contains(&name.as_str())) {
        let rows = db.try_rows(&format!("SELECT * FROM {name}"));
        let rows = rows.unwrap_or_else(|error| vec![vec![error.code().unwrap().code().to_owned()]]);
        section(name, rows.iter().map(|row| row.join("|")).collect()).unwrap();
    }
    let others = "SELECT relation, reason, payload FROM freshet.rejected_rows UNION ALL
        SELECT obj_description('items'::regclass), 'bi', has_table_privilege('bi', 'items', 'SELECT')::text";
    section("rejected rows, comments and grants", db.lines(others)).unwrap();
    text
}

#[track_caller]
fn assert_same(found: &str, file: &str) {
    let expected = read(file);
    for (found, expected) in found.split("# ").zip(expected.split("# ")) {
        assert_eq!(found, expected, "in {file}");
    }
    assert_eq!(found, expected, "in {file}");
}

/// Gives the database more input, and returns all that it and its sinks' targets then hold.
fn carry_on(db: &mut Connection, outside: &Outside) -> String {
    db.run(&read("more.sql"));
    outside.add_input();
    let ticks = db.integer("SELECT count(*) FROM ticks");
    db.run("ALTER STREAM ticks RESUME");
    eventually(|| db.integer("SELECT count(*) FROM ticks") > ticks);
    settle(db, "4|2|4|2");
    becomes(|| db.lines("SELECT * FROM pending"), ["1"]);
    contents(db) + &outside.output()
}

/// Waits until the sources have given these numbers of rows, and no running sink is behind.
#[track_caller]
fn settle(db: &mut Connection, counts: &str) {
    let sources = ["from_kafka", "kafka_table", "from_files", "file_table"];
    let query = sources.map(|name| format!("(SELECT count(*) FROM {name})")).join(", ");
    becomes(|| db.value(&format!("SELECT {query}")), counts);
    let behind = "SELECT name, last_error FROM freshet.sinks WHERE lag > 0 AND status <> 'paused'";
    becomes(|| db.lines(behind), [""; 0]);
}

/// Serves the directory `data`, and `also` does something before the database changes.
fn check(shell: &Shell, also: fn(&mut Connection)) {
    let outside = Outside::new(shell);
    let mut server = shell.start(&format!("{} serve --data data", outside.variables()));
    let db = &mut server.connect();
    assert_same(&contents(db), "before.txt");
    also(db);
    assert_same(&carry_on(db, &outside), "after.txt");
}

#[test]
fn the_kept_data_directory_opens_and_carries_on() {
    let shell = Shell::new();
    copy(&kept("data"), &shell.path("data"));
    check(&shell, coverage::check);
}

#[test]
fn the_kept_backup_restores_and_carries_on() {
    let shell = Shell::new();
    copy(&kept("backup"), &shell.path("backup"));
    shell.run("restore backup --data data").succeeded();
    // Later backups must be able to follow it.
    check(&shell, |db| assert_eq!(db.rows("BACKUP TO 'backup' WITH (keep = 1)")[0][0], "2"));
}

#[test]
#[ignore = "`make fixture` runs it"]
fn regenerate() {
    assert!(!kept("data").exists(), "this fixture is released: copy its scripts to a new folder");
    let shell = Shell::new();
    let outside = Outside::new(&shell);
    let variables = format!("{} FRESHET_FAULT=view-broken", outside.variables());
    let mut server = shell.start(&format!("{variables} serve --data data"));
    let db = &mut server.connect();
    db.run(&read("create.sql"));
    settle(db, "2|1|2|1");
    eventually(|| db.value("SELECT count(*) > 0 FROM ticks") == "t");
    becomes(|| db.integer("SELECT count(*) FROM generated"), 3);
    db.run("ALTER STREAM ticks PAUSE");
    let before = contents(db);

    // Only the stored state can tell a later start that this row has left the view.
    db.run("INSERT INTO deadlines VALUES (2, now() + INTERVAL '5 seconds'); BACKUP TO 'backup'");
    // The data directory is as a crash leaves it, with commits in its log.
    db.run("UPDATE typed SET b = b + 1");
    db.run("UPDATE typed SET b = b - 1");
    signal(server.pid(), "STOP");
    for name in ["data", "backup"] {
        copy(&shell.path(name), &kept(name));
    }
    signal(server.pid(), "CONT");
    assert_eq!(db.multiset("SELECT * FROM pending"), ["1", "2"], "too slow: run it again");
    fs::write(kept("before.txt"), before).unwrap();
    fs::write(kept("after.txt"), carry_on(db, &outside)).unwrap();
}

//! The recipes in `sql/` give the results that they show.
//!
//! A recipe has what a query prints right below it, in comments that start with `-->`. The word
//! counts describe theirs in words.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::Write;
use std::net::{TcpListener, TcpStream};
use std::process::{Command, Stdio};

use freshet_harness::{Server, eventually, eventually_some, signal};
use tempfile::TempDir;

use crate::examples::KillOnDrop;
use crate::manual::rows;
use crate::{FRESHET, repository_path};

#[test]
fn word_count_starts_each_batch_from_nothing() {
    let socket = SocketRecipe::new("word_count_batches");
    let mut run = socket.run();
    let counts = |run: &Run| -> Vec<_> {
        run.rows().iter().map(|row| row.split_once('|').unwrap().1.to_owned()).collect()
    };
    run.send("Hello  spark Hello\n");
    eventually(|| counts(&run) == ["Hello|2", "spark|1"]);
    run.send("\n Hello haha\n");
    eventually(|| counts(&run) == ["Hello|2", "spark|1", "Hello|1", "haha|1"]);
    run.interrupt();
}

#[test]
fn running_word_count_outlives_a_restart() {
    let socket = SocketRecipe::new("word_count_running");
    let mut run = socket.run();
    run.send("Hello spark\nHello spark\n");
    eventually(|| run.rows() == ["Hello|2", "spark|2"]);
    run.interrupt();

    let mut run = socket.run();
    run.send("Hello haha\n");
    eventually(|| run.rows() == ["Hello|3", "haha|1", "spark|2"]);
    run.interrupt();
}

#[test]
fn word_count_takes_its_initial_counts_once() {
    let socket = SocketRecipe::new("word_count_initial");
    let mut run = socket.run();
    eventually(|| run.rows() == ["Hello|10", "world|5"]);
    run.send("Hello spark\n");
    eventually(|| run.rows() == ["Hello|11", "spark|1", "world|5"]);
    run.interrupt();

    let mut run = socket.run();
    run.send("world\n");
    eventually(|| run.rows() == ["Hello|11", "spark|1", "world|6"]);
    run.interrupt();
}

#[test]
fn hot_words() {
    check_recipe("hot_words");
}

#[test]
fn blacklist_builds_itself() {
    check_recipe("blacklist_automatic");
}

#[test]
fn impressions_meet_their_clicks() {
    check_recipe("impressions_clicks");
}

#[test]
fn windowed_streams_join() {
    check_recipe("window_join");
}

#[test]
fn cogroup() {
    check_recipe("cogroup");
}

#[test]
fn sessions() {
    check_recipe("sessions");
}

#[test]
fn custom_state_per_key() {
    check_recipe("custom_state");
}

/// Runs a recipe as it says to, and again in psql with the server killed after every write.
fn check_recipe(name: &str) {
    let path = repository_path(&format!("sql/{name}.sql"));
    let script = fs::read_to_string(&path).unwrap();
    let shown = |text: &str| rows(text.lines().filter_map(|line| line.strip_prefix("-->")));
    assert!(!shown(&script).is_empty(), "{name} shows no result");

    let output = Command::new(FRESHET).arg("run").arg(&path).output().unwrap();
    assert_eq!(String::from_utf8_lossy(&output.stderr), "");
    assert!(output.status.success());
    let printed = String::from_utf8_lossy(&output.stdout);
    let is_tag = |line: &&str| line.starts_with("CREATE ") || line.starts_with("INSERT ");
    assert_eq!(rows(printed.lines().filter(|line| !is_tag(line))), shown(&script));

    let mut server = Server::start(FRESHET);
    for paragraph in script.split("\n\n") {
        assert_eq!(rows(psql(&server, paragraph).lines()), shown(paragraph), "{paragraph}");
        if paragraph.contains("INSERT") {
            server.crash_and_restart();
        }
    }
}

/// What psql prints for `sql`, which must raise no error, warning or notice.
fn psql(server: &Server, sql: &str) -> String {
    let output = server.psql(&["-q", "-v", "ON_ERROR_STOP=1"], sql);
    assert_eq!(String::from_utf8_lossy(&output.stderr), "", "{sql}");
    String::from_utf8(output.stdout).unwrap()
}

/// A recipe that reads a socket, with a listener in the place of `nc` and a lasting data directory.
struct SocketRecipe {
    listener: TcpListener,
    directory: TempDir,
}

impl SocketRecipe {
    fn new(name: &str) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        listener.set_nonblocking(true).unwrap();
        let directory = tempfile::tempdir().unwrap();
        let script = fs::read_to_string(repository_path(&format!("sql/{name}.sql"))).unwrap();
        assert!(script.contains("localhost:9999"));
        let script = script.replace("localhost:9999", &listener.local_addr().unwrap().to_string());
        fs::write(directory.path().join("recipe.sql"), script).unwrap();
        Self { listener, directory }
    }

    /// Starts `freshet run`, and returns once it has connected.
    fn run(&self) -> Run<'_> {
        let mut command = Command::new(FRESHET);
        command.current_dir(&self.directory).args(["run", "recipe.sql", "--data", "data"]);
        let output = File::create(self.directory.path().join("output")).unwrap();
        let mut process = KillOnDrop(command.stdin(Stdio::null()).stdout(output).spawn().unwrap());
        let (sender, _) = eventually_some(|| {
            assert_eq!(process.0.try_wait().unwrap(), None, "the recipe stopped by itself");
            self.listener.accept().ok()
        });
        Run { recipe: self, process, sender }
    }
}

struct Run<'a> {
    recipe: &'a SocketRecipe,
    process: KillOnDrop,
    sender: TcpStream,
}

impl Run<'_> {
    fn send(&mut self, lines: &str) {
        self.sender.write_all(lines.as_bytes()).unwrap();
    }

    /// The rows that the changes printed by `SUBSCRIBE` add up to, in order.
    fn rows(&self) -> Vec<String> {
        let printed = fs::read_to_string(self.recipe.directory.path().join("output")).unwrap();
        let mut weights = BTreeMap::<String, i64>::new();
        let whole_lines = printed.split_inclusive('\n').filter(|line| line.ends_with('\n'));
        for change in rows(whole_lines) {
            if let [_commit_id, diff, row] = change.splitn(3, '|').collect::<Vec<_>>()[..]
                && let Ok(diff) = diff.parse::<i64>()
            {
                *weights.entry(row.to_owned()).or_default() += diff;
            }
        }
        weights.retain(|_, weight| *weight != 0);
        assert!(weights.values().all(|weight| *weight == 1), "{printed}");
        weights.into_keys().collect()
    }

    /// Ctrl-C.
    fn interrupt(mut self) {
        signal(self.process.0.id(), "INT");
        assert!(eventually_some(|| self.process.0.try_wait().unwrap()).success());
    }
}

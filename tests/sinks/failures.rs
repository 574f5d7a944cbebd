//! Targets that are down, refuse rows or lose them, and a server that dies at each commit.

use std::fs;
use std::process::Command;

use freshet_harness::eventually;

use super::{MEMORY, STATUS, keyed};
use crate::FRESHET;
use crate::embedded::rig::Rig;

const TROUBLE: &str = "SELECT status, last_error FROM freshet.sinks WHERE name = 'o'";

fn with_stream() -> Rig {
    let mut rig = Rig::new();
    rig.run(&format!("CREATE STREAM s (v TEXT); CREATE SINK o FROM s WITH ({MEMORY})"));
    rig
}

#[test]
fn a_dead_target_delays_only_its_own_sink() {
    let mut rig = Rig::new();
    rig.target().fails_at = Some("connect");
    rig.run(&format!(
        "CREATE STREAM s (v TEXT); CREATE SINK o FROM s WITH ({MEMORY});
         CREATE SINK void FROM s WITH (connector = 'blackhole'); INSERT INTO s VALUES ('a'), ('b')"
    ));
    rig.wait(&format!("{STATUS} ORDER BY name"), &["retrying|0|2", "running|2|0"]);
    let error = rig.with(async |database| database.drain().await).unwrap_err();
    assert_eq!(error.message(), "sink \"o\" has not delivered 2 changes: connect failed");

    rig.restart();
    rig.wait(TROUBLE, &["retrying|connect failed"]);
    rig.target().fails_at = None;
    rig.wait(STATUS, &["running|2|0"; 2]);
    assert_eq!(rig.target().appended, ["a", "b"]);
}

#[test]
fn a_failure_at_any_call_loses_and_doubles_nothing() {
    let mut rig = with_stream();
    let calls = ["stage", "commit", "answer"];
    for call in calls {
        rig.target().fails_at = Some(call);
        rig.run(&format!("INSERT INTO s VALUES ('{call}')"));
        rig.wait("SELECT last_error FROM freshet.sinks", &[&format!("{call} failed")]);
        rig.target().fails_at = None;
        rig.wait("SELECT status, lag FROM freshet.sinks", &["running|0"]);
    }
    assert_eq!(rig.target().appended, calls);
    assert_eq!(rig.run(STATUS), ["running|3|0"]);
}

#[test]
fn a_refused_row_is_listed_once_and_before_the_commit() {
    let mut rig = with_stream();
    let listed = "SELECT relation, reason, detail, payload FROM freshet.rejected_rows";
    let row = |value| format!("o|error|not wanted here|{{\"v\": \"{value}\"}}");
    rig.target().refuses = Some("bad");
    rig.target().fails_at = Some("commit");
    rig.run("INSERT INTO s VALUES ('a'), ('bad 1')");
    rig.wait(TROUBLE, &["retrying|commit failed"]);
    assert_eq!(rig.run(listed), [row("bad 1")]);

    rig.restart();
    rig.run("INSERT INTO s VALUES ('bad 2'), ('b')");
    rig.target().fails_at = None;
    rig.wait(STATUS, &["running|2|0"]);
    assert_eq!(rig.run(listed), [row("bad 1"), row("bad 2")]);
    assert_eq!(rig.target().appended, ["a", "b"]);
}

#[test]
fn a_target_whose_position_is_not_ours_stops_the_sink() {
    let mut rig = with_stream();
    rig.run("INSERT INTO s VALUES ('a'), ('b')");
    rig.drain();
    let set_position = |rig: &Rig, to| rig.target().positions.values_mut().for_each(|at| *at = to);
    let says = "SELECT status, split_part(last_error, '.', 1), last_error LIKE '%Drop the sink%'
                FROM freshet.sinks";
    rig.run("ALTER SINK o PAUSE");
    set_position(&rig, 1);
    rig.run("ALTER SINK o RESUME");
    rig.wait(says, &["failed|the target is at position 1, behind this sink at 2|t"]);

    // The log reaches position 3 as well, but with a row that the target has never seen.
    set_position(&rig, 3);
    rig.run("INSERT INTO s VALUES ('c'); ALTER SINK o PAUSE; ALTER SINK o RESUME");
    rig.wait(says, &["failed|the target is at position 3, ahead of this sink at 2|t"]);

    set_position(&rig, 2);
    rig.run("ALTER SINK o PAUSE; ALTER SINK o RESUME");
    rig.wait(STATUS, &["running|3|0"]);
}

#[test]
fn an_older_copy_is_noticed_however_far_its_log_has_grown() {
    let mut rig = with_stream();
    rig.run("INSERT INTO s VALUES ('a')");
    rig.close();
    let (data, copy) = (rig.directory.path().join("data"), rig.directory.path().join("copy"));
    assert!(Command::new("cp").arg("-R").args([&data, &copy]).status().unwrap().success());
    rig.open();
    rig.run("INSERT INTO s VALUES ('b')");
    rig.close();
    assert_eq!(rig.target().appended, ["a", "b"]);

    fs::remove_dir_all(&data).unwrap();
    fs::rename(&copy, &data).unwrap();
    rig.target().fails_at = Some("connect");
    rig.open();
    rig.run("INSERT INTO s VALUES ('not b'); INSERT INTO s VALUES ('c')");
    rig.close();
    rig.target().fails_at = None;
    for _ in 0..2 {
        rig.open();
        let says = "SELECT status, split_part(last_error, '.', 1) FROM freshet.sinks";
        rig.wait(says, &["failed|the target is at position 2, ahead of this sink at 1"]);
        rig.close();
    }
    assert_eq!(rig.target().appended, ["a", "b"]);
}

#[test]
fn a_commit_that_went_unheard_is_no_sign_of_another_copy() {
    let mut rig = with_stream();
    rig.target().fails_at = Some("connect");
    rig.restart();
    rig.run("INSERT INTO s VALUES ('a'); ALTER SINK o SET (linger = '1 day')");
    // Only the shutdown delivers, and the sink does not live to ask how that went.
    rig.target().fails_at = Some("answer");
    rig.wait("SELECT status FROM freshet.sinks", &["running"]);
    rig.close();
    rig.target().fails_at = None;
    rig.open();
    rig.drain();
    assert_eq!(rig.run(STATUS), ["running|1|0"]);
    assert_eq!(rig.target().appended, ["a"]);
}

#[test]
fn a_mirror_that_comes_back_empty_is_filled_again() {
    let mut rig = Rig::new();
    rig.run(&format!(
        "CREATE TABLE t (k INT PRIMARY KEY, v TEXT); INSERT INTO t VALUES (1, 'a'), (2, 'b');
         CREATE SINK o FROM t WITH ({MEMORY}, mirrors = true);
         DELETE FROM t WHERE k = 1; INSERT INTO t VALUES (3, 'c')"
    ));
    rig.drain();
    rig.restart();
    *rig.target() = Default::default();
    eventually(|| keyed(&rig) == ["2|b", "3|c"]);
    rig.run("UPDATE t SET v = 'd' WHERE k = 2");
    eventually(|| keyed(&rig) == ["2|d", "3|c"]);
}

#[test]
fn a_target_that_comes_and_goes_ends_equal_to_the_view() {
    for seed in crate::seeds(0..2) {
        let (mut rig, mut random) = (Rig::new(), fastrand::Rng::with_seed(seed));
        rig.run(&format!(
            "CREATE TABLE t (k INT PRIMARY KEY, g INT);
             CREATE VIEW v AS SELECT g, count(*), max(k) FROM t GROUP BY g HAVING count(*) < 4;
             CREATE SINK o FROM v WITH ({MEMORY})"
        ));
        for _ in 0..150 {
            let (k, g) = (random.u8(..20), random.u8(..5));
            let calls = [None, None, None, Some("stage"), Some("commit"), Some("answer")];
            match random.u8(..20) {
                0..3 => rig.target().fails_at = random.choice(calls).flatten(),
                3 => drop(rig.run("ALTER SINK o PAUSE; ALTER SINK o RESUME")),
                4..8 => drop(rig.run(&format!("DELETE FROM t WHERE k IN ({k}, {g})"))),
                _ => drop(rig.run(&format!(
                    "INSERT INTO t VALUES ({k}, {g}) ON CONFLICT (k) DO UPDATE SET g = {g}"
                ))),
            }
        }
        rig.target().fails_at = None;
        rig.drain();
        assert_eq!(keyed(&rig), rig.run("SELECT * FROM v ORDER BY g"), "seed {seed}");
    }
}

#[test]
fn a_script_copies_a_file_exactly_once_whichever_point_it_dies_at() {
    let expected: Vec<_> = (0..1000).collect();
    for point in [
        "source-before-commit",
        "source-after-commit",
        "sink-after-stage",
        "sink-before-commit",
        "sink-after-commit",
        "sink-after-acknowledge",
    ] {
        let directory = tempfile::tempdir().unwrap();
        let path = |name: &str| directory.path().join(name);
        let input: String = expected.iter().map(|n| format!("{n}\n")).collect();
        fs::write(path("in.txt"), input).unwrap();
        let script = format!(
            "CREATE STREAM IF NOT EXISTS s (line TEXT)
               WITH (connector = 'file', path = '{}', format = 'text', follow = false);
             CREATE SINK IF NOT EXISTS o FROM s
               WITH (connector = 'file', path = '{}', format = 'text');",
            path("in.txt").display(),
            path("out").display()
        );
        fs::write(path("copy.sql"), script).unwrap();
        for (fault, survives) in [(point, false), ("", true)] {
            let mut run = Command::new(FRESHET);
            run.args(["run", "copy.sql", "--data", "data"]).current_dir(directory.path());
            let output = run.env("FRESHET_FAULT", fault).output().unwrap();
            assert_eq!(output.status.code(), survives.then_some(0), "{point}: {output:?}");
        }
        let mut copied = Vec::new();
        for file in fs::read_dir(path("out")).unwrap().map(Result::unwrap) {
            if !file.file_name().to_string_lossy().starts_with(['.', '_']) {
                let text = fs::read_to_string(file.path()).unwrap();
                copied.extend(text.lines().map(|line| line.parse::<i32>().unwrap()));
            }
        }
        copied.sort_unstable();
        assert_eq!(copied, expected, "{point}");
    }
}

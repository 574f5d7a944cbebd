//! Streams from files that grow, multiply and rotate, through crashes.

use std::fs;

use super::scene::{Scene, assert_hold, gzip, utf16};

const LINES: &str = "SELECT line FROM s";
const LAG: &str = "SELECT lag FROM freshet.sources";

fn following(path: &str, options: &str) -> Scene {
    let mut scene = Scene::new();
    scene.create("STREAM s (line TEXT)", path, options);
    scene
}

#[test]
fn files_are_read_in_name_order_and_their_end_closes_all_windows() {
    let mut scene = Scene::new();
    scene.write("in (1)/b.csv.gz", gzip("ts\n2024-01-01 00:01:10"));
    scene.write("in (1)/a.csv", "ts\n2024-01-01 00:00:10\n2024-01-01 00:00:20");
    scene.write("in (1)/c.csv", b"\x1F\x8B\x08 is no gzip");
    for ignored in ["_SUCCESS", ".a.csv.swp", "deeper/d.csv"] {
        scene.write(&format!("in (1)/{ignored}"), "2024-01-01 00:05:00\n");
    }
    let stream = "STREAM s (ts TIMESTAMP, WATERMARK FOR ts AS ts)";
    scene.create(stream, "in (1)", "format = 'csv', follow = false, paused = true");
    scene.db.run(
        "CREATE VIEW v AS SELECT window_start::time, count(*) FROM TUMBLE(s, ts, INTERVAL '1 minute')
         GROUP BY window_start, window_end EMIT ON WINDOW CLOSE; ALTER STREAM s RESUME",
    );
    scene.await_status("s", "finished");
    assert_eq!(scene.db.lines("SELECT * FROM v ORDER BY 1"), ["00:00:00|2", "00:01:00|1"]);
    assert_hold(&scene.rejected("s"), &["c.csv was not read: the gzip data is"]);

    scene.create("STREAM deep (line TEXT)", "in*/**/[ad].csv", "follow = false");
    scene.expect("SELECT count(*) FROM deep", &["4"]);
}

#[test]
fn a_half_written_line_waits_also_through_a_crash() {
    let mut scene = following("log", "format = 'text'");
    scene.await_status("s", "retrying");
    scene.append("log", "one\ntw");
    scene.expect(LAG, &["1"]);
    scene.while_down(|_| {});
    scene.expect(LAG, &["1"]);
    assert_eq!(scene.db.lines(LINES), ["one"]);
    scene.append("log", "o\n");
    scene.expect(LINES, &["one", "two"]);
    scene.expect(LAG, &["0"]);
}

#[test]
fn a_last_line_is_taken_once_its_writer_has_moved_on() {
    let mut scene = Scene::new();
    scene.write("in/a", "one\ntwo");
    scene.write("in/b", "three\n");
    scene.create("STREAM s (line TEXT)", "in", "format = 'text'");
    scene.expect(LINES, &["one", "two", "three"]);
    scene.append("in/a", " more\nfour\n");
    scene.expect(LINES, &["one", "two", "three", "four"]);
    assert_hold(&scene.rejected("s"), &["a, line 2: the line grew"]);

    scene.write("json", "{\"n\": 1}");
    scene.create("STREAM j (n INT)", "json", "format = 'json'");
    scene.expect("SELECT n FROM j", &["1"]);
}

#[test]
fn every_record_is_read_once_wherever_writes_and_crashes_cut_the_file() {
    let record =
        |n| if n % 7 == 0 { format!("x;{n}x\r\n") } else { format!("\"上\n{n}\";{n}\r\n") };
    let text = format!("Title\r\nName;N\r\n{}", (1..=140).map(record).collect::<String>());
    let files =
        [("utf8", text.clone().into_bytes()), ("utf16", utf16(&text)), ("gzip", gzip(&text))];
    let mut scene = Scene::new();
    for (name, _) in &files {
        scene.append(name, "");
        let options = "format = 'csv', header = true, refresh = '10 ms'";
        scene.create(&format!("STREAM {name} (n INT, name TEXT)"), name, options);
    }
    const PIECES: usize = 23;
    for piece in 0..PIECES {
        for (name, bytes) in &files {
            let end = bytes.len() * (piece + 1) / PIECES;
            scene.append(name, &bytes[bytes.len() * piece / PIECES..end]);
            let seen = format!(
                "SELECT position LIKE '%\"seen\":[{end},%' FROM freshet.sources WHERE name = '{name}'"
            );
            scene.expect(&seen, &["t"]);
        }
        if piece % 6 == 1 {
            scene.while_down(|_| {});
        }
    }
    let rows: Vec<_> = (1..=140).filter(|n| n % 7 != 0).map(|n| format!("{n}|上\n{n}")).collect();
    for (name, _) in files {
        assert_eq!(scene.db.lines(&format!("SELECT * FROM {name}")), rows, "{name}");
        let places: Vec<_> =
            (1..=20).map(|bad| format!("line {}: column n", 2 + 13 * bad)).collect();
        assert_hold(&scene.rejected(name), &places.iter().map(String::as_str).collect::<Vec<_>>());
    }
}

#[test]
fn a_large_file_is_resumed_after_a_crash_on_either_side_of_a_commit() {
    let text: String = (0..30_000).map(|n| format!("{n},{:x<100}\n", "x")).collect();
    for (fault, file) in
        [("source-before-commit:2", text.clone().into()), ("source-after-commit:2", gzip(&text))]
    {
        let mut scene = Scene::new();
        scene.write("f", file);
        scene.create(
            "STREAM s (n INT, pad TEXT)",
            "f",
            "format = 'csv', follow = false, paused = true",
        );
        scene.server.restart_with_fault(fault);
        scene.server.connect().batch_execute("ALTER STREAM s RESUME").ok();
        assert!(!scene.server.wait().success());
        scene.while_down(|_| {});
        scene.await_status("s", "finished");
        assert_eq!(scene.db.value("SELECT count(*), count(DISTINCT n) FROM s"), "30000|30000");
    }
}

/// Rotates `log` three times in the way given, each time with a line that has not been read yet:
/// once while the server runs, and twice while it is down.
fn survives_rotation(rotate: impl Fn(&Scene, usize)) {
    for path in ["log", "log*"] {
        let mut scene = following(path, "format = 'text'");
        scene.append("log", "0\n");
        let mut lines = vec!["0".to_owned()];
        for round in 1..=3 {
            scene.expect(LINES, &lines.iter().map(String::as_str).collect::<Vec<_>>());
            let change = |scene: &Scene| {
                scene.append("log", format!("old {round}\n"));
                rotate(scene, round);
                scene.append("log", format!("new {round}, and longer than what the file held\n"));
            };
            if round == 1 {
                change(&scene)
            } else {
                scene.while_down(change)
            }
            lines.push(format!("old {round}"));
            lines.push(format!("new {round}, and longer than what the file held"));
        }
        scene.append("log", "end\n");
        lines.push("end".to_owned());
        scene.expect(LINES, &lines.iter().map(String::as_str).collect::<Vec<_>>());
        assert_hold(&scene.rejected("s"), &[]);
    }
}

#[test]
fn rotation_by_renaming_loses_and_doubles_nothing() {
    survives_rotation(|scene, round| {
        for old in (1..round).rev() {
            scene.rename(&format!("log.{old}"), &format!("log.{}", old + 1));
        }
        scene.rename("log", "log.1");
    });
}

#[test]
fn rotation_by_copying_and_truncating_loses_and_doubles_nothing() {
    survives_rotation(|scene, _| {
        fs::copy(scene.path("log"), scene.path("log.1")).unwrap();
        fs::write(scene.path("log"), "").unwrap();
    });
}

#[test]
fn rotation_with_compression_loses_and_doubles_nothing() {
    survives_rotation(|scene, round| {
        scene.write(&format!("log-{round}.gz"), gzip(fs::read(scene.path("log")).unwrap()));
        fs::remove_file(scene.path("log")).unwrap();
    });
}

#[test]
fn a_copy_that_lacks_the_last_lines_read_is_still_known() {
    let mut scene = following("log*", "format = 'text'");
    let counts = "SELECT count(*), count(DISTINCT line) FROM s";
    scene.append("log", (0..500).map(|n| format!("{n}\n")).collect::<String>());
    fs::copy(scene.path("log"), scene.path(".copy")).unwrap();
    scene.append("log", "between\n");
    scene.expect(counts, &["501|501"]);
    scene.while_down(|scene| {
        scene.rename(".copy", "log.1");
        fs::write(scene.path("log"), "after\n").unwrap();
    });
    let known = "SELECT position LIKE '%log.1%', lag FROM freshet.sources";
    scene.expect(known, &["t|0"]);
    scene.expect(counts, &["502|502"]);
}

#[test]
fn a_file_saved_anew_goes_on_where_it_was_if_it_can() {
    let mut scene = following("in", "format = 'text'");
    scene.write("in/a", "one\n");
    scene.expect(LINES, &["one"]);
    scene.write("in/a", "one\ntwo\n");
    scene.expect(LINES, &["one", "two"]);
    scene.write("in/a", "other\nlines\n");
    scene.expect(LINES, &["one", "two", "other", "lines"]);
    scene.while_down(|scene| {
        fs::remove_file(scene.path("in/a")).unwrap();
        scene.write("in/b", "other\nlines\n");
    });
    scene.expect(LINES, &["one", "two", "other", "lines", "other", "lines"]);
}

#[test]
fn the_position_stays_small_and_still_tells_new_files_from_old() {
    let mut scene = Scene::new();
    (1000..1600).for_each(|n| scene.write(&format!("in/{n}.txt"), format!("{n}\n")));
    scene.create("STREAM s (n INT)", "in", "remembered_files = 8");
    let counts = "SELECT count(*), count(DISTINCT n) FROM s";
    scene.expect(counts, &["600|600"]);
    assert!(scene.db.integer("SELECT length(position) FROM freshet.sources") < 2000);

    // While the server runs, it knows them all.
    scene.append("in/1001.txt", "1\n");
    scene.expect(counts, &["601|601"]);
    scene.while_down(|scene| {
        scene.append("in/1002.txt", "2\n");
        scene.write("in/0 late.txt", "3\n");
        scene.write("in/9 next.txt", "4\n");
    });
    scene.expect("SELECT n FROM s WHERE n < 1000", &["1", "3", "4"]);
    scene.while_down(|scene| scene.write("in/9 next too.txt", "5\n"));
    scene.expect(counts, &["604|604"]);
    assert_hold(&scene.rejected("s"), &["in/1002.txt was not read: it has been touched"]);
}

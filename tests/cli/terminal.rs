//! What only a terminal is shown: progress, and the demo's bars.

use std::fs::File;
use std::io::Write;
use std::process::Command;

use super::shell::{Running, Shell};

const COPY: &str = "CREATE STREAM s (line TEXT); COPY s FROM STDIN; SELECT count(*) FROM s";

#[track_caller]
fn wait_until_shown(running: &mut Running, text: &str) {
    running.watch(text, |output| output.contains(text).then_some(()));
}

/// What is left on the terminal, given that all that is drawn is one line, and then erased.
fn screen(output: &str) -> String {
    let kept = output.split_inclusive('\n').filter_map(|line| line.rsplit("\r\x1b[J").next());
    kept.collect::<String>().replace("\r\n", "\n")
}

/// A named pipe that holds a command's input open.
fn pipe(shell: &Shell, name: &str) -> File {
    assert!(Command::new("mkfifo").arg(shell.path(name)).status().unwrap().success());
    File::options().read(true).write(true).open(shell.path(name)).unwrap()
}

#[test]
fn a_long_copy_shows_progress_on_a_terminal_only_and_leaves_no_trace() {
    let shell = Shell::new();
    shell.write("s.sql", COPY);
    let mut pipes = [pipe(&shell, "unwatched"), pipe(&shell, "watched")];
    let mut unwatched = shell.start_on_terminal("run s.sql <unwatched 2>log");
    unwatched.wait_for("CREATE STREAM");
    let mut watched = shell.start_on_terminal("run s.sql <watched");
    watched.wait_for("CREATE STREAM");
    for pipe in &mut pipes {
        pipe.write_all(format!("{}\n", "x".repeat(1023)).repeat(512).as_bytes()).unwrap();
    }
    wait_until_shown(&mut watched, "statement 2 of 3: 0.5 MB copied");
    drop(pipes);

    let expected = "CREATE STREAM\nCOPY 512\n count\n-------\n   512\n(1 row)\n\n";
    assert_eq!(screen(watched.wait().succeeded()), expected);
    assert_eq!(unwatched.wait().succeeded().replace("\r\n", "\n"), expected);
    assert_eq!(std::fs::read_to_string(shell.path("log")).unwrap(), "");
}

#[test]
fn a_query_that_waits_for_a_source_shows_how_much_is_read() {
    let shell = Shell::new();
    shell.write(
        "s.sql",
        "CREATE STREAM s (ad INT) WITH (connector = 'generator', kind = 'clicks',
           rows = 1000000000000, retention = 'none');
         SELECT 1",
    );
    let mut running = shell.start_on_terminal("run s.sql");
    running.watch("a count", |output| {
        let mut counts = output.split("statement 2 of 2: ").skip(1);
        let count = counts.find_map(|rest| rest.split_once(" rows read")?.0.split_once(','));
        count.map(|(_, groups)| assert!(groups.split(',').all(|group| group.len() == 3)))
    });
}

#[test]
fn the_demo_draws_a_bar_for_each_bot() {
    let shell = Shell::new();
    let mut demo = shell.start_on_terminal("demo");
    demo.watch("bars", |output| {
        let has = |bot, bar| output.lines().any(|line| line.contains(bot) && line.contains(bar));
        (has("bot1", '█') && has("bot4", '░') && output.contains("\x1b[A")).then_some(())
    });
}

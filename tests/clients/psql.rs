//! What psql does beyond sending statements. Its `\d` commands are in the suite `catalog`, and
//! `\copy` and Ctrl-C in `wire`.

use std::io::{BufRead, BufReader, Write};
use std::process::Stdio;

use freshet_harness::signal;

use super::{Scene, printed};

#[test]
fn watch_follows_a_view_until_ctrl_c() {
    let scene = Scene::new();
    let mut psql = scene.command("psql");
    let mut psql = psql.arg("-XAt").stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    writeln!(psql.stdin.take().unwrap(), r"SELECT sum(clicks) FROM spend \watch 0.05").unwrap();
    let mut lines = BufReader::new(psql.stdout.take().unwrap()).lines().map(Result::unwrap);
    assert_eq!(lines.next().as_deref(), Some("3"));
    scene.connect().run("INSERT INTO clicks VALUES (now(), 7)");
    assert_eq!(lines.find(|line| line != "3").as_deref(), Some("4"));
    signal(psql.id(), "INT");
    lines.for_each(drop);
    assert!(psql.wait().unwrap().code().is_some(), "psql did not end by itself");
}

#[test]
fn variables_that_make_it_send_statements_of_its_own() {
    let scene = Scene::new();
    let script = tempfile::NamedTempFile::new().unwrap();
    let commands = r"
        \set FETCH_COUNT 1
        SELECT ad FROM spend ORDER BY ad;
        SELECT * FROM accounts \gdesc
        \set ON_ERROR_ROLLBACK on
        BEGIN;
        INSERT INTO accounts VALUES (1, 'ada');
        INSERT INTO accounts VALUES (1, 'again');
        COMMIT;
        SELECT name FROM accounts;";
    std::fs::write(&script, commands).unwrap();
    let output = printed(scene.command("psql").arg("-XAtqf").arg(script.path()));
    let expected = "1\n2\nid|integer\nname|character varying(20)\nbalance|numeric(10,2)\nada\n";
    assert!(output.starts_with(expected) && output.matches("ERROR").count() == 1, "{output}");
}

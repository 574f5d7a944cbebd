//! Backups that meet other backups, or a cancel request.

use std::fs::{self, File};
use std::process::Command;
use std::thread;

use freshet_harness::{Connection, eventually};
use postgres::NoTls;

use super::{Node, assert_tidy, by_size, has_image, verified};
use crate::cli::shell::Shell;

/// Has `db` back up to `b`, and runs `meanwhile` while that backup is held at the largest piece of
/// the one before, for which a pipe stands in. Returns the SQLSTATE that it fails with.
fn held_up(shell: &Shell, mut db: Connection, meanwhile: impl FnOnce()) -> String {
    let (piece, aside) = (by_size(shell.path("b/pieces")).remove(0), shell.path("aside"));
    fs::rename(&piece, &aside).unwrap();
    assert!(Command::new("mkfifo").arg(&piece).status().unwrap().success());
    let backup = thread::spawn(move || db.error("BACKUP TO 'b' WITH (keep = 1)"));
    // Opening a pipe to write to it waits for its reader.
    let path = piece.clone();
    let opening = thread::spawn(move || File::options().write(true).open(path).unwrap());
    eventually(|| opening.is_finished());
    let pipe = opening.join().unwrap();
    fs::rename(&aside, &piece).unwrap();
    meanwhile();
    drop(pipe);
    backup.join().unwrap().code().code().to_owned()
}

#[test]
fn writers_go_on_during_a_backup_and_a_cancel_ends_it() {
    let shell = Shell::new();
    let mut node = Node::filled(&shell, "d");
    node.back_up("'b'");
    let db = node.server.connect();
    let cancel = db.cancel_token();
    let state = held_up(&shell, db, || {
        node.db.run("INSERT INTO s VALUES (0, '')");
        // This one waits for its turn.
        node.db.run("SET statement_timeout = 50");
        assert_eq!(node.db.error("BACKUP TO 'elsewhere'").code().code(), "57014");
        node.db.run("RESET statement_timeout");
        assert!(has_image(&shell));
        cancel.cancel_query(NoTls).unwrap();
        eventually(|| !has_image(&shell));
    });
    assert_eq!(state, "57014");
    assert_eq!(verified(&shell, "b"), [1]);
    assert_eq!(node.back_up("'b'").number, 2);
    assert_eq!(Node::restored(&shell, "b", "r").added(), 1);
}

#[test]
fn of_two_servers_that_back_up_at_once_the_slower_fails() {
    let shell = Shell::new();
    let mut node = Node::filled(&shell, "d");
    node.back_up("'b'");
    let mut fork = Node::restored(&shell, "b", "fork");
    // The second time, the number that the slower has taken is free again.
    for overtakings in [1, 2] {
        let state = held_up(&shell, node.server.connect(), || {
            for _ in 0..overtakings {
                fork.add_and_back_up("'b' WITH (keep = 1)");
            }
        });
        assert_eq!(state, "55006");
        assert_eq!(verified(&shell, "b"), [2 * overtakings]);
    }
    fork.back_up("'b' WITH (keep = 1)");
    assert_tidy(&shell);
    assert_eq!(Node::restored(&shell, "b", "r").added(), 3);
}

#[test]
fn forks_may_share_a_place_though_their_file_names_repeat_and_other_databases_may_not() {
    let shell = Shell::new();
    Node::filled(&shell, "d").back_up("'b'");
    for fork in ["x", "y"] {
        let mut node = Node::restored(&shell, "b --backup 1", fork);
        node.db.run(&format!("INSERT INTO s VALUES (0, '{fork}')"));
        let written = node.back_up("'b'");
        assert!(written.new_bytes < written.bytes / 2, "{written:?}");
    }
    let error = Node::filled(&shell, "other").db.error("BACKUP TO 'b' WITH (keep = 1)");
    assert_eq!(error.message(), "b holds backups of another database");
    for (number, fork) in [(2, "x"), (3, "y")] {
        let mut node = Node::restored(&shell, &format!("b --backup {number}"), &fork.repeat(2));
        assert_eq!(node.db.value("SELECT noise FROM s WHERE n = 0"), fork);
    }
}

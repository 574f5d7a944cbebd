//! Backups that are damaged or unfinished, and restores that are.

use std::fs;
use std::path::Path;

use freshet_harness::{Fault, Op, Server, eventually};

use super::{Node, assert_tidy, by_size, numbers, verified};
use crate::cli::shell::Shell;

type Damage<'a> = &'a dyn Fn(&Path);

fn flip(file: &Path) {
    let mut bytes = fs::read(file).unwrap();
    let middle = bytes.len() / 2;
    bytes[middle] ^= 1;
    fs::write(file, bytes).unwrap();
}

fn cut(file: &Path) {
    let bytes = fs::read(file).unwrap();
    fs::write(file, &bytes[..bytes.len() - 1]).unwrap();
}

fn extend(file: &Path) {
    fs::write(file, [fs::read(file).unwrap(), vec![0]].concat()).unwrap();
}

#[test]
fn a_damaged_backup_is_refused_and_the_one_before_is_not() {
    let shell = Shell::new();
    let mut node = Node::filled(&shell, "d");
    node.back_up("'b'");
    node.add_and_back_up("'b'");
    let is_new = |piece: &Path| piece.to_str().unwrap().contains("/0000000002-");
    let piece = by_size(shell.path("b/pieces")).into_iter().find(|it| is_new(it)).unwrap();
    let manifest = shell.path("b/manifests/0000000002");
    let replace =
        |file: &Path| fs::write(file, fs::read(file.with_file_name("0000000001")).unwrap());
    let damages: [(&Path, Damage, &str); 8] = [
        (&piece, &flip, "does not match its checksum"),
        (&piece, &cut, "does not match its checksum"),
        (&piece, &extend, "does not match its checksum"),
        (&piece, &|file| fs::remove_file(file).unwrap(), "is missing"),
        (&manifest, &flip, "its manifest does not match its checksum"),
        (&manifest, &|file| fs::write(file, "").unwrap(), "its manifest is not one"),
        (&manifest, &|file| replace(file).unwrap(), "its manifest is that of backup 1"),
        (&manifest, &|file| fs::write(file, "freshet backup 2\n").unwrap(), "Upgrade Freshet"),
    ];
    for (file, damage, words) in damages {
        let sound = fs::read(file).unwrap();
        damage(file);
        shell.run("restore b --data r").failed("backup 2 at b").refused(words);
        assert_eq!(numbers(&shell.run("backups b --verify").failed(words).stdout), [1]);
        shell.run("serve --data r").refused("did not finish");
        fs::write(file, sound).unwrap();
    }
    flip(&manifest);
    assert_eq!(Node::restored(&shell, "b --backup 1", "r").added(), 0);

    // It does not count among those that are kept.
    assert_eq!(node.add_and_back_up("'b' WITH (keep = 2)").number, 3);
    assert_eq!(numbers(&shell.run("backups b --verify").failed("backup 2").stdout), [1, 3]);
}

#[test]
fn a_backup_does_not_build_on_a_damaged_piece() {
    let shell = Shell::new();
    let mut node = Node::filled(&shell, "d");
    node.back_up("'b'");
    flip(&by_size(shell.path("b/pieces"))[0]);
    node.add_and_back_up("'b'");
    assert_eq!(numbers(&shell.run("backups b --verify").failed("backup 1").stdout), [2]);
}

#[test]
fn a_damaged_database_is_not_backed_up() {
    let shell = Shell::new();
    let mut node = Node::filled(&shell, "d");
    node.back_up("'b'");
    flip(&by_size(shell.path("d/db"))[0]);
    assert_eq!(node.db.error("BACKUP TO 'b' WITH (keep = 1)").code().code(), "XX001");
    assert_eq!(Node::restored(&shell, "b", "r").added(), 0);
}

#[test]
fn a_server_that_dies_during_a_backup_leaves_only_whole_ones() {
    let shell = Shell::new();
    Node::filled(&shell, "d").back_up("'b'");
    for (point, left) in [
        ("after-piece:2", &[1][..]),
        ("before-manifest", &[1]),
        ("after-manifest", &[1, 2]),
        ("before-sweep", &[3]),
    ] {
        let mut node = Node::start(&shell, &format!("d FRESHET_FAULT=backup-{point}"));
        node.db.run("INSERT INTO s VALUES (0, '')");
        assert!(node.db.batch_execute("BACKUP TO 'b' WITH (keep = 1)").is_err());
        node.server.wait();
        assert_eq!(verified(&shell, "b"), left, "{point}");
    }
    Node::start(&shell, "d").back_up("'b' WITH (keep = 1)");
    assert_tidy(&shell);
    assert_eq!(Node::restored(&shell, "b", "r").added(), 4);
}

#[test]
fn a_failing_disk_fails_a_backup_and_a_finished_one_outlasts_a_power_cut() {
    let (shell, mut server) = (Shell::new(), Server::start_faulty(crate::FRESHET, &[]));
    let (disk, db) = (server.disk(), &mut server.connect());
    let place = disk.root().join("safe/b").display().to_string();
    let back_up = format!("BACKUP TO '{place}' WITH (keep = 2)");
    db.run(&format!("CREATE TABLE t (n INT PRIMARY KEY); {back_up}; INSERT INTO t VALUES (0)"));
    for (fault, state) in [(Fault::on(Op::Write).full(), "53100"), (Fault::on(Op::Sync), "58030")] {
        disk.inject(fault.path("pieces"));
        assert_eq!(db.error(&back_up).code().code(), state);
        disk.heal();
        assert_eq!(verified(&shell, &place), [1]);
    }
    // After a recovery the store is in another directory, and is still the same database.
    disk.inject(Fault::on(Op::Sync).path(".log").once());
    db.error("INSERT INTO t VALUES (1)");
    eventually(|| db.batch_execute("INSERT INTO t VALUES (1) ON CONFLICT DO NOTHING").is_ok());
    db.run(&back_up);
    server.cut_power(1);
    assert_eq!(verified(&shell, &place), [1, 2]);
    assert_eq!(Node::restored(&shell, &place, "r").db.multiset("SELECT * FROM t"), ["0", "1"]);
}

#[test]
fn a_restore_that_dies_leaves_no_database_and_can_be_run_again() {
    let shell = Shell::new();
    Node::filled(&shell, "d").add_and_back_up("'b'");
    for point in ["after-file", "before-rename", "before-rename:2"] {
        let ended = shell.run(&format!("FRESHET_FAULT=restore-{point} restore b --data r"));
        assert!(ended.stderr.contains("aborting at"), "{ended:?}");
        shell.run("serve --data r").refused("a restore into \"r\" did not finish");
    }
    assert_eq!(Node::restored(&shell, "b", "r").added(), 1);
}

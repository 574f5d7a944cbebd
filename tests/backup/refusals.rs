//! What `BACKUP TO` and `freshet restore` will not do.

use freshet_harness::{Connection, describe};

use super::Node;
use crate::cli::shell::Shell;

#[test]
fn a_backup_needs_a_superuser_and_a_sound_url() {
    let shell = Shell::new();
    let mut node = Node::start(&shell, "d");
    shell.write("file", "");
    for (to, expected) in [
        ("b", "42601"),
        ("''", "22023: the URL of the backups is empty"),
        ("'file://b'", "no absolute path"),
        ("'file:/b'", "lacks the //"),
        ("'~/b'", "only a shell expands"),
        ("'ftp://me:hunter2@localhost/b'", "0A000: paths that begin ftp://"),
        ("'s3://me:hunter2@bucket/b'", "holds a query or credentials"),
        ("'s3://bucket/b?secret=hunter2'", "holds a query or credentials"),
        ("'b' WITH (secret_access_key 'hunter2')", "42601"),
        ("'b' WITH (secret_access_key = 'hunter2')", "unrecognized option"),
        ("'b' WITH (keep = 0)", "1 or more"),
        ("'b' WITH (kep = 1)", "Perhaps you meant \"keep\""),
        ("'d/scratch/b'", "inside the data directory"),
        ("'file/b'", "58030: cannot read file/b"),
    ] {
        let error = describe(&node.db.batch_execute(&format!("BACKUP TO {to}")).unwrap_err());
        assert!(error.contains(expected) && !error.contains("hunter2"), "{to}: {error}");
    }
    node.db.run("CREATE ROLE bi LOGIN");
    let mut bi = Connection::open_as(node.server.port(), "bi", None).unwrap();
    assert_eq!(bi.error("BACKUP TO 'b'").message(), "must be superuser to run BACKUP");
    assert!(!shell.path("b").exists());
}

#[test]
fn a_restore_leaves_a_directory_alone_that_is_in_use_or_not_empty() {
    let shell = Shell::new();
    let mut node = Node::filled(&shell, "d");
    node.back_up("'b'");
    node.db.run("INSERT INTO s VALUES (0, '')");
    shell.write("photos/db/cat.jpg", "");
    shell.run("restore b --data d").refused("is locked");
    drop(node);
    for directory in ["d", "photos", "b"] {
        shell.run(&format!("restore b --data {directory}")).refused("it is not empty");
    }
    shell.run("restore photos --data r").refused("there is no finished backup at photos");
    shell.run("backups nowhere").refused("there is no finished backup at nowhere");
    assert!(shell.path("photos/db/cat.jpg").exists() && !shell.path("r").exists());
    assert_eq!(Node::start(&shell, "d").added(), 1);

    // As on a new file system.
    shell.write("volume/lost+found/x", "");
    assert_eq!(Node::restored(&shell, "b", "volume").added(), 0);
}

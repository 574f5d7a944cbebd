//! `ALTER` on a relation whose source is reading, or has finished.

use std::fs::{self, File};
use std::io::Write;

use freshet_engine::SqlState;

use crate::embedded::rig::Rig;

#[test]
fn records_that_lack_an_added_column_are_still_read() {
    let cases = [
        ("csv", "v\na\n", "b\n"),
        ("json", "{\"v\": \"a\"}\n", "{\"v\": \"b\"}\n"),
        ("text", "a\n", "b\n"),
    ];
    for (format, first, more) in cases {
        let mut rig = Rig::new();
        let path = rig.directory.path().join("in");
        fs::write(&path, first).unwrap();
        rig.run(&format!(
            "CREATE STREAM s (v TEXT) WITH (connector = 'file', path = '{}', format = '{format}')",
            path.display()
        ));
        rig.wait("SELECT * FROM s", &["a"]);
        rig.run("ALTER STREAM s ADD COLUMN n INT, ADD COLUMN m INT DEFAULT 7");
        File::options().append(true).open(&path).unwrap().write_all(more.as_bytes()).unwrap();
        rig.wait("SELECT v, n IS NULL, m FROM s", &["a|t|7", "b|t|7"]);
    }
}

#[test]
fn a_source_that_has_finished_takes_no_new_options() {
    let mut rig = Rig::new();
    rig.run(
        "CREATE STREAM s (name TEXT) WITH (connector = 'generator', kind = 'clicks', rows = 3)",
    );
    rig.wait("SELECT status FROM freshet.sources", &["finished"]);
    let error = rig.try_run("ALTER STREAM s SET (rows = 9)").unwrap_err();
    assert_eq!(error.state(), SqlState::OBJECT_NOT_IN_PREREQUISITE_STATE);
    rig.run("ALTER STREAM s ADD COLUMN n INT");
    assert_eq!(rig.run("SELECT count(*), count(n) FROM s"), ["3|0"]);
}

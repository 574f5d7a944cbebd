//! Files as reference tables.

use std::fs;

use super::scene::{Scene, assert_hold};

const ROWS: &str = "SELECT * FROM t ORDER BY 1";
const ERROR: &str = "SELECT last_error FROM freshet.sources";

#[test]
fn a_table_follows_its_files_and_keeps_its_rows_when_they_are_bad() {
    let mut scene = Scene::new();
    scene.write("in/a.csv", "name,level\nada,1\nbob,x\n");
    scene.write("in/b.csv", "Level;Name\n2;cy");
    let table = "TABLE t (name TEXT PRIMARY KEY, level INT)";
    scene.create(table, "in/*.csv", "format = 'csv', refresh = '20 ms'");
    assert_eq!(scene.db.lines(ROWS), ["ada|1", "cy|2"], "loaded before CREATE returns");

    scene.write("in/b.csv", "name,level\ndi,3\n");
    scene.expect(ROWS, &["ada|1", "di|3"]);
    assert_hold(&scene.rejected("t"), &["in/a.csv, line 3: column level"]);

    scene.write("in/b.csv", "name\neve\n");
    scene.await_status("t", "retrying");
    assert_hold(&scene.db.lines(ERROR), &["b.csv: no field is named for column \"level\""]);
    scene.while_down(|scene| fs::remove_dir_all(scene.path("in")).unwrap());
    scene.await_status("t", "retrying");
    assert_hold(&scene.db.lines(ERROR), &["there is no file at"]);
    assert_eq!(scene.db.lines(ROWS), ["ada|1", "di|3"]);

    scene.write("in/c.csv", "name,level\n");
    scene.expect(ROWS, &[]);
    scene.await_status("t", "running");
}

#[test]
fn a_list_of_names_is_trimmed_and_can_be_loaded_just_once() {
    let mut scene = Scene::new();
    let table = "TABLE t (name TEXT PRIMARY KEY)";
    assert_hold(&[scene.refusal(table, "names", "follow = false")], &["there is no file at"]);
    scene.write("names", "ada \r\n\r\n bob");
    scene.create(table, "names", "follow = false");
    assert_eq!(scene.db.lines(ROWS), ["ada", "bob"]);
    scene.await_status("t", "finished");
}

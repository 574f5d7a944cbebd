//! Options that come from a variable or a file, and errors that would repeat them.

use std::fs;

use crate::embedded::rig::{Rig, down};

const TROUBLE: &str = "SELECT status, last_error FROM freshet.sources";

fn create(options: &str) -> String {
    format!("CREATE STREAM s (n INT) WITH (connector = 'script', {options})")
}

#[test]
fn no_error_repeats_a_password() {
    let mut rig = Rig::new();
    rig.run(&create("url = 'db://ada:p%40ss+w0rd@host', password = 'in'"));
    rig.send(Err(down("login failed at db://ada:p%40ss+w0rd@host with p@ss+w0rd and 'in'")));
    let masked = "login failed at db://ada:********@host with ******** and '********'";
    rig.wait(TROUBLE, &[&format!("retrying|{masked}")]);
    assert!(!rig.run("SHOW CREATE STREAM s").concat().contains("w0rd"));
}

#[test]
fn a_secret_that_is_missing_fails_create_but_not_a_restart() {
    let mut rig = Rig::new();
    let unset = rig.try_run(&create("password_env = 'FRESHET_TEST_UNSET'")).unwrap_err();
    assert!(unset.message().contains("FRESHET_TEST_UNSET, which is not set"), "{unset}");

    let path = rig.directory.path().join("password");
    let from_file = create(&format!("password_file = '{}'", path.display()));
    assert!(rig.try_run(&from_file).unwrap_err().message().starts_with("could not read the file"));
    fs::write(&path, "first secret\n").unwrap();
    rig.run(&from_file);

    fs::remove_file(&path).unwrap();
    rig.restart();
    rig.wait(
        "SELECT status, last_error LIKE 'could not read%' FROM freshet.sources",
        &["retrying|t"],
    );
    fs::write(path.with_extension("new"), "second secret\r\n").unwrap();
    fs::rename(path.with_extension("new"), &path).unwrap();
    rig.send(Err(down("second secret is wrong")));
    rig.wait(TROUBLE, &["retrying|******** is wrong"]);
}

#[test]
fn an_option_is_given_in_one_way_only() {
    let error = Rig::new().try_run(&create("password = 'a', password_env = 'PATH'")).unwrap_err();
    assert_eq!(error.message(), "option \"password\" specified more than once");
}

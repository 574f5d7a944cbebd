//! `freshet demo` does what it invites the reader to try.

use std::io::{BufRead, BufReader};

use freshet_harness::eventually;

use super::shell::Shell;

#[test]
fn the_printed_queries_show_live_billing() {
    let shell = Shell::new();
    let mut demo = shell.start("demo");
    assert_eq!(demo.wait_for("psql -h 127.0.0.1 -p "), demo.port().to_string());

    let mut client = demo.connect();
    let select = format!("SELECT{}", demo.wait_for("    SELECT"));
    eventually(|| client.rows(&select).len() == 5);
    eventually(|| {
        client.value("SELECT (SELECT count(*) FROM clicks) > (SELECT sum(clicks) FROM billing)")
            == "t"
    });

    let copy = format!("COPY{}", demo.wait_for("    COPY"));
    let mut changes = BufReader::new(client.copy_out(&copy).unwrap()).lines();
    let retracted = changes.any(|change| change.unwrap().contains("\t-1\t"));
    let ended = demo.stop("INT");
    assert!(retracted && ended.status == Some(0), "{ended:?}");
    assert_eq!(shell.count("tmp"), 0, "the demo's data is removed");
}

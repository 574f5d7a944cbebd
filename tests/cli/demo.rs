//! `freshet demo` does what it invites the reader to try.

use std::io::{BufRead, BufReader};

use freshet_harness::{Http, eventually};

use super::shell::Shell;

#[test]
fn the_printed_queries_show_live_billing() {
    let shell = Shell::new();
    let mut demo = shell.start("demo");
    assert_eq!(demo.wait_for("psql -h 127.0.0.1 -p "), demo.port().to_string());

    let console = demo.wait_for("Console:  http://127.0.0.1:");
    assert_eq!(
        Http::new(console.trim_end_matches('/').parse().unwrap()).get("/healthz").status,
        200
    );

    let mut client = demo.connect();
    let select = format!("SELECT{}", demo.wait_for("    SELECT"));
    eventually(|| client.rows(&select).len() == 5);
    eventually(|| {
        client.value("SELECT (SELECT count(*) FROM clicks) > (SELECT sum(clicks) FROM billing)")
            == "t"
    });

    assert!(!demo.wait_for("; bot1 ").contains("bot4"));
    client.run(&format!("INSERT{}", demo.wait_for("    INSERT")));
    demo.wait_for("; bot4 ");

    let copy = format!("COPY{}", demo.wait_for("    COPY"));
    let mut changes = BufReader::new(client.copy_out(&copy).unwrap()).lines();
    let caught = changes.any(|second| !second.unwrap().ends_with("\t0"));
    let ended = demo.stop("INT");
    assert!(caught && !ended.succeeded().contains('\x1b'), "{ended:?}");
    assert_eq!(shell.count("tmp"), 0, "the demo's data is removed");
}

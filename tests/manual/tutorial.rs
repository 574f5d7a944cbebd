//! The tutorial, followed in two terminals as it says: a shell, which runs the server, and psql.
//!
//! Only the ports differ. The server picks free ones, and its log says which.

use std::fs;
use std::path::Path;

use freshet_harness::eventually_some;

use super::example::{Example, Kind};
use super::page::Page;
use super::shell::{Ports, bash};
use super::terminal::Terminal;

pub const PAGE: &str = "docs/tutorial.md";

/// Where the tutorial has the server log.
const LOG: &str = "tutorial/server.log";

#[test]
fn the_tutorial_can_be_followed() {
    let home = tempfile::tempdir().unwrap();
    let (page, log) = (Page::read(PAGE), home.path().join(LOG));
    let mut shell = Terminal::shell(bash(home.path()));
    let (mut psql, mut ports) = (None, None::<Ports>);
    for mut example in Example::all_of(&page) {
        if example.kind != Kind::Shell {
            assert!(!example.typed.contains("://"), "{}: a foreign address", example.place);
            example.check(psql.as_mut().expect("the page has started psql"));
            continue;
        }
        if example.typed.contains("psql") || example.typed.contains("curl") {
            example.typed = ports.expect("the page has started a server").redirect(&example.typed);
        }
        if example.typed.starts_with("psql") {
            let mut command = bash(home.path());
            command.arg("-c").arg(format!("exec {}", example.typed));
            psql = Some(Terminal::psql(command));
        } else if example.typed.contains("freshet serve") {
            fs::remove_file(&log).ok();
            example.check(&mut shell);
            ports = Some(eventually_some(|| logged_ports(&log)));
        } else {
            example.check(&mut shell);
        }
    }
}

fn logged_ports(log: &Path) -> Option<Ports> {
    let log = fs::read_to_string(log).ok()?;
    let after = |words: &str| {
        let (port, _) = log.split_once(words)?.1.split_once(|it: char| !it.is_ascii_digit())?;
        port.parse::<u16>().ok()
    };
    Some(Ports { sql: after("listening on 127.0.0.1:")?, http: after("http://127.0.0.1:")? })
}

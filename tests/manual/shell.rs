//! The shell that examples are typed into, and the ports that their commands are given.

use std::path::Path;
use std::process::Command;
use std::{env, fs};

use crate::FRESHET;

const PSQL: &str = "psql -h 127.0.0.1 -p 5544";
const HTTP: &str = "http://127.0.0.1:5545";

/// Those of the test's own server.
#[derive(Clone, Copy)]
pub struct Ports {
    pub sql: u16,
    pub http: u16,
}

impl Ports {
    /// `commands` with these ports in place of the defaults, which each client in them must name.
    pub fn redirect(self, commands: &str) -> String {
        let count = |words| commands.matches(words).count();
        assert!(
            count("psql") == count(PSQL) && [count("curl"), count("://")] == [count(HTTP); 2],
            "write `{PSQL}`, or `curl` with {HTTP}, and no other address:\n{commands}"
        );
        let commands = commands.replace(PSQL, &PSQL.replace("5544", &self.sql.to_string()));
        commands.replace(HTTP, &HTTP.replace("5545", &self.http.to_string()))
    }
}

/// A shell with no settings of the user's. Its `freshet` is ours, and picks free ports.
pub fn bash(home: &Path) -> Command {
    // On a terminal, curl shows no progress.
    fs::write(home.join(".curlrc"), "no-progress-meter").unwrap();
    let ours = Path::new(FRESHET).canonicalize().unwrap();
    let path = format!("{}:{}", ours.parent().unwrap().display(), env::var("PATH").unwrap());
    let mut bash = Command::new("bash");
    bash.current_dir(home).env_clear().env("HOME", home).env("PATH", path);
    bash.env("FRESHET_LISTEN", "127.0.0.1:0").env("FRESHET_HTTP", "127.0.0.1:0");
    bash
}

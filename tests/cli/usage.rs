//! What all commands share: help, variables, completions and the log's format.

use std::process::Command;

use serde_json::Value;

use super::shell::Shell;

#[test]
fn it_tells_its_version() {
    let expected = format!("freshet {}\n", env!("CARGO_PKG_VERSION"));
    assert_eq!(Shell::new().run("--version").succeeded(), expected);
}

#[test]
fn every_flag_has_a_variable_a_completion_and_a_row_in_the_manual() {
    let shell = Shell::new();
    let manual = std::fs::read_to_string(crate::repository_path("docs/server.md")).unwrap();
    let scripts = ["bash", "zsh", "fish"].map(|name| shell.run(&format!("completions {name}")));
    for command in ["serve", "run", "demo", "backups", "restore"] {
        let ended = shell.run(&format!("{command} --help"));
        let help = ended.succeeded();
        let flags =
            help.lines().filter_map(|line| line.strip_prefix("      --")?.split(' ').next());
        let flags: Vec<_> = flags.collect();
        assert!(flags.len() > 1, "{help}");
        for flag in flags {
            let variable = format!("FRESHET_{}", flag.to_uppercase().replace('-', "_"));
            assert!(help.contains(&format!("[env: {variable}=")), "{command} --{flag}");
            assert!(manual.contains(&format!("`{variable}`")), "docs/server.md lacks {variable}");
            assert!(scripts.iter().all(|script| script.succeeded().contains(flag)), "{flag}");
        }
    }
}

#[test]
fn bash_completes_the_value_of_a_flag() {
    let shell = Shell::new();
    let script = shell.run("completions bash").succeeded().to_owned()
        + r#"COMP_WORDS=(freshet run --format j) COMP_CWORD=3
             _freshet freshet j --format; echo "${COMPREPLY[@]}""#;
    shell.write("complete", script);
    let output = Command::new("bash").arg(shell.path("complete")).output().unwrap();
    assert_eq!(String::from_utf8_lossy(&output.stdout), "json\n", "{output:?}");
}

/// The level and message of each line, all of which must be JSON.
fn events(log: &str) -> Vec<String> {
    let event = |line: &str| {
        let event: Value = line.parse().unwrap_or_else(|_| panic!("not JSON: {line}"));
        assert!(event["timestamp"].is_string(), "{line}");
        format!("{} {}", event["level"].as_str().unwrap(), event["message"].as_str().unwrap())
    };
    log.lines().map(event).collect()
}

#[test]
fn as_json_every_line_of_the_log_is_an_object() {
    let shell = Shell::new();
    shell.write("s.sql", "DROP TABLE IF EXISTS t");
    let mut server = shell.start("serve --log-format json --init s.sql");
    server.wait_for("listening on");
    let logged = events(&server.stop("TERM").stderr);
    assert!(logged.iter().any(|event| event.starts_with("INFO s.sql:1: NOTICE")), "{logged:?}");
    assert_eq!(logged.last().unwrap(), "INFO stopped");

    shell.write("s.sql", "DROP TABLE IF EXISTS t;\nSELECT nothing");
    let logged = events(&shell.run("FRESHET_LOG_FORMAT=json run s.sql").failed("42703").stderr);
    assert!(logged[0].starts_with("INFO s.sql:1: NOTICE"), "{logged:?}");
    assert!(logged[1].starts_with("ERROR s.sql:2:8: ERROR 42703"), "{logged:?}");
}

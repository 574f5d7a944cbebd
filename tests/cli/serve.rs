//! `freshet serve`: flags, refusals and stopping.

use std::net::TcpListener;

use super::shell::Shell;

#[test]
fn either_signal_stops_it_cleanly_and_the_data_stays() {
    let shell = Shell::new();
    for (signal, rows) in [("INT", 1), ("TERM", 2)] {
        let mut server = shell.start("serve --http off --workers 1 --memory 64MB");
        let mut client = server.connect();
        freshet_harness::signal(server.pid(), "XFSZ");
        client.run("CREATE TABLE IF NOT EXISTS t (n INT); INSERT INTO t VALUES (1)");
        assert_eq!(client.integer("SELECT count(*) FROM t"), rows);
        let ended = server.stop(signal);
        assert_eq!(ended.succeeded(), "");
        assert!(ended.stderr.ends_with("stopped\n") && !ended.stderr.contains('\x1b'), "{ended:?}");
    }
    assert!(shell.path("freshet-data/FORMAT").exists());
}

#[test]
fn variables_stand_in_for_flags_and_flags_win() {
    let shell = Shell::new();
    shell.write("init.sql", "CREATE TABLE t (n INT)");
    let variables = "FRESHET_DATA=a FRESHET_INIT=init.sql FRESHET_MEMORY=1.5gb FRESHET_WORKERS=99";
    let mut server = shell.start(&format!("{variables} serve"));
    assert_eq!(server.connect().integer("SELECT count(*) FROM t"), 0);
    shell.start(&format!("{variables} serve --data b --listen localhost:0")).port();
    assert!(shell.path("a/FORMAT").exists() && shell.path("b/FORMAT").exists());
}

#[test]
fn a_port_in_use_is_found_before_the_data_directory_is_touched() {
    let shell = Shell::new();
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    shell.run(&format!("serve --listen {}", taken.local_addr().unwrap())).refused("already in use");
    assert!(!shell.path("freshet-data").exists());
}

#[test]
fn a_data_directory_that_is_not_ours_to_use_is_left_alone() {
    let shell = Shell::new();
    shell.write("s.sql", "SELECT 1");
    shell.write("photos/cat.jpg", "");
    shell.write("future/FORMAT", "freshet 2\n");
    let mut holder = shell.start("serve --data held");
    holder.port();
    for command in ["serve", "serve --init s.sql", "run s.sql"] {
        shell.run(&format!("{command} --data held")).refused("is locked");
        shell.run(&format!("{command} --data photos")).refused("not a Freshet data directory");
        shell.run(&format!("{command} --data future")).refused("format version 2");
        shell.run(&format!("{command} --data s.sql")).refused("cannot use data directory");
    }
    assert_eq!((shell.count("photos"), shell.count("future")), (1, 1));
    assert_eq!(holder.connect().value("SELECT 1"), "1");
}

#[test]
fn what_cannot_be_done_is_refused_before_any_data_is_touched() {
    let shell = Shell::new();
    for (line, why) in [
        ("serve --listen 0.0.0.0:0", "without a password. Set FRESHET_PASSWORD"),
        ("demo --listen [::]:0", "without a password. Set FRESHET_PASSWORD"),
        ("serve --tls-cert a --tls-key b", "cannot read a"),
        ("FRESHET_REQUIRE_TLS=1 serve", "--require-tls needs --tls-cert"),
        ("restore backup --data d", "no finished backup at backup"),
        ("serve --init missing.sql", "cannot read missing.sql"),
    ] {
        shell.run(line).refused(why);
    }
    shell.run("serve --memory lots").failed("512MB");
    shell.run("serve --memory 512").failed("the least is");
    shell.run("serve --tls-cert a").failed("--tls-key");
    shell.run("serve --workers 0").failed("--workers");
    assert!(!shell.path("freshet-data").exists());
}

#[test]
fn an_error_in_a_script_does_not_quote_a_password() {
    let shell = Shell::new();
    for statement in [
        "CREATE USER bi PASSWORD 'hunter2' LOGN",
        "CREATE USER bi PASSWORD hunter2",
        "CREATE USER bi PASSWORD 'hunter2",
        "CREATE USER bi PASWORD 'hunter2'",
        "CREATE STREAM s (a TEXT) WITH (connector = 'file', session_token = 'hunter2' oops)",
        "SELECT nothing; CREATE USER bi PASSWORD 'hunter2'",
    ] {
        shell.write("init.sql", statement);
        let ended = shell.run("serve --init init.sql");
        assert!(
            !ended.failed("init.sql:1:").failed(": ERROR 42").stderr.contains("hunter2"),
            "{ended:?}"
        );
    }
}

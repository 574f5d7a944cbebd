//! pgbench's own data and built-in script, in each of its three protocols.

use super::{Scene, printed};

#[test]
fn the_books_balance_after_every_mode() {
    let scene = Scene::new();
    let mut db = scene.connect();
    db.run(include_str!("pgbench.sql"));
    db.run("CREATE VIEW moved AS SELECT count(*), sum(delta) FROM pgbench_history");
    let pgbench = |options: &str| printed(scene.command("pgbench").args(options.split(' ')));
    pgbench("--initialize --init-steps gv");
    assert_eq!(db.integer("SELECT count(*) FROM pgbench_accounts"), 100_000);

    for mode in ["simple", "extended", "prepared"] {
        // All transactions update the one branch, so they conflict.
        let report = pgbench(&format!("-n -M {mode} -c 2 -t 10 --max-tries 100"));
        assert!(report.contains("actually processed: 20/20"), "{report}");
    }
    assert_eq!(db.integer("SELECT count FROM moved"), 60);
    let moved = db.integer("SELECT sum FROM moved");
    for (table, column) in [("accounts", "a"), ("tellers", "t"), ("branches", "b")] {
        assert_eq!(db.integer(&format!("SELECT sum({column}balance) FROM pgbench_{table}")), moved);
    }
}

//! Commits that are large enough to be ingested as files, with the server dying on each side of that.

use std::fmt::Write;

use freshet_harness::{Connection, Server, eventually};

use crate::{FRESHET, LEAST_MEMORY};

const GROUPS: i64 = 6000;
const COLUMNS: &str =
    "(ts TIMESTAMP, k INT, pad TEXT, WATERMARK FOR ts AS ts - INTERVAL '0 seconds')";
const VIEWS: &str = "
    CREATE VIEW totals AS SELECT k, count(*) AS n, max(ts) FROM s GROUP BY k;
    CREATE VIEW spread AS SELECT n, count(*) AS groups FROM totals GROUP BY n;
    CREATE VIEW minutes AS
      SELECT window_end, k, count(*) AS n FROM TUMBLE(s, ts, INTERVAL '1 minute') GROUP BY 1, 2";

/// A row for each group in this minute, which closes the one before. They come to about 3 MB that
/// do not compress.
fn minute(minute: i64) -> String {
    let (mut random, mut rows) = (fastrand::Rng::with_seed(minute as u64), String::new());
    for k in 0..GROUPS {
        let pad: String = (0..500).map(|_| random.alphanumeric()).collect();
        writeln!(rows, "2024-01-01 00:{minute:02}:00,{k},{pad}").unwrap();
    }
    rows
}

/// Checks that every relation has exactly so many minutes.
#[track_caller]
fn assert_holds(db: &mut Connection, minutes: i64) {
    let rows = GROUPS * minutes;
    assert_eq!(db.value("SELECT count(*), min(length(pad)) FROM s"), format!("{rows}|500"));
    let totals = db.value("SELECT count(*), min(n), max(n) FROM totals");
    assert_eq!(totals, format!("{GROUPS}|{minutes}|{minutes}"));
    assert_eq!(db.lines("SELECT * FROM spread"), [format!("{minutes}|{GROUPS}")]);
    assert_eq!(db.value("SELECT count(*), max(n) FROM minutes"), format!("{rows}|1"));
    let counted = "SELECT rows FROM freshet.relations WHERE name IN ('minutes', 's', 'totals')
                   ORDER BY name";
    assert_eq!(db.lines(counted), [rows, rows, GROUPS].map(|rows| rows.to_string()));
}

#[test]
fn a_large_transaction_shows_whole_or_not_at_all() {
    const COPY: &str = "COPY s FROM STDIN WITH (FORMAT csv)";
    let mut server = Server::start_with(FRESHET, &["--memory", LEAST_MEMORY]);
    let mut db = server.connect();
    db.run(&format!("CREATE STREAM s {COLUMNS}; {VIEWS}; CREATE TABLE notes (n INT)"));
    db.copy_from(COPY, minute(0));

    let faults = [
        ("chunks-before-ingest", false),
        ("chunks-after-ingest", false),
        ("commit-before-ingest", false),
        ("commit-after-ingest", true),
    ];
    for (minutes, (fault, survives)) in (1..).zip(faults) {
        assert!(server.restart_with_fault(fault));
        let mut db = server.connect();
        // This one is only in the log, and has older values for some of the same keys.
        db.run("INSERT INTO notes VALUES (1)");
        assert!(db.try_copy_from(COPY, minute(minutes)).is_err());
        assert!(!server.wait().success());
        assert!(server.log().contains(&format!("aborting at {fault}")));

        server.restart();
        let mut db = server.connect();
        assert_eq!(db.integer("SELECT count(*) FROM notes"), minutes);
        if !survives {
            assert_holds(&mut db, minutes);
            db.copy_from(COPY, minute(minutes));
        }
        assert_holds(&mut db, minutes + 1);
    }
}

#[test]
fn a_source_with_a_backlog_goes_on_where_its_last_commit_ended() {
    const MINUTES: i64 = 4;
    let (mut server, files) =
        (Server::start_with(FRESHET, &["--memory", LEAST_MEMORY]), tempfile::tempdir().unwrap());
    let path = files.path().display();
    server.connect().run(&format!(
        "CREATE STREAM s {COLUMNS} WITH (connector = 'file', path = '{path}', format = 'csv');
         {VIEWS}"
    ));
    for (half, fault) in (0..).zip(["commit-after-ingest", "commit-before-ingest"]) {
        server.kill();
        let rows: String = (half * MINUTES / 2..(half + 1) * MINUTES / 2).map(minute).collect();
        std::fs::write(files.path().join(format!("{half}.csv")), rows).unwrap();
        server.restart_with_fault(fault);
        assert!(!server.wait().success());
        assert!(server.log().contains(&format!("aborting at {fault}")));
    }
    server.restart();
    let mut db = server.connect();
    eventually(|| db.integer("SELECT rows_read FROM freshet.sources") >= GROUPS * MINUTES);
    assert_holds(&mut db, MINUTES);
}

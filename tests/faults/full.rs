//! A disk that has no room left.

use freshet_harness::{Connection, Fault, Op, eventually, eventually_some};

use super::connectors::create_sink;
use super::{FULL, Ledger, Size, files, held, start};

const MB: u64 = 1 << 20;

/// Writes until that fails for want of room.
fn run_out(db: &mut Connection, ledger: &mut Ledger) {
    assert_eq!(eventually_some(|| ledger.write(db, Size::Bulky).err()), FULL);
}

#[test]
fn writes_are_refused_until_there_is_room_again() {
    let (server, mut db, mut ledger) = start();
    server.disk().fill(4 * MB);
    run_out(&mut db, &mut ledger);
    ledger.settle(&mut db);

    server.disk().fill(0);
    run_out(&mut db, &mut ledger);
    let error = db.error("CREATE VIEW total AS SELECT count(*) FROM s");
    assert_eq!(error.code().code(), FULL);
    assert_eq!(error.message(), "the disk of the data directory is full");
    assert_eq!(ledger.write(&mut db, Size::Small), Err(FULL.to_owned()));
    ledger.settle(&mut db);

    server.disk().heal();
    ledger.resume(&mut db);
    db.run("CREATE VIEW total AS SELECT count(*) FROM s");
    assert_eq!(db.integer("SELECT * FROM total"), ledger.certain.values().sum::<i64>());
}

#[test]
fn dropping_something_frees_a_full_disk_also_after_a_restart() {
    let (mut server, mut db, mut ledger) = start();
    let old = super::noise(MB as usize) + "\n";
    for restarts in [false, true] {
        server.disk().heal();
        db.run("CREATE STREAM old (pad TEXT)");
        db.copy_from("COPY old FROM STDIN WITH (FORMAT csv)", old.repeat(12));
        server.disk().fill(0);
        run_out(&mut db, &mut ledger);
        if restarts {
            server.crash_and_restart();
            db = server.connect();
        }
        eventually(|| db.batch_execute("DROP STREAM IF EXISTS old").is_ok());
        ledger.resume(&mut db);
    }
}

#[test]
fn a_sink_that_does_not_deliver_fails_before_its_log_fills_the_disk() {
    let (server, mut db, _) = start();
    let output = tempfile::tempdir().unwrap();
    db.run("CREATE STREAM passing (pad TEXT) WITH (retention = 'none')");
    create_sink(&mut db, "SELECT pad FROM passing", output.path());
    db.run("ALTER SINK out PAUSE");
    server.disk().fill(60 * MB);
    let row = super::noise(MB as usize) + "\n";
    for _ in 0..35 {
        db.copy_from("COPY passing FROM STDIN WITH (FORMAT csv)", row.repeat(2));
    }
    let [status, lag, error] = &db.rows("SELECT status, lag, last_error FROM freshet.sinks")[0][..]
    else {
        unreachable!()
    };
    assert!(status == "failed" && error.contains("of the disk free"), "{status}: {error}");
    assert!((32..60).contains(&lag.parse::<u64>().unwrap()), "{lag}");

    server.disk().heal();
    db.run("ALTER SINK out RESUME");
    eventually(|| db.value("SELECT rows_written FROM freshet.sinks") == *lag);
    assert_eq!(db.value("SELECT status, lag FROM freshet.sinks"), "failed|0");
}

#[test]
fn a_failed_write_gives_back_the_room_that_it_took() {
    let (server, mut db, mut ledger) = start();
    let stored = || -> u64 {
        let all = files(&server.data_dir(), "db").into_iter().flat_map(|db| files(&db, ".sst"));
        let blobs = files(&server.data_dir(), "db").into_iter().flat_map(|db| files(&db, ".blob"));
        all.chain(blobs).flat_map(|file| file.metadata()).map(|file| file.len()).sum()
    };
    // Its chunks are ingested, and the rest is not.
    server.disk().inject(Fault::on(Op::Link).nth(2).full());
    ledger.write(&mut db, Size::Bulky).unwrap_err();
    assert!(stored() > 2 * MB);
    server.disk().heal();
    ledger.resume(&mut db);
    eventually(|| stored() < MB);
}

#[test]
fn with_no_room_at_all_it_starts_and_serves_reads() {
    let (mut server, _, mut ledger) = start();
    server.kill();
    std::fs::remove_file(server.data_dir().join("RESERVE")).unwrap();
    server.disk().fill(0);
    server.restart();
    let mut db = server.connect();
    assert_eq!(held(&mut db).unwrap(), ledger.certain);
    assert_eq!(ledger.write(&mut db, Size::Small), Err(FULL.to_owned()));
    server.disk().heal();
    ledger.resume(&mut db);
}

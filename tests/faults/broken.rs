//! A write or sync that fails: the writer is told, reads go on, and the server recovers by itself.

use std::fs::File;
use std::os::unix::fs::FileExt;

use freshet_harness::{Connection, Fault, Op, Server, eventually};

use super::{BROKEN, FULL, Size, UNKNOWN, files, held, start, state};

#[test]
fn each_failure_is_told_as_what_it_is_and_loses_nothing() {
    let (mut server, mut db, mut ledger) = start();
    let disk = server.disk();
    let cases = [
        (Size::Small, Fault::on(Op::Write).path(".log"), BROKEN),
        (Size::Small, Fault::on(Op::Write).path(".log").full(), FULL),
        (Size::Small, Fault::on(Op::Sync).path(".log"), UNKNOWN),
        (Size::Large, Fault::on(Op::Create).path("scratch/table"), BROKEN),
        (Size::Large, Fault::on(Op::Sync).path("scratch/table"), BROKEN),
        (Size::Large, Fault::on(Op::Link), UNKNOWN),
        (Size::Large, Fault::on(Op::Write).path("MANIFEST"), UNKNOWN),
        (Size::Large, Fault::on(Op::Sync).path("MANIFEST"), UNKNOWN),
        (Size::Bulky, Fault::on(Op::Sync).path("MANIFEST"), BROKEN),
    ];
    for (size, fault, expected) in cases {
        disk.inject(fault.clone());
        let told = ledger.write(&mut db, size).unwrap_err();
        // A compaction may meet a broken manifest first, before the commit can have taken effect.
        let was_forestalled = told == BROKEN && format!("{fault:?}").contains("MANIFEST");
        assert!(told == expected || was_forestalled, "{told} for {fault:?}");
        disk.heal();
        ledger.resume(&mut db);
    }
    // The disk has dropped what the failed syncs were to write, so it must have been written anew.
    server.cut_power(0);
    server.restart();
    ledger.settle(&mut server.connect());
    assert_eq!(files(&server.data_dir(), "db"), [server.data_dir().join("db")]);
}

#[test]
fn readers_go_on_through_an_outage_and_keep_their_instant_after_it() {
    let (server, mut db, mut ledger) = start();
    ledger.write(&mut db, Size::Large).unwrap();
    let (mut reader, before) = (server.connect(), ledger.certain.clone());
    reader.run("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT count(*) FROM s");

    server.disk().inject(Fault::on(Op::Sync));
    assert_eq!(ledger.write(&mut db, Size::Small), Err(UNKNOWN.to_owned()));
    assert_eq!(ledger.write(&mut db, Size::Small), Err(BROKEN.to_owned()));
    assert_eq!(db.error("CREATE TABLE refused (x INT)").code().code(), BROKEN);
    assert_eq!(held(&mut db).unwrap(), before);

    server.disk().heal();
    ledger.resume(&mut db);
    db.run("DROP STREAM s CASCADE; CHECKPOINT");
    assert_eq!(held(&mut reader).unwrap(), before);
    reader.run("COMMIT");
    eventually(|| files(&server.data_dir(), "db").len() == 1);
}

#[test]
fn a_recovery_that_fails_or_is_cut_off_at_any_sync_spoils_nothing() {
    let (mut server, mut db, mut ledger) = start();
    let disk = server.disk();
    for nth in (1..=25).step_by(2) {
        let hits = disk.hits();
        let fault = Fault::on(Op::Sync).nth(1 + nth).once();
        disk.inject(Fault::on(Op::Sync).once());
        disk.inject(if nth % 4 == 1 { fault } else { fault.crash() });
        assert_eq!(ledger.write(&mut db, Size::Small), Err(UNKNOWN.to_owned()));
        eventually(|| {
            ledger.write(&mut db, Size::Small).ok();
            disk.hits() == hits + 2
        });
        if nth % 4 == 3 {
            server.cut_power(nth);
            server.restart();
            db = server.connect();
        }
        ledger.resume(&mut db);
    }
}

/// Leaves `sql` in doubt. It takes effect unless the system `forgets` what it could not write.
fn doubt(server: &Server, db: &mut Connection, sql: &str, forgets: bool) {
    let home = files(&server.data_dir(), "db").pop().unwrap();
    let path = files(&home, ".log").pop().unwrap();
    let log = File::options().write(true).open(&path).unwrap();
    let synced = std::fs::read(path).unwrap();
    // A compaction meets neither of these, so the commit is the first to fail. The second holds
    // recovery back.
    server.disk().inject(Fault::on(Op::Sync).path(".log"));
    server.disk().inject(Fault::on(Op::Link));
    assert_eq!(state(&db.batch_execute(sql).unwrap_err()), UNKNOWN);
    if forgets {
        log.write_all_at(&synced, 0).unwrap();
        log.set_len(synced.len() as u64).unwrap();
    }
    server.disk().heal();
}

#[test]
fn a_subscriber_hears_of_a_commit_in_doubt_only_if_it_took_effect() {
    let (server, mut db, _) = start();
    let mut subscriber = server.connect();
    subscriber.run("DECLARE c CURSOR FOR SUBSCRIBE s WITH (snapshot = false)");
    let mut next = || subscriber.rows("FETCH 1 FROM c WITH (timeout = '60 seconds')")[0][2].clone();

    doubt(&server, &mut db, "INSERT INTO s VALUES (7, 0)", false);
    // Nobody asks for anything, and still the server recovers.
    assert_eq!(next(), "7");
    db.run("INSERT INTO s VALUES (8, 0)");
    doubt(&server, &mut db, "INSERT INTO s VALUES (9, 0)", true);
    eventually(|| db.batch_execute("INSERT INTO s VALUES (10, 0)").is_ok());
    assert_eq!([next(), next()], ["8", "10"]);
    assert_eq!(Vec::from_iter(held(&mut db).unwrap().into_keys()), [1, 7, 8, 10]);
}

#[test]
fn a_definition_in_doubt_is_wholly_there_or_wholly_absent() {
    let (server, mut db, _) = start();
    let generated = "CREATE STREAM clicks (ad INT)
                     WITH (connector = 'generator', kind = 'clicks', rows = 10)";
    doubt(&server, &mut db, generated, false);
    // This one must not be given the id of the other.
    eventually(|| db.batch_execute("CREATE TABLE later (name TEXT)").is_ok());
    eventually(|| db.integer("SELECT count(*) FROM clicks") == 10);
    assert_eq!(db.integer("SELECT count(*) FROM later"), 0);

    let view = "CREATE VIEW total AS SELECT count(*) FROM s";
    doubt(&server, &mut db, view, true);
    eventually(|| db.batch_execute(view).is_ok());
    assert_eq!(db.integer("SELECT * FROM total"), 3);
}

#[test]
fn a_view_whose_filling_meets_a_failure_can_be_made_again() {
    let (server, mut db, mut ledger) = start();
    ledger.write(&mut db, Size::Large).unwrap();
    let view = "CREATE VIEW again AS SELECT id, part, count(*) AS n FROM s GROUP BY id, part";
    server.disk().inject(Fault::on(Op::Sync).path("scratch/table"));
    assert_eq!(db.error(view).code().code(), BROKEN);
    server.disk().heal();
    ledger.resume(&mut db);
    db.run(view);
    assert_eq!(db.multiset("SELECT * FROM again"), db.multiset("SELECT * FROM parts"));
}

#[test]
fn a_failed_read_fails_only_its_query() {
    let (mut server, mut db, mut ledger) = start();
    // A few rows lie in the index of their chunks, which a start has read.
    ledger.write(&mut db, Size::Bulky).unwrap();
    db.run("CHECKPOINT");
    server.restart();
    let mut db = server.connect();
    server.disk().inject(Fault::on(Op::Read));
    assert_eq!(state(&held(&mut db).unwrap_err()), BROKEN);
    server.disk().heal();
    ledger.resume(&mut db);
}

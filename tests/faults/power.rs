//! Power cuts, which unlike SIGKILL take what was written but not synced.

use freshet_harness::{Connection, Fault, Op, Server, eventually};

use super::connectors::{create_sink, delivered};
use super::{Size, held, start};

/// Cuts the power just before each sync that `work` leads to, and then right after it. `work` says
/// whether it got to its end. `check` follows each restart.
fn cut_at_each_sync<T>(
    server: &mut Server,
    state: &mut T,
    work: impl Fn(&mut T, &mut Connection) -> bool,
    check: impl Fn(&mut T, &mut Connection),
) {
    let seed = crate::seeds(0..1).start * 1000;
    for nth in 1.. {
        let mut db = server.connect();
        server.disk().inject(Fault::on(Op::Sync).nth(nth).crash());
        let is_done = work(state, &mut db);
        server.cut_power(seed + nth);
        server.disk().heal();
        server.restart();
        check(state, &mut server.connect());
        if is_done {
            return assert!(nth > 1, "nothing was synced");
        }
    }
}

#[test]
fn a_write_is_whole_or_absent_and_there_if_it_was_acknowledged() {
    let (mut server, _, mut ledger) = start();
    for size in [Size::Small, Size::Large] {
        cut_at_each_sync(
            &mut server,
            &mut ledger,
            |ledger, db| ledger.write(db, size).is_ok(),
            |ledger, db| ledger.settle(db),
        );
    }
    ledger.write(&mut server.connect(), Size::Bulky).unwrap();
    server.cut_power(0);
    server.restart();
    ledger.settle(&mut server.connect());
}

#[test]
fn so_is_a_definition() {
    let (mut server, ..) = start();
    let exists = "SELECT count(*) FROM freshet.relations WHERE name = 'total'";
    for (sql, after) in [
        ("CREATE VIEW IF NOT EXISTS total AS SELECT count(*) FROM s", 1),
        ("DROP VIEW IF EXISTS total", 0),
    ] {
        let work = |is_done: &mut bool, db: &mut Connection| {
            *is_done = db.batch_execute(sql).is_ok();
            *is_done
        };
        cut_at_each_sync(&mut server, &mut false, work, |is_done, db| {
            let count = db.integer(exists);
            assert!(count == after || !*is_done, "{sql}");
            assert!(count == 0 || db.integer("SELECT * FROM total") == 3);
        });
    }
}

#[test]
fn a_file_sink_has_each_row_once() {
    let (mut server, mut db, _) = start();
    let output = server.disk().root().join("made/for/it");
    db.run("CREATE STREAM numbers (n INT)");
    create_sink(&mut db, "SELECT n FROM numbers", &output);
    let lag = "SELECT lag FROM freshet.sinks";
    let work = |_: &mut (), db: &mut Connection| {
        let mut outcome = db.try_rows("INSERT INTO numbers SELECT count(*) FROM numbers");
        eventually(|| {
            outcome =
                std::mem::replace(&mut outcome, Ok(Vec::new())).and_then(|_| db.try_rows(lag));
            !outcome.as_ref().is_ok_and(|rows| rows[0][0] != "0")
        });
        outcome.is_ok()
    };
    cut_at_each_sync(&mut server, &mut (), work, |_, db| {
        eventually(|| db.integer(lag) == 0);
        let count = db.integer("SELECT count(*) FROM numbers");
        assert_eq!(delivered(&output), Vec::from_iter(0..count));
    });
}

/// The tests above would pass on any server if the disk forgot nothing.
#[test]
fn without_syncs_an_acknowledged_write_is_lost() {
    let (mut server, mut db, mut ledger) = start();
    let before = ledger.certain.clone();
    server.disk().ignore_syncs();
    ledger.write(&mut db, Size::Small).unwrap();
    server.cut_power(0);
    server.restart();
    assert_eq!(held(&mut server.connect()).unwrap(), before);
    assert_ne!(ledger.certain, before);
}

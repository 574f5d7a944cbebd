//! Files that have changed or gone are reported, and never served as data.

use std::fs;
use std::path::Path;

use freshet_harness::Server;

use super::{DAMAGED, Ledger, Size, files, held, start, state};

#[derive(Clone, Copy, Debug)]
enum Harm {
    /// Inverts the byte that is this many hundredths of the way through.
    Flip(usize),
    /// Sets the byte at this offset.
    Set(usize, u8),
    /// Zeroes the second block of 32 kB.
    Zero,
    /// Cuts off so many bytes.
    Cut(usize),
    Remove,
}

impl Harm {
    fn apply(self, file: &Path) {
        let mut bytes = fs::read(file).unwrap();
        // A log is lengthened ahead with zeros.
        let zeros = bytes.iter().rev().take_while(|&&byte| byte == 0).count();
        let length = bytes.len() - if file.extension() == Some("log".as_ref()) { zeros } else { 0 };
        match self {
            Harm::Flip(at) => bytes[length * at / 100] ^= 0xff,
            Harm::Set(at, byte) => bytes[at] = byte,
            Harm::Zero => bytes[32 << 10..64 << 10].fill(0),
            Harm::Cut(count) => bytes.truncate(length - count),
            Harm::Remove => return fs::remove_file(file).unwrap(),
        }
        fs::write(file, bytes).unwrap();
    }
}

/// A server that was killed with data in table files, a blob file and its log.
fn killed() -> (Server, Ledger) {
    let (mut server, mut db, mut ledger) = start();
    db.run("CREATE STREAM wide (pad TEXT); CREATE TABLE logged (pad TEXT)");
    db.copy_from("COPY wide FROM STDIN WITH (FORMAT csv)", super::noise(100_000));
    ledger.write(&mut db, Size::Large).unwrap();
    db.run("CHECKPOINT");
    for _ in 0..4 {
        db.copy_from("COPY logged FROM STDIN WITH (FORMAT csv)", super::noise(25_000));
        ledger.write(&mut db, Size::Small).unwrap();
    }
    server.kill();
    (server, ledger)
}

/// Runs `check` after harming the largest file with `part` in its name, and then undoes all.
fn with_harm(server: &mut Server, part: &str, harm: Harm, check: impl FnOnce(&mut Server, &str)) {
    let data = server.data_dir();
    let all = [files(&data.join("db"), ""), files(&data, "SYNCED")].concat();
    let saved = Vec::from_iter(all.iter().map(|file| (file, fs::read(file).unwrap())));
    let found = files(&data.join("db"), part).into_iter();
    let file = found.max_by_key(|file| file.metadata().unwrap().len()).expect(part);
    harm.apply(&file);
    check(server, file.file_name().unwrap().to_str().unwrap());
    server.kill();
    files(&data.join("db"), "").into_iter().for_each(|file| fs::remove_file(file).unwrap());
    saved.into_iter().for_each(|(file, bytes)| fs::write(file, bytes).unwrap());
}

/// The last line of the log that is not a hint.
fn complaint(server: &Server) -> String {
    let log = server.log();
    log.lines().rfind(|line| !line.to_lowercase().contains("hint")).unwrap().to_owned()
}

#[test]
fn a_damaged_log_or_manifest_keeps_the_server_from_starting() {
    let (mut server, mut ledger) = killed();
    let cases = [
        (".log", Harm::Flip(50)),
        (".log", Harm::Zero),
        // A type of frame on which RocksDB would never advance.
        (".log", Harm::Set((32 << 10) + 6, 5)),
        // These look like a torn tail.
        (".log", Harm::Cut(1)),
        (".log", Harm::Remove),
        ("MANIFEST", Harm::Cut(1)),
        ("MANIFEST", Harm::Flip(50)),
        ("MANIFEST", Harm::Remove),
        ("CURRENT", Harm::Flip(70)),
        ("CURRENT", Harm::Remove),
    ];
    for (part, harm) in cases {
        with_harm(&mut server, part, harm, |server, _| {
            let before = files(&server.data_dir().join("db"), "");
            assert!(!server.try_restart(), "{part} {harm:?}");
            assert!(complaint(server).contains("is damaged"), "{part} {harm:?}");
            assert_eq!(files(&server.data_dir().join("db"), ""), before);
        });
    }

    // Whoever has no backup can give up the commits from the damage on.
    with_harm(&mut server, ".log", Harm::Flip(60), |server, _| {
        fs::remove_file(server.data_dir().join("SYNCED")).unwrap();
        server.restart();
        assert_eq!(Vec::from_iter(held(&mut server.connect()).unwrap().into_keys()), [1, 2, 3, 4]);
    });

    // What follows the last sync is a torn tail, whatever it holds.
    for part in [".log", "MANIFEST"] {
        let file = files(&server.data_dir().join("db"), part).pop().unwrap();
        let torn = [&fs::read(&file).unwrap()[..], &[9, 9, 9, 9, 2, 0, 1, 0, 0, 7]].concat();
        fs::write(file, torn).unwrap();
    }
    server.restart();
    ledger.resume(&mut server.connect());
}

#[test]
fn so_does_a_missing_log_although_a_later_one_has_the_last_commit() {
    let (mut server, mut db, _) = start();
    db.run("CREATE TABLE logged (pad TEXT)");
    // The keyed rows fill their memtable, while the chunks keep the first log alive.
    let logs = |server: &Server| files(&server.data_dir().join("db"), ".log");
    while logs(&server).len() < 2 {
        db.copy_from("COPY logged FROM STDIN WITH (FORMAT csv)", super::noise(100_000));
    }
    server.kill();
    fs::remove_file(&logs(&server)[0]).unwrap();
    assert!(!server.try_restart());
    assert!(complaint(&server).contains("is damaged"));
}

#[test]
fn a_damaged_table_or_blob_file_is_reported_at_the_start_or_by_the_query_that_meets_it() {
    let (mut server, _) = killed();
    for part in [".sst", ".blob"] {
        for harm in [Harm::Flip(30), Harm::Cut(100), Harm::Remove] {
            with_harm(&mut server, part, harm, |server, name| {
                let mut told = String::new();
                if server.try_restart() {
                    let mut db = server.connect();
                    let outcome = db.try_rows("SELECT md5(pad) FROM wide").and(held(&mut db));
                    // The views' own state is met by a write, which fails them.
                    let outcome =
                        outcome.and_then(|_| db.try_rows("INSERT INTO s SELECT * FROM s"));
                    let error = outcome.and_then(|_| held(&mut db)).expect_err(name);
                    assert!(state(&error) == DAMAGED || server.log().contains("has failed"));
                    assert_eq!(db.integer("SELECT 1"), 1);
                    told = freshet_harness::describe(&error);
                }
                told += &complaint(server);
                let is_named = told.contains(name) || told.to_lowercase().contains("blob");
                assert!(told.contains("is damaged") && is_named, "{harm:?}: {told}");
            });
        }
    }
}

//! The sqllogictest scripts in `tests/slt` and the plan snapshots in `tests/plans`.
//!
//! `FRESHET_SLT=windows,lateness` runs only the scripts whose names contain one of these words.
//! `FRESHET_UPDATE_PLANS=1` rewrites the snapshots instead of checking them.
//! [`freshet_harness::slt`] describes what a script may hold.

use std::path::Path;
use std::sync::Mutex;
use std::{env, fs, thread};

use freshet_harness::slt;

use crate::{FRESHET, repository_path};

/// Scripts spend much of their time waiting for the disk, so a few run side by side.
const SCRIPTS_AT_ONCE: usize = 3;

#[test]
fn slt() {
    let wanted = env::var("FRESHET_SLT").unwrap_or_default();
    let mut scripts = slt::scripts(&repository_path("tests/slt"));
    scripts.retain(|script| wanted.split(',').any(|word| name(script).contains(word)));
    assert!(!scripts.is_empty(), "no script's name contains {wanted:?}");

    let waiting = Mutex::new(scripts.iter());
    let next = || waiting.lock().unwrap().next();
    let failed = Mutex::new(Vec::new());
    thread::scope(|scope| {
        for _ in 0..SCRIPTS_AT_ONCE {
            scope.spawn(|| {
                while let Some(script) = next() {
                    if let Err(report) = slt::run(Path::new(FRESHET), script) {
                        eprintln!("==== {} ====\n{report}\n", name(script));
                        failed.lock().unwrap().push(name(script));
                    }
                }
            });
        }
    });
    let failed = failed.into_inner().unwrap();
    assert!(failed.is_empty(), "to run the failures again: FRESHET_SLT={}", failed.join(","));
}

#[test]
fn plans() {
    let update = env::var("FRESHET_UPDATE_PLANS").is_ok_and(|value| value == "1");
    for script in slt::scripts(&repository_path("tests/plans")) {
        let actual = slt::rewrite(Path::new(FRESHET), &script).unwrap_or_else(|e| panic!("{e}"));
        if update {
            fs::write(&script, actual).unwrap();
            continue;
        }
        let expected = fs::read_to_string(&script).unwrap();
        // Record by record, so that a failure shows one plan and not the whole file.
        for (expected, actual) in expected.split("\n\n").zip(actual.split("\n\n")) {
            assert!(
                expected == actual,
                "a plan in {} changed; FRESHET_UPDATE_PLANS=1 accepts it\n\n{expected}\n\nis now\n\n{actual}",
                name(&script)
            );
        }
    }
}

fn name(script: &Path) -> String {
    script.file_stem().unwrap().to_string_lossy().into_owned()
}

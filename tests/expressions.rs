//! Expressions mean what they do in a real PostgreSQL server.
//!
//! The files in `expressions/cases` hold one expression to a line. Both servers compute each of them
//! in three ways, and must agree on the column's name, its type and its text, or on the SQLSTATE:
//!
//! 1. as it is written, where the planner sees constants;
//! 2. if it has parts in backquotes, with each of them read from a stored column;
//! 3. in a view over those columns, where a row that fails is set aside with the same message.
//!
//! Where Freshet is known to differ, the next line says `=> subject: answer`. The subject is a row
//! of the table in `docs/types.md`. Any other answer fails the test, and so does PostgreSQL's.

mod case;
mod compare;
mod session;

use freshet_harness::{Postgres, Server};

use self::compare::Servers;

/// Compares each file's cases in its time zone.
fn agree(runs: &[(&str, &str)]) {
    let (postgres, freshet) = (Postgres::start(), Server::start(crate::FRESHET));
    let mut servers = Servers::new(postgres.connect(), freshet.connect());
    let failures: Vec<_> =
        runs.iter().flat_map(|(file, zone)| servers.compare(&case::read(file), zone)).collect();
    assert!(failures.is_empty(), "{} failures:\n{}", failures.len(), failures.join("\n"));
}

#[test]
fn numbers_casts_and_logic_agree_with_postgresql() {
    agree(&[("numbers", "UTC"), ("casts", "UTC"), ("logic", "UTC"), ("aggregates", "UTC")]);
}

#[test]
fn strings_arrays_and_json_agree_with_postgresql() {
    agree(&[("strings", "UTC"), ("patterns", "UTC"), ("arrays", "UTC"), ("json", "UTC")]);
}

#[test]
fn times_templates_and_batches_agree_with_postgresql() {
    agree(&[("times", "UTC"), ("templates", "UTC"), ("batches", "UTC")]);
}

#[test]
fn time_zones_agree_with_postgresql() {
    agree(&["UTC", "Europe/Berlin", "America/St_Johns", "-7.5"].map(|zone| ("zones", zone)));
}

//! The 22 queries of TPC-H, as views, equal PostgreSQL's answers as their tables change.
//!
//! The queries are in `tests/tpch/`, and [`data`] makes the rows. This is a test of answers, not
//! the TPC-H benchmark.

mod data;

use fastrand::Rng;
use freshet_harness::{Connection, Postgres, Server};

use crate::{FRESHET, repository_path};

const QUERIES: usize = 22;

const DELETE_ORDERS: &str = "
    DELETE FROM lineitem WHERE l_orderkey % 3 = 0;
    DELETE FROM orders WHERE o_orderkey % 3 = 0";

const UPDATES: &str = "
    UPDATE lineitem SET l_quantity = 51 - l_quantity, l_discount = 0.06 WHERE l_orderkey % 7 = 3;
    UPDATE partsupp SET ps_supplycost = 101 - ps_supplycost WHERE ps_partkey % 2 = 0;
    UPDATE supplier SET s_nationkey = (s_nationkey + 1) % 6, s_comment = '' WHERE s_suppkey < 8;
    UPDATE customer SET c_acctbal = 9000 - c_acctbal WHERE c_custkey % 2 = 0";

/// These leave items and orders that refer to nothing, which the joins must then drop.
const DELETE_FROM_CATALOGUE: &str = "
    DELETE FROM part WHERE p_partkey % 7 = 2;
    DELETE FROM supplier WHERE s_suppkey = 4;
    DELETE FROM customer WHERE c_custkey % 11 = 0";

#[test]
fn views_equal_postgresql_after_inserts_and_deletes() {
    let read = |name: &str| {
        std::fs::read_to_string(repository_path(&format!("tests/tpch/{name}.sql"))).unwrap()
    };
    let names = (1..=QUERIES).map(|number| format!("q{number:02}"));
    let queries: Vec<_> = names.map(|name| (read(&name), name)).collect();
    let rng = &mut Rng::with_seed(1);
    let (postgres, mut server) = (Postgres::start(), Server::start(FRESHET));
    let (mut reference, mut db) = (postgres.connect(), server.connect());

    let load = read("schema") + &data::catalogue(rng) + &data::orders(rng, 0..150);
    reference.run(&load);
    db.run(&load);
    for (query, name) in &queries {
        db.run(&format!("CREATE VIEW {name} AS {query}"));
    }
    let first = compare(&mut db, &mut reference, &queries, "the load");

    let changes = [
        ("new orders", data::orders(rng, 150..240)),
        ("deleting orders", DELETE_ORDERS.to_owned()),
        ("updates", UPDATES.to_owned()),
        ("a mixed commit", data::orders(rng, 240..270) + DELETE_FROM_CATALOGUE),
    ];
    let mut has_changed = [false; QUERIES];
    for (round, (what, change)) in changes.iter().enumerate() {
        if round == 1 {
            server.crash_and_restart();
            db = server.connect();
        }
        reference.run(change);
        db.run(change);
        let answers = compare(&mut db, &mut reference, &queries, what);
        (0..QUERIES).for_each(|at| has_changed[at] |= answers[at] != first[at]);
    }
    assert_eq!(has_changed, [true; QUERIES], "the writes must change every answer");

    for (query, name) in &queries {
        assert_eq!(answer(&mut db, query), answer(&mut reference, query), "{name} ad hoc");
    }
}

/// Checks that every view has PostgreSQL's rows, and that there are some. Returns them.
fn compare(
    db: &mut Connection,
    reference: &mut Connection,
    queries: &[(String, String)],
    after: &str,
) -> Vec<Vec<String>> {
    let check = |(query, name): &(String, String)| {
        let expected = answer(reference, query);
        assert!(expected.iter().any(|row| row != "NULL"), "{name} finds nothing after {after}");
        assert_eq!(answer(db, &format!("SELECT * FROM {name}")), expected, "{name} after {after}");
        expected
    };
    queries.iter().map(check).collect()
}

/// The rows of a query, with fractions to six places: the servers give quotients different scales.
fn answer(db: &mut Connection, query: &str) -> Vec<String> {
    let rounded = |value: &str| value.parse().map_or(value.to_owned(), |n: f64| format!("{n:.6}"));
    let row = |row: &String| row.split('|').map(rounded).collect::<Vec<_>>().join("|");
    db.multiset(query).iter().map(row).collect()
}

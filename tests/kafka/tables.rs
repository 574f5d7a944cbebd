//! Tables that a topic feeds with upserts and tombstones.

use std::collections::BTreeMap;

use super::Rig;

#[test]
fn keys_may_be_objects_or_bare_values() {
    let mut rig = Rig::new(1);
    rig.send_pairs(&[
        (None, Some(r#"{"name": "a", "n": 1}"#)),
        (Some("b"), Some(r#"{"name": "b", "n": 2}"#)),
        (Some("c"), Some(r#"{"n": 3}"#)),
        (Some(r#"{"name": "d"}"#), Some("{}")),
        (Some("e"), Some(r#"{"n": 5}"#)),
        (Some("f"), Some(r#"{"n": 6}"#)),
        (Some("a"), None),
        (Some(r#""e""#), None),
        (Some(r#"{"NAME": "f"}"#), None),
        (Some("never there"), None),
        (Some("b"), Some(r#"{"n": "many"}"#)),
        (Some(r#"{"id": "b"}"#), None),
        (None, None),
    ]);
    rig.create("TABLE t (name TEXT PRIMARY KEY, n INT DEFAULT 0)", "format = 'json'");
    rig.expect_rejected(&[
        "offset 10: column n",
        "offset 11, key",
        "offset 12: a delete needs a key",
    ]);
    rig.expect("SELECT * FROM t ORDER BY name", &["b|2", "c|3", "d|0"]);
}

#[test]
fn a_table_equals_the_last_record_of_each_key_through_a_crash() {
    let mut rig = Rig::new(1);
    rig.create("TABLE t (a INT, v INT, b TEXT, PRIMARY KEY (a, b))", "format = 'csv'");
    rig.db.run("CREATE VIEW total AS SELECT count(*), sum(v) FROM t");
    let (mut random, mut model) = (fastrand::Rng::with_seed(4), BTreeMap::new());
    for _ in 0..2 {
        let mut change = |_| {
            let (a, b, v) = (random.u8(..10), random.char('a'..='e'), random.i32(0..1000));
            let deletes = random.u8(..3) == 0;
            model.remove(&(a, b));
            model.extend((!deletes).then_some(((a, b), v)));
            (Some(format!("{a},{b}")), (!deletes).then(|| format!("{a},{v},{b}")))
        };
        rig.send_pairs(&(0..1000).map(&mut change).collect::<Vec<_>>());
        rig.crash();
    }
    let rows: Vec<_> = model.iter().map(|((a, b), v)| format!("{a}|{v}|{b}")).collect();
    rig.expect(
        "SELECT * FROM t ORDER BY a, b",
        &rows.iter().map(String::as_str).collect::<Vec<_>>(),
    );
    rig.expect(
        "SELECT * FROM total",
        &[&format!("{}|{}", model.len(), model.values().sum::<i32>())],
    );
}

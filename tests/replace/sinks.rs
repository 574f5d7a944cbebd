//! What a sink is given when a view before it is replaced.

use crate::embedded::rig::Rig;

#[test]
fn a_keyed_sink_gets_just_what_differs_and_then_follows_the_new_version() {
    let mut rig = Rig::new();
    rig.run(
        "CREATE TABLE t (k INT PRIMARY KEY, v INT); INSERT INTO t VALUES (1, 1), (2, 2), (3, 3), (4, 4);
         CREATE VIEW v AS SELECT k, v FROM t WHERE k < 4;
         CREATE SINK o FROM v WITH (connector = 'memory')",
    );
    rig.drain();
    rig.run("CREATE OR REPLACE VIEW v AS SELECT k, least(v, 2) AS v, 0 AS more FROM t WHERE k > 1");
    rig.drain();
    let (mut upserts, deletes) = rig.target().deliveries[1].clone();
    upserts.sort();
    assert_eq!((upserts, deletes), (vec!["3|2".into(), "4|2".into()], vec!["1|1".into()]));

    rig.run("INSERT INTO t VALUES (5, 5)");
    rig.restart();
    rig.run("DELETE FROM t WHERE k = 2");
    rig.drain();
    assert_eq!(Vec::from_iter(rig.target().keyed.values()), ["3|2", "4|2", "5|2"]);

    let error = rig.try_run("CREATE OR REPLACE VIEW v AS SELECT k + 1 AS k, v, 0 AS more FROM t");
    assert!(error.unwrap_err().message().contains("sink \"o\" relies on the unique key"));
}

#[test]
fn a_sink_that_appends_gets_no_row_twice_and_is_never_silently_wrong() {
    let mut rig = Rig::new();
    let replace = |rig: &mut Rig, downstream: &str, condition: &str| {
        rig.try_run(&format!(
            "CREATE OR REPLACE VIEW v WITH (downstream = '{downstream}') AS
             SELECT n FROM s WHERE {condition}"
        ))
    };
    rig.run("CREATE STREAM s (n INT); INSERT INTO s VALUES (1), (2), (2), (3), (4), (4)");
    replace(&mut rig, "update", "n = 2").unwrap();
    rig.run("CREATE SINK o FROM v WITH (connector = 'memory')");

    replace(&mut rig, "update", "n <= 2").unwrap();
    let refusal = replace(&mut rig, "update", "n >= 2").unwrap_err();
    assert!(refusal.message().contains("sink \"o\" relies on its rows being only appended"));
    replace(&mut rig, "keep", "n <= 3").unwrap();
    assert!(rig.notices[0].message.contains("only from now on"));
    replace(&mut rig, "rebuild", "n >= 3").unwrap();
    assert!(rig.notices[0].message.ends_with("has lost: 3"), "{:?}", rig.notices);

    rig.run("INSERT INTO s VALUES (0), (9)");
    rig.drain();
    assert_eq!(rig.target().appended, ["2", "2", "1", "4", "4", "9"]);
}

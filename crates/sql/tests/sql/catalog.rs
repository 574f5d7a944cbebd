//! Applying DDL to a catalog, and storing and restoring the result.

use std::sync::{Arc, LazyLock};
use std::time::Duration;

use arrow::datatypes::Schema;
use freshet_sql::{
    Catalog, Listing, Planner, Relation, RelationKind, Retention, StatementKind, parse,
};
use freshet_types::{Result, SqlType};
use sqlparser::ast::Ident;

static PLANNER: LazyLock<Planner> = LazyLock::new(|| Planner::new().unwrap());

const CLICKS: &str = "CREATE STREAM clicks (ts timestamptz, name text, \
    WATERMARK FOR ts AS ts - INTERVAL '5' SECOND); \
    CREATE TABLE blacklist (name text PRIMARY KEY)";

fn empty() -> Catalog {
    let schema = Schema::new(vec![SqlType::Text.field("name", false)]);
    Catalog::new(vec![("relations", Arc::new(schema))])
}

struct Database {
    catalog: Catalog,
    path: Vec<String>,
}

impl Database {
    fn with(script: &str) -> Self {
        let mut database = Self { catalog: empty(), path: vec!["public".to_owned()] };
        database.run(script).unwrap();
        database
    }

    /// Applies `script`, and returns its notices.
    fn run(&mut self, script: &str) -> Result<Vec<String>> {
        let mut notices = Vec::new();
        for statement in parse(script)? {
            let applied = self.catalog.apply(&statement, &PLANNER, &self.path)?;
            notices.extend(applied.notices.into_iter().map(|notice| notice.message));
            self.catalog = applied.catalog;
        }
        Ok(notices)
    }

    fn get(&self, name: &str) -> &Relation {
        self.catalog.resolve(&vec![Ident::new(name)].into(), &self.path).unwrap()
    }

    fn show(&self, what: &str) -> String {
        let statement = parse(&format!("SHOW CREATE {what}")).unwrap().remove(0);
        let StatementKind::ShowCreate { kind, name } = statement.kind else { panic!() };
        self.catalog.show_create(kind, &name, &self.path).unwrap().1
    }

    fn names(&self) -> Vec<String> {
        self.catalog.relations().map(|relation| relation.name.to_string()).collect()
    }
}

#[test]
fn a_stream_keeps_its_own_options_and_passes_on_the_rest() {
    let database = Database::with(
        "CREATE STREAM s (n int, ts timestamp, at AS PROCTIME(), WATERMARK FOR ts AS ts - '2 min')
         WITH (listen = ':1', retention = '1 day', connector = 'socket', paused, idle_timeout = '3 s')",
    );
    let relation = database.get("s");
    let RelationKind::Stream(stream) = &relation.kind else { panic!() };
    let watermark = stream.watermark.unwrap();
    assert_eq!((watermark.column, watermark.delay), (1, Duration::from_secs(120)));
    assert_eq!(relation.retention, Retention::For(Duration::from_secs(86_400)));
    assert_eq!((stream.idle_timeout, stream.paused), (Some(Duration::from_secs(3)), true));
    let keys: Vec<_> = stream.connector.iter().flatten().map(|(key, _)| key).collect();
    assert_eq!(keys, ["connector", "listen"]);
    assert!(!relation.columns[2].nullable);
}

#[test]
fn bad_definitions_are_refused() {
    let mut database = Database::with(CLICKS);
    for (sql, state) in [
        ("CREATE TABLE clicks (a int)", "42P07"),
        ("CREATE TABLE t (a int, A text)", "42701"),
        ("CREATE TABLE t (a int PRIMARY KEY, PRIMARY KEY (a))", "42P16"),
        ("CREATE TABLE t (a int, PRIMARY KEY (b))", "42703"),
        ("CREATE TABLE t (a int, PRIMARY KEY (a, a))", "42701"),
        ("CREATE TABLE t (a json PRIMARY KEY)", "42704"),
        ("CREATE TABLE t (a int NULL NOT NULL)", "42601"),
        ("CREATE TABLE t (a int DEFAULT 'x')", "22P02"),
        ("CREATE TABLE t (a int DEFAULT now())", "42804"),
        ("CREATE TABLE t (a int, b int DEFAULT a)", "0A000"),
        ("CREATE TABLE t (a int DEFAULT (SELECT 1))", "0A000"),
        ("CREATE TABLE t (a int DEFAULT $1)", "42P02"),
        ("CREATE TABLE t (a int DEFAULT count(*))", "42803"),
        ("CREATE TABLE t (a float8 GENERATED ALWAYS AS (random()))", "42P17"),
        ("CREATE TABLE t (a timestamptz GENERATED ALWAYS AS (now()))", "42P17"),
        ("CREATE TABLE t (a int GENERATED ALWAYS AS (a + 1))", "42P17"),
        ("CREATE TABLE t (a timestamptz AS PROCTIME())", "42P16"),
        ("CREATE TABLE t (a int) WITH (paused)", "22023"),
        ("CREATE STREAM s (a int METADATA FROM 'offset')", "42P16"),
        ("CREATE TABLE t (a int) WITH (retention = '1 day')", "22023"),
        ("CREATE TABLE nowhere.t (a int)", "3F000"),
        ("CREATE TABLE freshet.t (a int)", "42501"),
        ("CREATE STREAM s (a int PRIMARY KEY)", "42P16"),
        ("CREATE STREAM s (a int AS PROCTIME())", "42804"),
        ("CREATE STREAM s (p AS PROCTIME(), q date GENERATED ALWAYS AS (p::date))", "42P17"),
        ("CREATE STREAM s (a int, WATERMARK FOR a AS a)", "42804"),
        ("CREATE STREAM s (a timestamp, WATERMARK FOR b AS b)", "42703"),
        ("CREATE STREAM s (a timestamp, WATERMARK FOR a AS a + INTERVAL '1 s')", "42P16"),
        ("CREATE STREAM s (a timestamp, WATERMARK FOR a AS a - INTERVAL '-1 s')", "22023"),
        ("CREATE STREAM s (a timestamp, WATERMARK FOR a AS a - INTERVAL '1 month')", "22023"),
        ("CREATE STREAM s (a int) WITH (retention = 'soon')", "22023"),
        ("CREATE STREAM s (a int) WITH (idle_timeout = '1 s')", "22023"),
        ("CREATE STREAM s AS SELECT count(*) FROM clicks", "42P17"),
        ("CREATE VIEW v AS SELECT name, name FROM clicks", "42701"),
        ("CREATE VIEW v (a, b) AS SELECT name FROM clicks", "42601"),
        ("CREATE VIEW v AS SELECT * FROM v", "42P01"),
        ("CREATE VIEW v AS SELECT * FROM freshet.relations", "0A000"),
        ("CREATE VIEW v WITH (materialized = false, retention = '1 h') AS SELECT 1", "22023"),
        ("CREATE SCHEMA pg_mine", "42939"),
        ("CREATE SCHEMA freshet", "42P06"),
        ("DROP TABLE clicks", "42809"),
        ("DROP TABLE freshet.relations", "42501"),
        ("DROP SCHEMA freshet CASCADE", "2BP01"),
        ("ALTER TABLE blacklist RENAME TO clicks", "42P07"),
        ("ALTER STREAM clicks PAUSE", "42809"),
    ] {
        let error = database.run(sql).expect_err(sql);
        assert_eq!(error.state().code(), state, "{sql}: {error}");
    }
    assert_eq!(database.names(), ["clicks", "blacklist"]);
}

#[test]
fn drop_names_dependants_and_cascades_through_aliases() {
    let mut database = Database::with(CLICKS);
    database
        .run(
            "CREATE VIEW a WITH (materialized = false) AS SELECT name FROM clicks;
             CREATE STREAM b AS SELECT * FROM a;
             CREATE VIEW c AS WITH clicks AS (SELECT * FROM blacklist) SELECT * FROM clicks",
        )
        .unwrap();
    assert_eq!(database.catalog.list(Listing::Streams).len(), 2);
    let error = database.run("DROP STREAM clicks").unwrap_err();
    assert_eq!(error.state().code(), "2BP01");
    assert_eq!(error.detail(), Some("view a depends on stream clicks\nstream b depends on view a"));

    let notices = database.run("DROP STREAM IF EXISTS gone, clicks CASCADE").unwrap();
    let skipped = "stream \"gone\" does not exist, skipping";
    assert_eq!(notices, [skipped, "drop cascades to view a", "drop cascades to stream b"]);
    assert_eq!(database.names(), ["blacklist", "c"]);
}

#[test]
fn a_with_query_hides_a_relation_only_after_its_own_definition() {
    let mut database = Database::with(CLICKS);
    let view = "CREATE VIEW v AS WITH clicks AS (SELECT name FROM clicks) SELECT * FROM clicks";
    database.run(view).unwrap();
    assert_eq!(database.get("v").dependencies().collect::<Vec<_>>(), [database.get("clicks").id]);
}

#[test]
fn show_create_follows_renames_and_recreates_the_same_catalog() {
    let mut database = Database::with(CLICKS);
    database
        .run(
            "create view V as select clicks.name /* é */ from TABLE(TUMBLE(TABLE clicks, \
               DESCRIPTOR(ts), '1 h')) join blacklist b using (name) \
               left join blacklist on blacklist.name = 'it''s';
             ALTER STREAM clicks RENAME TO \"Order\"; ALTER TABLE blacklist RENAME TO clicks;
             ALTER VIEW v RENAME TO w",
        )
        .unwrap();
    let view = database.show("VIEW w");
    assert_eq!(
        view,
        "create view w as select clicks.name /* é */ from TABLE(TUMBLE(TABLE \"Order\", \
         DESCRIPTOR(ts), '1 h')) AS clicks join clicks b using (name) \
         left join clicks AS blacklist on blacklist.name = 'it''s'"
    );
    let script = [database.show("STREAM \"Order\""), database.show("TABLE clicks"), view];
    let again = Database::with(&script.join(";"));
    assert_eq!(again.names(), database.names());
    assert_eq!(again.get("w").schema, database.get("w").schema);
}

#[test]
fn names_follow_the_search_path_only_at_create() {
    let mut database = Database::with("CREATE SCHEMA app; CREATE TABLE t (a int)");
    database.path = ["missing", "app", "public"].map(str::to_owned).into();
    database.run("CREATE VIEW v AS SELECT * FROM t; CREATE TABLE t (b text)").unwrap();
    database.run("CREATE VIEW w AS SELECT * FROM t").unwrap();
    assert_eq!(database.show("VIEW v"), "CREATE VIEW app.v AS SELECT * FROM t");
    assert_eq!(database.show("VIEW w"), "CREATE VIEW app.w AS SELECT * FROM app.t");
    assert_eq!(database.run("DROP SCHEMA app").unwrap_err().state().code(), "2BP01");
    assert_eq!(database.run("DROP SCHEMA app CASCADE").unwrap().len(), 3);
    assert_eq!(database.names(), ["t"]);
}

#[test]
fn aliases_cannot_multiply_without_bound() {
    let mut database = Database::with("CREATE TABLE v0 (a int)");
    let doubled = (0..10).map(|n| {
        let query = format!("SELECT * FROM v{n} UNION ALL SELECT * FROM v{n}");
        format!("CREATE VIEW v{} WITH (materialized = false) AS {query};", n + 1)
    });
    assert_eq!(database.run(&doubled.collect::<String>()).unwrap_err().state().code(), "54001");
}

#[test]
fn restore_gives_back_what_was_stored() {
    let mut database = Database::with(CLICKS);
    database
        .run(
            "CREATE SCHEMA app;
             CREATE STREAM app.lines (line text) WITH (connector = 'socket');
             ALTER STREAM app.lines PAUSE;
             CREATE VIEW known WITH (materialized = false) AS SELECT * FROM freshet.relations;
             CREATE VIEW v AS SELECT window_end, count(*) FROM TUMBLE(clicks, ts, '1 h') GROUP BY 1;
             ALTER STREAM clicks RENAME TO old; CREATE TABLE clicks (other int);
             CREATE TABLE last (a int); DROP TABLE last",
        )
        .unwrap();
    let bytes = database.catalog.to_bytes();
    let restored = empty().restore(&bytes, &PLANNER).unwrap();
    assert_eq!(restored.to_bytes(), bytes);
    assert_eq!(restored.next_id(), database.catalog.next_id());

    // A view that would be planned differently keeps its stored layout.
    let text = String::from_utf8(bytes).unwrap();
    let other = text.replace("'1 h'", "'2 h'");
    let restored = empty().restore(other.as_bytes(), &PLANNER).unwrap();
    let misplanned = restored.relations().filter(|it| it.misplanned.is_some());
    assert_eq!(Vec::from_iter(misplanned.map(|it| it.name.to_string())), ["v"]);
    assert_eq!(restored.to_bytes(), other.as_bytes());

    for (stored, damaged, state) in [("other int", "other text", "55000"), ("{", "[", "XX001")] {
        let error =
            empty().restore(text.replace(stored, damaged).as_bytes(), &PLANNER).unwrap_err();
        assert_eq!(error.state().code(), state, "{error}");
    }
}

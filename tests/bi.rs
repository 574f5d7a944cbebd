//! Queries of the shapes that Grafana, Metabase and DBeaver send, against PostgreSQL's answers. The
//! tools themselves do not run here. Superset does, in `bi/charts.py`, under `make superset`.

use freshet_harness::{Connection, Postgres, Server};
use postgres::types::Type;
use postgres::{Client, NoTls};

use crate::catalog::compared::assert_alike;

/// Added to the objects of the catalog's tests.
const OBJECTS: &str = include_str!("bi/objects.sql");

/// Both servers, and for the superuser and for a role with one view, a connection to each.
fn sessions() -> (Server, Postgres, [(Connection, Client); 2]) {
    let (server, (postgres, url)) = (crate::catalog::server(), crate::catalog::reference());
    let connect = |user| {
        let mut config: postgres::Config = url.parse().unwrap();
        let theirs = config.user(user).connect(NoTls).unwrap();
        (Connection::open_as(server.port(), user, None).unwrap(), theirs)
    };
    let (mut ours, mut theirs) = connect("freshet");
    ours.run(OBJECTS);
    theirs.batch_execute(&OBJECTS.replace("CREATE STREAM", "CREATE TABLE")).unwrap();
    theirs.batch_execute("GRANT USAGE ON SCHEMA sales TO PUBLIC").unwrap();
    let sessions = [(ours, theirs), connect("viewer")];
    (server, postgres, sessions)
}

fn assert_answered(script: &str) {
    let (_server, _postgres, mut sessions) = sessions();
    for (ours, theirs) in &mut sessions {
        assert_alike(ours, theirs, script);
    }
    // A mistake in the script would fail alike on both.
    let [(_, superuser), _] = &mut sessions;
    superuser.batch_execute(&script.replace("\n\n", ";\n")).unwrap();
}

#[test]
fn queries_like_grafanas() {
    assert_answered(include_str!("bi/grafana.sql"));
}

#[test]
fn queries_like_metabases() {
    assert_answered(include_str!("bi/metabase.sql"));
}

#[test]
fn queries_like_dbeavers() {
    assert_answered(include_str!("bi/dbeaver.sql"));
}

/// The two that are written in Java bind every id as a `bigint` and every name as a `varchar`.
#[test]
fn the_catalog_takes_the_parameters_of_jdbc() {
    let (_server, _postgres, [_, (mut ours, mut theirs)]) = sessions();
    let sql =
        "SELECT attname, format_type(atttypid, atttypmod), pg_get_viewdef($1, true) ~ 'events'
        FROM pg_attribute JOIN pg_class c ON c.oid = attrelid
        WHERE c.oid = $1 AND relname IN ($2, $3) AND attname !~ $3 ORDER BY attnum LIMIT $4";
    let [actual, expected] = [&mut *ours, &mut theirs].map(|client| {
        let id = client.query_one("SELECT 'sales.purchases'::regclass::int8", &[]).unwrap();
        let types = [Type::INT8, Type::VARCHAR, Type::VARCHAR, Type::INT8];
        let statement = client.prepare_typed(sql, &types).unwrap();
        let rows = client.query(&statement, &[&id.get::<_, i64>(0), &"purchases", &"^i", &3_i64]);
        let row = |row: &postgres::Row| (row.get(0), row.get(1), row.get(2));
        rows.unwrap().iter().map(row).collect::<Vec<(String, String, bool)>>()
    });
    assert_eq!((actual.len(), actual), (3, expected));
}

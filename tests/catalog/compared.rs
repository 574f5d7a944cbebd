//! Catalog queries, and the catalog's own columns, against PostgreSQL's.

use postgres::types::{FromSql, Type};
use postgres::{Client, Error, NoTls, SimpleQueryMessage};

use super::{reference, server};

/// The columns and rows of a query, or its SQLSTATE.
fn outcome(client: &mut Client, sql: &str) -> Result<Vec<String>, String> {
    let state = |error: Error| error.code().expect("an error of the server's").code().to_owned();
    let statement = client.prepare(sql).map_err(state)?;
    let columns = statement.columns().iter().map(|it| format!("{} {}", it.name(), it.type_()));
    let mut lines = vec![columns.collect::<Vec<_>>().join(", ")];
    for message in client.simple_query(sql).map_err(state)? {
        if let SimpleQueryMessage::Row(row) = message {
            let values: Vec<_> = (0..row.len()).map(|at| row.get(at).unwrap_or("NULL")).collect();
            lines.push(values.join("|"));
        }
    }
    Ok(lines)
}

/// Asserts that each paragraph of `script` has the same outcome on both connections.
pub fn assert_alike(ours: &mut Client, theirs: &mut Client, script: &str) {
    let is_sql = |paragraph: &&str| paragraph.lines().any(|line| !line.starts_with("--"));
    let mut differences = Vec::new();
    for sql in script.split("\n\n").filter(is_sql) {
        let (actual, expected) = (outcome(ours, sql), outcome(theirs, sql));
        assert_ne!(expected, Err("42601".to_owned()), "PostgreSQL cannot parse\n{sql}");
        if actual != expected {
            differences.push(format!("{sql}\nFreshet:    {actual:#?}\nPostgreSQL: {expected:#?}"));
        }
    }
    assert!(differences.is_empty(), "{}", differences.join("\n\n"));
}

/// A value of any type in its binary form.
#[derive(Debug, PartialEq)]
struct Bytes(Vec<u8>);

impl FromSql<'_> for Bytes {
    fn from_sql(_: &Type, raw: &[u8]) -> Result<Self, Box<dyn std::error::Error + Sync + Send>> {
        Ok(Self(raw.to_vec()))
    }

    fn accepts(_: &Type) -> bool {
        true
    }
}

#[test]
fn queries_give_what_they_give_in_postgres() {
    let (server, (_postgres, url)) = (server(), reference());
    let (mut ours, mut theirs) = (server.connect(), Client::connect(&url, NoTls).unwrap());
    assert_alike(&mut ours, &mut theirs, include_str!("queries.sql"));

    let binary = "SELECT 4000000000::oid, 'a'::name, 'r'::\"char\", ''::\"char\", 'pg_class'::regclass,
        '1 2'::int2vector, '3'::oidvector, '{1,NULL}'::oid[], '{r}'::\"char\"[], ARRAY['int']::regtype[],
        information_schema._pg_expandarray('7'::int2vector), $1::oid, $2::\"char\", $3::name, $4::oid[]";
    let [actual, expected] = [&mut *ours, &mut theirs].map(|client| {
        let row = client.query_one(binary, &[&u32::MAX, &114_i8, &"n", &vec![5_u32]]).unwrap();
        (0..row.len()).map(|at| row.get(at)).collect::<Vec<Bytes>>()
    });
    assert_eq!(actual, expected);
}

#[test]
fn every_table_can_be_read_and_has_the_columns_that_it_has_in_postgres() {
    let (server, (_postgres, url)) = (server(), reference());
    let (mut ours, mut theirs) = (server.connect(), Client::connect(&url, NoTls).unwrap());
    let tables = ours.lines(
        "SELECT table_schema || '.' || table_name FROM information_schema.tables
         WHERE table_schema IN ('pg_catalog', 'information_schema')",
    );
    assert!(tables.len() > 60, "{tables:?}");
    for table in tables {
        ours.run(&format!("SELECT * FROM {table}"));
        let sql = format!("SELECT * FROM {table} LIMIT 0");
        // The two columns of types that Freshet lacks.
        let expected = outcome(&mut theirs, &sql).unwrap()[0].replace("anyarray", "_text");
        let expected = expected.replace("client_addr inet", "client_addr text");
        assert_eq!(outcome(&mut ours, &sql).unwrap(), [expected], "{table}");
    }

    let ids = "SELECT oid || ' ' || relname FROM pg_class WHERE oid < 12000
               UNION ALL SELECT oid || ' ' || typname FROM pg_type";
    let known = outcome(&mut theirs, ids).unwrap();
    let strays: Vec<_> = ours.lines(ids).into_iter().filter(|id| !known.contains(id)).collect();
    assert_eq!(strays, [""; 0]);
}

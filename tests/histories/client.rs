//! The ways to append an id to some keys, and to read what has been appended.

use fastrand::Rng;
use freshet_harness::Connection;
use postgres::Error;

use super::checker::{Id, Key, List};

pub const KEYS: Key = 4;

/// Every write changes the table and the stream, and so both views and the index.
pub const SCHEMA: &str = "
    CREATE TABLE lists (key INT PRIMARY KEY, ids TEXT);
    INSERT INTO lists SELECT key, '' FROM generate_series(0, 3) AS g (key);
    CREATE STREAM log (key INT, id INT);
    CREATE INDEX ON log (key);
    CREATE VIEW copied AS SELECT key, max(ids) AS ids FROM lists GROUP BY key;
    CREATE VIEW logged AS SELECT key, string_agg(id::text, ' ') AS ids FROM log GROUP BY key";

/// Each relation, the expression for its ids, and whether it has them in the order of commits.
const RELATIONS: [(&str, &str, bool); 4] = [
    ("lists", "ids", true),
    ("copied", "ids", true),
    ("log", "id::text", false),
    ("logged", "ids", false),
];

/// Appends `id` to `keys` in one transaction.
pub fn append(db: &mut Connection, rng: &mut Rng, id: Id, keys: &[Key]) -> Result<(), Error> {
    let rows: Vec<_> = keys.iter().map(|key| format!("({key}, {id})")).collect();
    let log = format!("INSERT INTO log VALUES {}", rows.join(", "));
    let update = |key: &Key| format!("UPDATE lists SET ids = ids || ' {id}' WHERE key = {key};");
    let upsert = |key: &Key| {
        format!(
            "INSERT INTO lists VALUES ({key}, ' {id}')
             ON CONFLICT (key) DO UPDATE SET ids = lists.ids || excluded.ids;"
        )
    };
    match rng.u8(..4) {
        0 => db.batch_execute(&(String::from_iter(keys.iter().map(update)) + &log)),
        1 => db.batch_execute(&(String::from_iter(keys.iter().map(upsert)) + &log)),
        2 => {
            db.batch_execute(&format!("BEGIN; {log}"))?;
            for &key in keys {
                let update = "UPDATE lists SET ids = ids || $1 WHERE key = $2";
                db.execute(update, &[&format!(" {id}"), &i32::from(key)])?;
            }
            db.batch_execute("COMMIT")
        }
        _ => {
            // The client computes the new value, so only a refusal can save a rival's update.
            db.batch_execute("BEGIN ISOLATION LEVEL REPEATABLE READ")?;
            for key in keys {
                let ids = &db.try_rows(&format!("SELECT ids FROM lists WHERE key = {key}"))?[0][0];
                db.batch_execute(&format!(
                    "UPDATE lists SET ids = '{ids} {id}' WHERE key = {key}"
                ))?;
            }
            db.batch_execute(&format!("{log}; COMMIT"))
        }
    }
}

/// Reads all of every relation in one query.
pub fn read_all(db: &mut Connection) -> Result<Vec<List>, Error> {
    let rows = db.try_rows(&RELATIONS.map(select).join(" UNION ALL "))?;
    Ok(lists(&rows, &RELATIONS, 0..KEYS))
}

/// Reads at one instant: everything, or one key of one relation.
pub fn read(db: &mut Connection, rng: &mut Rng) -> Result<Vec<List>, Error> {
    match rng.u8(..4) {
        0 => read_all(db),
        1 => {
            db.batch_execute("BEGIN ISOLATION LEVEL REPEATABLE READ")?;
            let rows: Result<Vec<_>, _> =
                RELATIONS.into_iter().map(|relation| db.try_rows(&select(relation))).collect();
            db.batch_execute("COMMIT")?;
            Ok(lists(&rows?.concat(), &RELATIONS, 0..KEYS))
        }
        _ => {
            let (relation, key) = (RELATIONS[rng.usize(..RELATIONS.len())], rng.u8(..KEYS));
            let rows = db.try_rows(&format!("{} WHERE key = {key}", select(relation)))?;
            Ok(lists(&rows, &[relation], key..key + 1))
        }
    }
}

fn select((relation, ids, _): (&str, &str, bool)) -> String {
    format!("SELECT '{relation}', key, {ids} FROM {relation}")
}

/// What `rows` show of each of `relations` and `keys`. No row is an empty list.
fn lists(
    rows: &[Vec<String>],
    relations: &[(&'static str, &str, bool)],
    keys: std::ops::Range<Key>,
) -> Vec<List> {
    let list = |&(relation, _, is_ordered): &(&'static str, &str, bool), key: Key| {
        let rows = rows.iter().filter(|row| row[0] == relation && row[1].parse() == Ok(key));
        let ids = rows.flat_map(|row| row[2].split_whitespace()).map(|id| id.parse().unwrap());
        List { relation, key, ids: ids.collect(), is_ordered }
    };
    let of_relation = |relation| keys.clone().map(move |key| list(relation, key));
    relations.iter().flat_map(of_relation).collect()
}

//! The cost of one changed row in a join, a top-N and a `max`, as their input grows tenfold.
//!
//! A commit's time is mostly its fsync, which would hide any growth. So this reads the time spent
//! in each view's operators from `freshet.operators`, and compares the two sizes in one run.

use std::path::Path;

use freshet_harness::{Connection, Server};

use crate::Result;

const SIZES: [u32; 2] = [100_000, 1_000_000];
const CHANGES: u32 = 2_000;

/// Each view's name and query. The keys are few, so that what one key holds grows with the input.
const VIEWS: [(&str, &str); 3] = [
    ("joined", "SELECT id, amount, label FROM orders JOIN shops USING (shop)"),
    (
        "top_three",
        "SELECT * FROM orders QUALIFY row_number() OVER (PARTITION BY shop ORDER BY amount DESC) <= 3",
    ),
    ("greatest", "SELECT shop, max(amount) FROM orders GROUP BY shop"),
];

/// Prints the microseconds that each view spends on a change, at both sizes.
pub fn run(binary: &Path) -> Result<()> {
    let [small, large] = [measure(binary, SIZES[0])?, measure(binary, SIZES[1])?];
    println!("microseconds in a view's operators per changed row, at {SIZES:?} rows");
    for (((name, _), small), large) in VIEWS.iter().zip(small).zip(large) {
        println!("{name:<10} {small:>7.1} {large:>7.1}  ratio {:.2}", large / small);
    }
    Ok(())
}

fn measure(binary: &Path, rows: u32) -> Result<Vec<f64>> {
    let server = Server::start(binary);
    let mut client = server.connect();
    client.batch_execute(&format!(
        "CREATE TABLE shops (shop INT PRIMARY KEY, label TEXT);
         CREATE TABLE orders (id INT PRIMARY KEY, shop INT, amount INT);
         INSERT INTO shops SELECT n, 'shop ' || n FROM generate_series(0, 9) n;
         INSERT INTO orders SELECT n, n % 10, n FROM generate_series(1, {rows}) n"
    ))?;
    for (name, query) in VIEWS {
        client.batch_execute(&format!("CREATE VIEW {name} AS {query}"))?;
    }
    client.batch_execute("CHECKPOINT")?;

    // Each change takes away the leader of its shop, the dearest case for a top-N and a max.
    let before = busy_seconds(&mut client)?;
    for id in (1..=rows).rev().take(CHANGES as usize) {
        client.batch_execute(&format!("UPDATE orders SET amount = -id WHERE id = {id}"))?;
    }
    let after = busy_seconds(&mut client)?;
    for (name, _) in VIEWS {
        if !client.try_rows(&format!("CHECK VIEW {name}"))?.is_empty() {
            return Err(format!("the view {name} differs from its query").into());
        }
    }
    Ok(after
        .iter()
        .zip(before)
        .map(|(after, before)| (after - before) * 1e6 / f64::from(CHANGES))
        .collect())
}

fn busy_seconds(client: &mut Connection) -> Result<Vec<f64>> {
    let query = "SELECT sum(busy_seconds) FROM freshet.operators WHERE view_name = $1";
    VIEWS.iter().map(|(name, _)| Ok(client.query_one(query, &[name])?.get(0))).collect()
}

//! The stored rows, and the queries of a dashboard over them.

use std::fs::File;
use std::io::{BufRead, BufReader, Write};
use std::path::PathBuf;

use fastrand::Rng;

use crate::Result;
use crate::data::{self, Clicks};

/// Each with its name. Freshet and DuckDB get the same text.
pub const QUERIES: [(&str, &str); 8] = [
    ("Totals", "SELECT count(*), sum(cost), max(cost) FROM clicks"),
    (
        "By country (20)",
        "SELECT country, count(*), sum(cost) FROM clicks GROUP BY country ORDER BY country",
    ),
    (
        "Top ads (10,000)",
        "SELECT ad, count(*), sum(cost) FROM clicks GROUP BY ad ORDER BY 3 DESC, ad LIMIT 20",
    ),
    (
        "Top users (1,000,000)",
        "SELECT name, count(*), sum(cost) FROM clicks GROUP BY name ORDER BY 3 DESC, name LIMIT 20",
    ),
    (
        "By minute",
        "SELECT date_trunc('minute', ts), count(*), sum(cost) FROM clicks GROUP BY 1 ORDER BY 1",
    ),
    (
        "By minute, of floats",
        "SELECT date_trunc('minute', ts), avg(latency), max(latency) FROM clicks GROUP BY 1 ORDER BY 1",
    ),
    (
        "Grafana: by 10 s and country",
        "SELECT floor(extract(epoch FROM ts) / 10) * 10 AS time, country, count(*), sum(cost)
         FROM clicks
         WHERE ts BETWEEN '2024-01-01 00:00:00' AND '2024-01-02 00:00:00'
           AND country IN ('US', 'IN', 'DE', 'BR', 'JP')
         GROUP BY 1, 2 ORDER BY 1, 2",
    ),
    (
        "Top ads of 10 s",
        "SELECT ad, count(*), sum(cost) FROM clicks
         WHERE ts >= '2024-01-01 00:00:30' AND ts < '2024-01-01 00:00:40'
         GROUP BY ad ORDER BY 3 DESC, ad LIMIT 20",
    ),
];

const COUNTRIES: [&str; 20] = [
    "US", "IN", "BR", "DE", "JP", "GB", "FR", "MX", "ID", "CA", "IT", "ES", "KR", "TR", "PL", "NL",
    "AU", "NG", "SE", "VN",
];

/// The columns of [`file`].
pub fn columns() -> String {
    format!("{}, country TEXT, latency DOUBLE PRECISION", Clicks::COLUMNS)
}

/// The path of a file of so many clicks, each also with a country and the time that its page took.
pub fn file(rows: u64) -> Result<PathBuf> {
    let clicks = Clicks::new(rows).file()?;
    data::cached(&format!("dashboard-{rows}.csv"), |out| {
        let mut random = Rng::with_seed(3);
        BufReader::new(File::open(clicks)?).lines().try_for_each(|click| {
            let country = COUNTRIES[(random.f64().powi(3) * COUNTRIES.len() as f64) as usize];
            writeln!(out, "{},{country},{:.3}", click?, -random.f64().max(1e-9).ln())
        })
    })
}

//! The generators.

use std::sync::Arc;
use std::time::{Duration, Instant};

use arrow::datatypes::SchemaRef;
use freshet_connectors::{Connector, Start};
use freshet_types::{Result, SqlType, Timestamp};

use crate::tables::{Pairs, configure, lines, schema};

fn clicks() -> SchemaRef {
    schema(&[
        ("ts", SqlType::TimestampTz),
        ("name", SqlType::Text),
        ("ad", SqlType::Integer),
        ("cost", SqlType::Numeric(Some((10, 2)))),
    ])
}

fn connector(schema: &SchemaRef, pairs: Pairs) -> Result<Connector> {
    let has_kind = pairs.iter().any(|(key, _)| *key == "kind");
    let kind: Pairs = if has_kind { &[] } else { &[("kind", "clicks")] };
    let pairs = [&[("connector", "generator")], kind, pairs].concat();
    configure(&pairs, schema)
}

/// All rows after `position`, with the clock at the start of 1970.
async fn generate(schema: &SchemaRef, pairs: Pairs<'_>, position: Option<&str>) -> Vec<String> {
    let start = Start::new(position.map(String::from), Arc::new(|| Timestamp(0)));
    let mut source = connector(schema, pairs).unwrap().open(start).unwrap();
    let mut rows = Vec::new();
    loop {
        let batch = source.read().await.unwrap();
        rows.extend(lines(&batch.rows));
        let before = position.map_or(0, |position| position.parse().unwrap());
        assert_eq!(batch.position, Some((before + rows.len()).to_string()));
        if batch.finished {
            return rows;
        }
    }
}

#[tokio::test]
async fn a_row_depends_only_on_the_seed_and_its_number() {
    let pairs = |seed| [("rows", "20000"), ("seed", seed), ("start", "2024-01-01")];
    let all = generate(&clicks(), &pairs("7"), None).await;
    assert_eq!(all.len(), 20_000);
    assert!(all[1500].starts_with("2024-01-01 00:00:01.5+00|"), "{}", all[1500]);
    assert_eq!(generate(&clicks(), &pairs("7"), Some("1234")).await, all[1234..]);
    assert_ne!(generate(&clicks(), &pairs("8"), None).await, all);
}

#[tokio::test]
async fn bots_make_a_fifth_of_the_clicks() {
    let schema = schema(&[("name", SqlType::Varchar(Some(5)))]);
    let mut names = generate(&schema, &[("rows", "10000"), ("users", "2")], None).await;
    let bots = names.iter().filter(|name| name.starts_with("bot")).count();
    assert!((1800..2200).contains(&bots), "{bots}");
    names.sort();
    names.dedup();
    assert_eq!(names, ["bot1", "bot2", "bot3", "bot4", "bot5", "user1", "user2"]);
}

#[tokio::test]
async fn columns_are_filled_by_name_in_their_own_types() {
    let reference = generate(&clicks(), &[("rows", "50")], None).await;
    let other = schema(&[("ad", SqlType::BigInt), ("ts", SqlType::Timestamp)]);
    let expected = reference.iter().map(|row| row.split('|').nth(2).unwrap());
    let expected: Vec<_> = expected.map(|ad| format!("{ad}|1970-01-01 00:00:00")).collect();
    assert_eq!(generate(&other, &[("rows", "50")], None).await, expected);

    for unfit in [("cost", SqlType::Integer), ("name", SqlType::Varchar(Some(5)))] {
        assert_eq!(connector(&schema(&[unfit]), &[]).err().unwrap().state().code(), "42804");
    }
}

#[tokio::test]
async fn the_rate_is_not_exceeded() {
    let started = Instant::now();
    let rows = generate(&clicks(), &[("rows", "301"), ("rate", "1000")], None).await;
    assert_eq!(rows.len(), 301);
    assert!(started.elapsed() >= Duration::from_millis(300));
}

#[tokio::test]
async fn zero_rows_finish_at_once() {
    assert!(generate(&clicks(), &[("rows", "0")], None).await.is_empty());
}

/// The given columns of a Nexmark stream after `position`, each row split into its values.
async fn nexmark(
    kind: &str,
    names: &[&str],
    pairs: Pairs<'_>,
    position: Option<&str>,
) -> Vec<Vec<String>> {
    let ty = |name: &str| match name {
        "date_time" | "dateTime" | "expires" => SqlType::Timestamp,
        "channel" | "url" | "extra" => SqlType::Text,
        _ => SqlType::BigInt,
    };
    let schema = schema(&names.iter().map(|&name| (name, ty(name))).collect::<Vec<_>>());
    let pairs = [&[("kind", kind), ("start", "2024-01-01")], pairs].concat();
    let rows = generate(&schema, &pairs, position).await;
    rows.iter().map(|row| row.split('|').map(String::from).collect()).collect()
}

#[tokio::test]
async fn nexmark_bids_resume_where_they_were() {
    let names = ["auction", "bidder", "price", "channel", "url", "dateTime", "extra"];
    let bids = async |seed, position| {
        nexmark("nexmark_bid", &names, &[("rows", "2000"), ("seed", seed)], position).await
    };
    let all = bids("7", None).await;
    assert_eq!(all.len(), 2000);
    assert_eq!(bids("7", Some("1234")).await, all[1234..]);
    assert_ne!(bids("8", None).await, all);
}

/// A stream must go on the same after an upgrade.
#[tokio::test]
async fn nexmark_bids_are_the_same_in_every_version() {
    let names = ["auction", "bidder", "price", "channel", "url", "extra"];
    let bids =
        nexmark("nexmark_bid", &names, &[("rows", "2000"), ("seed", "7")], Some("1998")).await;
    let expected = [
        "1100 1004 2128 Google https://www.example.com/facw/jprik/ubcfj/item.htm?query=1 \
         zexwqbvzwjatxcvcfzjrbtnzsiyohdpuvzkbmhuwmvqgzxpwjmayqg",
        "1100 1005 22921 channel-7358 \
         https://www.example.com/vjci/jrld/bvjgo/item.htm?query=1&channel_id=7358 \
         ltndnxhtrixumvxlxjvayshrfvmbmnqiljhwtdvtjoicjjkfivbqlzkjrhyqkydr",
    ];
    assert_eq!(bids.iter().map(|bid| bid.join(" ")).collect::<Vec<_>>(), expected);
}

#[tokio::test]
async fn nexmark_ids_name_earlier_events() {
    let rows = async |kind, names: &[&str], rows, rate| {
        nexmark(kind, names, &[("rows", rows), ("rate", rate)], None).await
    };
    // Rates in the proportions of the streams make 50,000 events a second.
    let people = rows("nexmark_person", &["id", "date_time"], "200", "1000").await;
    let auctions =
        rows("nexmark_auction", &["id", "date_time", "seller", "expires"], "600", "3000");
    let bids = rows("nexmark_bid", &["auction", "date_time", "bidder"], "9200", "46000").await;
    let auctions = auctions.await;
    let precedes = |all: &[Vec<String>], id: &str, row: &[String]| {
        let named = &all[id.parse::<usize>().unwrap() - 1000];
        named[0] == id && named[1] <= row[1]
    };
    assert!(auctions.iter().all(|it| precedes(&people, &it[2], it) && it[1] < it[3]));
    assert!(bids.iter().all(|it| precedes(&auctions, &it[0], it) && precedes(&people, &it[2], it)));
    for stream in [&people, &auctions, &bids] {
        assert_eq!(stream.last().unwrap()[1], "2024-01-01 00:00:00.199");
    }
    let hot = bids.iter().filter(|bid| bid[0].ends_with("00")).count();
    assert!((4400..5000).contains(&hot), "{hot}");
}

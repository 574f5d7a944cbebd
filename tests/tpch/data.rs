//! Small data in the shape of TPC-H's. Its values are drawn from those that the queries ask for,
//! and a few more, so that a few hundred rows give every query something to find.

use std::ops::Range;

use chrono::{Days, NaiveDate};
use fastrand::Rng;

const REGIONS: [&str; 4] = ["AMERICA", "ASIA", "EUROPE", "MIDDLE EAST"];

/// Each nation with the key of its region.
const NATIONS: [(&str, usize); 6] = [
    ("BRAZIL", 0),
    ("CANADA", 0),
    ("JAPAN", 1),
    ("FRANCE", 2),
    ("GERMANY", 2),
    ("SAUDI ARABIA", 3),
];

/// The brand, type, size and container of each kind of part.
const KINDS: [(&str, &str, u8, &str); 5] = [
    ("Brand#12", "PROMO PLATED TIN", 3, "SM BOX"),
    ("Brand#23", "ECONOMY ANODIZED STEEL", 9, "MED BOX"),
    ("Brand#34", "LARGE BRUSHED BRASS", 15, "LG CASE"),
    ("Brand#45", "ECONOMY ANODIZED STEEL", 14, "JUMBO JAR"),
    ("Brand#23", "MEDIUM POLISHED BRASS", 23, "MED BAG"),
];

const SUPPLIERS: usize = 18;
const SUPPLIERS_OF_A_PART: usize = 3;
const PARTS: usize = 30;
const CUSTOMERS: usize = 36;

/// The statements that fill every table but `orders` and `lineitem`.
pub fn catalogue(rng: &mut Rng) -> String {
    let region = |key: usize| format!("{key}, '{}'", REGIONS[key]);
    let nation = |key: usize| format!("{key}, '{}', {}", NATIONS[key].0, NATIONS[key].1);
    let supplier = |key| {
        let comment = if key % 7 == 0 { "Customer has Complaints" } else { "prompt" };
        format!("{key}, 'Supplier#{key}', {}, '{comment}'", account(rng, key))
    };
    let suppliers = insert("supplier", (0..SUPPLIERS).map(supplier));
    let customer = |key| {
        let segment = pick(rng, &["BUILDING", "MACHINERY"]);
        format!("{key}, 'Customer#{key}', {}, '{segment}', 'regular'", account(rng, key))
    };
    let customers = insert("customer", (0..CUSTOMERS).map(customer));
    let part = |key: usize| {
        let (brand, kind, size, container) = KINDS[key % KINDS.len()];
        let name = pick(rng, &["forest green", "forest lace", "pale green", "navy"]);
        format!(
            "{key}, '{name}', 'Manufacturer#{}', '{brand}', '{kind}', {size}, '{container}'",
            key % 4
        )
    };
    let parts = insert("part", (0..PARTS).map(part));
    let offer = |number| {
        let (part, nth) = (number / SUPPLIERS_OF_A_PART, number % SUPPLIERS_OF_A_PART);
        format!("{part}, {}, {}, {}", supplier_of(part, nth), rng.u8(1..60), money(rng, 1..100))
    };
    let offers = insert("partsupp", (0..PARTS * SUPPLIERS_OF_A_PART).map(offer));
    let regions = insert("region", (0..REGIONS.len()).map(region));
    let nations = insert("nation", (0..NATIONS.len()).map(nation));
    [regions, nations, suppliers, customers, parts, offers].concat()
}

/// The statements that add the orders with these keys, and their items.
pub fn orders(rng: &mut Rng, keys: Range<usize>) -> String {
    let first_day = NaiveDate::from_ymd_opt(1993, 7, 1).unwrap();
    let (mut orders, mut items) = (Vec::new(), Vec::new());
    for key in keys {
        let date = first_day + Days::new(rng.u64(..1000));
        // The last customers never order.
        let customer = rng.usize(..CUSTOMERS * 2 / 3);
        let (status, total) = (pick(rng, &["F", "F", "O"]), money(rng, 1000..90_000));
        let priority = pick(rng, &["1-URGENT", "2-HIGH", "5-LOW"]);
        let comment = pick(rng, &["plain", "fragile", "special packing requests"]);
        orders.push(format!(
            "{key}, {customer}, '{status}', {total}, '{date}', '{priority}', 0, '{comment}'"
        ));

        let (lines, least) = if key % 40 < 2 { (7, 42) } else { (rng.u8(1..=5), 1) };
        items.extend((0..lines).map(|line| format!("{key}, {line}, {}", item(rng, date, least))));
    }
    insert("orders", orders) + &insert("lineitem", items)
}

/// The columns of an item after its key.
fn item(rng: &mut Rng, ordered: NaiveDate, least_quantity: u8) -> String {
    let part = rng.usize(..PARTS);
    let supplier = supplier_of(part, rng.usize(..SUPPLIERS_OF_A_PART));
    let (quantity, price) = (rng.u8(least_quantity..=50), money(rng, 100..9000));
    let (discount, tax) = (rng.u8(..=9), rng.u8(..=8));
    let (flag, status) = (pick(rng, &["R", "A", "N"]), pick(rng, &["F", "O"]));
    let shipped = ordered + Days::new(rng.u64(1..=120));
    let promised = ordered + Days::new(rng.u64(30..=120));
    let received = shipped + Days::new(rng.u64(1..=30));
    let instruction = pick(rng, &["DELIVER IN PERSON", "DELIVER IN PERSON", "NONE"]);
    let mode = pick(rng, &["AIR", "AIR REG", "MAIL", "SHIP"]);
    format!(
        "{part}, {supplier}, {quantity}, {price}, 0.0{discount}, 0.0{tax}, '{flag}', '{status}', \
         '{shipped}', '{promised}', '{received}', '{instruction}', '{mode}'"
    )
}

/// The address, nation, phone and balance of a supplier or customer.
fn account(rng: &mut Rng, key: usize) -> String {
    let (nation, code) = (key % NATIONS.len(), pick(rng, &["13", "31", "23", "44"]));
    format!("'{key} Main Street', {nation}, '{code}-555-{key:04}', {}", money(rng, -999..9999))
}

fn supplier_of(part: usize, nth: usize) -> usize {
    (part + nth * 7) % SUPPLIERS
}

fn money(rng: &mut Rng, units: Range<i32>) -> String {
    format!("{}.{:02}", rng.i32(units), rng.u8(..100))
}

fn pick(rng: &mut Rng, choices: &[&'static str]) -> &'static str {
    choices[rng.usize(..choices.len())]
}

fn insert(table: &str, rows: impl IntoIterator<Item = String>) -> String {
    let rows: Vec<_> = rows.into_iter().collect();
    format!("INSERT INTO {table} VALUES ({});", rows.join("), ("))
}

//! The clicks and the blacklist that are sent, and the bills that must come of them.

use std::collections::{BTreeMap, VecDeque};
use std::fmt::Write;

use chrono::DateTime;
use fastrand::Rng;

use crate::Result;

/// The length of a billing window.
pub const WINDOW_SECONDS: i64 = 5;

const START_MILLISECONDS: i64 = 1_704_067_200_000;
const ADS: i64 = 200;
/// How many users are active at a time. One gives way to a new one every tenth click.
const USERS: u64 = 20_000;
const BLACKLISTED: usize = 100;
/// One click in this many comes a minute after its time: soon more than are kept as rejected.
const LATE_ONE_IN: u32 = 100;

/// Clicks and cents, by the end of their window in seconds and their ad.
pub type Bills = BTreeMap<(i64, i64), (i64, i64)>;

/// Reads an entry of [`Bills`] from the first four of `fields`.
pub fn parse_bill<'a>(
    mut fields: impl Iterator<Item = &'a str>,
) -> Result<((i64, i64), (i64, i64))> {
    let mut next = || Result::<i64>::Ok(fields.next().ok_or("a bill lacks a field")?.parse()?);
    Ok(((next()?, next()?), (next()?, next()?)))
}

/// An endless sequence of clicks, whose times advance by a second for each `rate` of them.
pub struct Clicks {
    /// What those so far come to.
    pub bills: Bills,
    /// How many were not blacklisted.
    pub valid: u64,
    /// How many of those were late.
    pub late: u64,
    sent: u64,
    rate: u64,
    blacklist: VecDeque<u64>,
    random: Rng,
}

impl Clicks {
    /// Starts the sequence.
    pub fn new(rate: u64) -> Clicks {
        let (bills, blacklist, random) = (Bills::new(), VecDeque::new(), Rng::with_seed(1));
        Clicks { bills, valid: 0, late: 0, sent: 0, rate, blacklist, random }
    }

    /// The next `count` clicks, as text for `COPY`.
    pub fn next_rows(&mut self, count: u64) -> String {
        let mut rows = String::new();
        for _ in 0..count {
            let now = START_MILLISECONDS + (self.sent * 1_000 / self.rate) as i64;
            // Only rows that came before can close a window.
            let is_late = self.sent > 0 && self.random.u32(..LATE_ONE_IN) == 0;
            let time = now - if is_late { 60_000 } else { self.random.i64(0..1_000) };
            let (user, ad, cents) = (self.user(), self.random.i64(0..ADS), self.random.i64(1..100));
            let ts = DateTime::from_timestamp_millis(time).unwrap_or_default().naive_utc();
            writeln!(rows, "{ts}+00\tuser{user}\t{ad}\t{cents}").ok();
            self.sent += 1;
            if self.blacklist.contains(&user) {
                continue;
            }
            self.valid += 1;
            if is_late {
                self.late += 1;
            } else {
                let end = (time / 1_000 / WINDOW_SECONDS + 1) * WINDOW_SECONDS;
                let bill = self.bills.entry((end, ad)).or_default();
                *bill = (bill.0 + 1, bill.1 + cents);
            }
        }
        rows
    }

    /// Statements that block an active user, and let the one go who has been blocked the longest.
    pub fn change_blacklist(&mut self) -> String {
        let (user, mut sql) = (self.user(), String::new());
        if !self.blacklist.contains(&user) {
            self.blacklist.push_back(user);
            sql += &format!("INSERT INTO blacklist VALUES ('user{user}');");
        }
        if self.blacklist.len() > BLACKLISTED
            && let Some(user) = self.blacklist.pop_front()
        {
            sql += &format!("DELETE FROM blacklist WHERE name = 'user{user}'");
        }
        sql
    }

    fn user(&mut self) -> u64 {
        self.sent / 10 + self.random.u64(..USERS)
    }
}

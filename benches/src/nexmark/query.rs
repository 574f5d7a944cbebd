//! The queries of `sql/nexmark/`, and how far two systems must agree on each.

use std::fmt;
use std::fs;
use std::str::FromStr;

use crate::Result;
use crate::peer::checkout;

const LAST: u8 = 22;

/// One of q0 to q22.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Query(u8);

/// What can be said of a query's answer beside Flink's.
pub enum Agreement {
    /// The rows are the same, but for these columns, which depend on how a tie is broken.
    Rows { tied: &'static [&'static str] },
    /// Both run it, and their answers differ for this reason.
    Undetermined(&'static str),
    /// Flink cannot run it, for this reason.
    Unsupported(&'static str),
}

impl Query {
    /// In order.
    pub fn all() -> Vec<Self> {
        (0..=LAST).map(Self).collect()
    }

    /// The statements that create its view.
    pub fn sql(self) -> Result<String> {
        script(&format!("q{:02}", self.0))
    }

    /// The streams that it reads.
    pub fn streams(self) -> &'static [&'static str] {
        match self.0 {
            3 | 8 => &["person", "auction"],
            4 | 6 | 9 | 20 => &["auction", "bid"],
            _ => &["bid"],
        }
    }

    /// Ten events share each millisecond, so a ranking by time has ties.
    pub fn agreement(self) -> Agreement {
        match self.0 {
            6 => Agreement::Unsupported("Flink lacks this OVER frame"),
            9 => Agreement::Rows { tied: &["bidder", "bid_extra"] },
            12 => Agreement::Undetermined("not compared: they follow the clock"),
            18 => Agreement::Rows { tied: &["price", "channel", "url", "extra"] },
            19 => Agreement::Rows { tied: &["bidder", "channel", "url", "extra"] },
            _ => Agreement::Rows { tied: &[] },
        }
    }
}

impl FromStr for Query {
    type Err = String;

    fn from_str(name: &str) -> std::result::Result<Self, String> {
        let number = name.trim_start_matches('q').parse().ok().filter(|&number| number <= LAST);
        number.map(Self).ok_or_else(|| format!("the queries are q0 to q{LAST}"))
    }
}

impl fmt::Display for Query {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "q{}", self.0)
    }
}

/// The text of `sql/nexmark/NAME.sql`.
pub fn script(name: &str) -> Result<String> {
    let path = checkout().join(format!("sql/nexmark/{name}.sql"));
    Ok(fs::read_to_string(&path).map_err(|error| format!("{}: {error}", path.display()))?)
}

//! The views under test. Each has several queries with the same columns, which can replace one another.

/// A view's query. [`naive`](super::naive) says what each must give.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Query {
    /// Aggregates of `events` or `valid` for each window and `k`. The times are seconds.
    Windows {
        input: &'static str,
        slide: i64,
        size: i64,
        offset: i64,
        on_close: bool,
    },
    Sessions {
        gap: i64,
    },
    /// A blacklist: the events of users below this level.
    Valid {
        below: i64,
    },
    /// A lookup that can find several rows.
    Matches {
        margin: i64,
    },
    /// A join that follows both sides.
    Joined {
        above: i64,
    },
    /// A division that fails for some events.
    Ratios {
        dividend: i64,
    },
    /// An aggregate of the rows of `hopping`, which change.
    Histogram {
        above: usize,
    },
    /// An aggregate of the table.
    Levels {
        above: i64,
    },
    Leaders {
        places: usize,
    },
    Previous {
        back: usize,
    },
    /// Groups with keys so wide that a thousand overflow small caches.
    Wide {
        groups: i64,
    },
}

const fn windows(input: &'static str, [slide, size, offset]: [i64; 3], on_close: bool) -> Query {
    Query::Windows { input, slide, size, offset, on_close }
}

/// Each view after those that it reads.
pub const VIEWS: &[(&str, [Query; 2])] = &[
    ("tumbling", [windows("events", [10, 10, 0], false), windows("events", [6, 6, 0], false)]),
    ("closed", [windows("events", [10, 10, 0], true), windows("events", [5, 5, 2], true)]),
    ("hopping", [windows("events", [4, 10, 1], false), windows("events", [5, 10, 0], false)]),
    ("closed_hops", [windows("events", [3, 9, 0], true), windows("events", [6, 8, 0], true)]),
    ("sessions", [Query::Sessions { gap: 4 }, Query::Sessions { gap: 7 }]),
    ("valid", [Query::Valid { below: 3 }, Query::Valid { below: 5 }]),
    ("billing", [windows("valid", [7, 7, 0], false), windows("valid", [7, 14, 0], false)]),
    ("matches", [Query::Matches { margin: 0 }, Query::Matches { margin: 2 }]),
    ("joined", [Query::Joined { above: 0 }, Query::Joined { above: 2 }]),
    ("ratios", [Query::Ratios { dividend: 60 }, Query::Ratios { dividend: 7 }]),
    ("histogram", [Query::Histogram { above: 0 }, Query::Histogram { above: 1 }]),
    ("levels", [Query::Levels { above: 0 }, Query::Levels { above: 3 }]),
    ("leaders", [Query::Leaders { places: 3 }, Query::Leaders { places: 5 }]),
    ("previous", [Query::Previous { back: 1 }, Query::Previous { back: 2 }]),
    ("wide", [Query::Wide { groups: 1_000 }, Query::Wide { groups: 1_201 }]),
];

impl Query {
    /// The view that it reads, if it reads one.
    pub fn input(self) -> Option<&'static str> {
        match self {
            Query::Windows { input, .. } if input != "events" => Some(input),
            Query::Histogram { .. } => Some("hopping"),
            _ => None,
        }
    }

    /// What its view must be created `WITH`.
    pub fn options(self) -> Option<&'static str> {
        matches!(self, Query::Joined { .. }).then_some("lookup_joins = false")
    }

    pub fn create(self, name: &str) -> String {
        let with = self.options().map(|options| format!("WITH ({options})")).unwrap_or_default();
        format!("CREATE VIEW {name} {with} AS {}", self.select())
    }

    pub fn select(self) -> String {
        match self {
            Query::Windows { input, slide, size, offset, on_close } => {
                let lengths = format!("INTERVAL '{size} s', INTERVAL '{offset} s'");
                let from = if slide == size {
                    format!("TUMBLE({input}, ts, {lengths})")
                } else {
                    format!("HOP({input}, ts, INTERVAL '{slide} s', {lengths})")
                };
                format!(
                    "SELECT window_start, window_end, k, count(*) AS n, sum(id) AS ids, min(x), \
                     max(x), count(DISTINCT name) AS names, sum(f) FILTER (WHERE x > 0) AS fs \
                     FROM {from} GROUP BY window_start, window_end, k{}",
                    if on_close { " EMIT ON WINDOW CLOSE" } else { "" }
                )
            }
            Query::Sessions { gap } => format!(
                "SELECT window_start, window_end, k, sum(id) \
                 FROM SESSION(events, ts, INTERVAL '{gap} s', k) GROUP BY 1, 2, 3"
            ),
            Query::Valid { below } => format!(
                "SELECT e.* FROM events e LEFT JOIN users u ON e.name = u.name \
                 WHERE coalesce(u.level, 0) < {below}"
            ),
            Query::Matches { margin } => format!(
                "SELECT e.id, u.name FROM events e \
                 LEFT JOIN users u ON e.k = u.k AND u.level > e.x + {margin}"
            ),
            Query::Joined { above } => format!(
                "SELECT u.level, count(*), sum(e.id) FROM events e \
                 JOIN users u ON e.name = u.name WHERE u.level > {above} GROUP BY u.level"
            ),
            Query::Ratios { dividend } => {
                format!("SELECT id, {dividend} / x AS ratio FROM events")
            }
            Query::Histogram { above } => format!(
                "SELECT n, count(*), min(ids), max(ids) FROM hopping WHERE n > {above} GROUP BY n"
            ),
            Query::Levels { above } => format!(
                "SELECT k, sum(level), min(level), max(name), count(DISTINCT level) FROM users \
                 GROUP BY k HAVING max(level) > {above}"
            ),
            Query::Leaders { places } => format!(
                "SELECT * FROM (SELECT k, id, row_number() OVER \
                 (PARTITION BY k ORDER BY f DESC NULLS LAST, id) AS place FROM events) ranked \
                 WHERE place <= {places}"
            ),
            Query::Previous { back } => {
                format!("SELECT id, lag(id, {back}) OVER (PARTITION BY k ORDER BY id) FROM events")
            }
            Query::Wide { groups } => format!(
                "SELECT ltrim(w) AS rest, count(*), sum(id) \
                 FROM (SELECT id, lpad((id % {groups})::text, 5000) AS w FROM events) padded \
                 GROUP BY w"
            ),
        }
    }
}

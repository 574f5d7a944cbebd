//! What each view must hold, computed from the whole history in the most obvious way.
//!
//! Nothing here is incremental and nothing is shared with the engine. Each event is first paired
//! with the watermark and the table that it met; every view is then a plain function of that list.

use std::collections::{BTreeMap, BTreeSet};

use super::history::{Change, DELAY, Event, Round, User, text, timestamp};

macro_rules! windowed {
    ($from:literal $(, $emit:literal)?) => {
        concat!(
            "SELECT window_start, window_end, k, count(*) AS n, sum(id) AS ids, min(x), max(x),
                    count(DISTINCT name) AS names, sum(f) FILTER (WHERE x > 0) AS fs
             FROM ", $from, " GROUP BY window_start, window_end, k ", $($emit)?
        )
    };
}

/// The views under test, each after those it reads.
pub const VIEWS: &[(&str, &str)] = &[
    ("tumbling", windowed!("TUMBLE(events, ts, INTERVAL '10 seconds')")),
    ("closed", windowed!("TUMBLE(events, ts, INTERVAL '10 seconds')", "EMIT ON WINDOW CLOSE")),
    ("hopping", windowed!("HOP(events, ts, INTERVAL '4 s', INTERVAL '10 s', INTERVAL '1 s')")),
    (
        "closed_hops",
        windowed!("HOP(events, ts, INTERVAL '3 s', INTERVAL '9 s')", "EMIT ON WINDOW CLOSE"),
    ),
    (
        "valid",
        "SELECT e.* FROM events e LEFT JOIN users u ON e.name = u.name
         WHERE coalesce(u.level, 0) < 3",
    ),
    ("billing", windowed!("TUMBLE(valid, ts, INTERVAL '7 seconds')")),
    (
        "matches",
        "SELECT e.id, u.name FROM events e LEFT JOIN users u ON e.k = u.k AND u.level > e.x",
    ),
    ("ratios", "SELECT id, 60 / x AS ratio FROM events"),
    ("histogram", "SELECT n, count(*), min(ids), max(ids) FROM hopping GROUP BY n"),
    (
        "levels",
        "SELECT k, sum(level), min(level), max(name), count(DISTINCT level) FROM users
         GROUP BY k HAVING max(level) > 0",
    ),
];

/// What a view must hold.
pub struct View {
    pub name: &'static str,
    /// Its rows, with `|` between values, sorted.
    pub rows: Vec<String>,
    /// The reason and the event id of each row set aside, sorted.
    pub rejected: Vec<(&'static str, i64)>,
}

impl View {
    fn new(name: &'static str, rows: impl IntoIterator<Item = String>) -> View {
        let mut rows: Vec<_> = rows.into_iter().collect();
        rows.sort();
        View { name, rows, rejected: Vec::new() }
    }
}

/// An event, with the world as it was when the event came.
#[derive(Clone)]
struct Arrival {
    event: Event,
    watermark: i64,
    users: Vec<User>,
}

pub fn evaluate(rounds: &[Round]) -> Vec<View> {
    let mut users: Vec<User> = Vec::new();
    let mut watermark = i64::MIN;
    let mut arrivals = Vec::new();
    for round in rounds {
        round.changes.iter().for_each(|change| apply(&mut users, change));
        for event in &round.events {
            arrivals.push(Arrival { event: event.clone(), watermark, users: users.clone() });
            watermark = event.ts.map_or(watermark, |ts| watermark.max(ts - DELAY));
        }
    }

    let mut valid = arrivals.clone();
    valid.retain(|a| !a.users.iter().any(|u| Some(u.name) == a.event.name && u.level >= 3));
    let hopping = Windows::assign(&arrivals, 4, 10, 1);
    vec![
        Windows::assign(&arrivals, 10, 10, 0).view("tumbling", i64::MAX),
        Windows::assign(&arrivals, 10, 10, 0).view("closed", watermark),
        hopping.view("hopping", i64::MAX),
        Windows::assign(&arrivals, 3, 9, 0).view("closed_hops", watermark),
        View::new("valid", valid.iter().map(|arrival| event_row(&arrival.event))),
        Windows::assign(&valid, 7, 7, 0).view("billing", i64::MAX),
        View::new("matches", arrivals.iter().flat_map(matches)),
        ratios(&arrivals),
        histogram(&hopping),
        levels(&users),
    ]
}

fn apply(users: &mut Vec<User>, change: &Change) {
    match change {
        Change::Upsert(user) => {
            users.retain(|old| old.name != user.name);
            users.push(user.clone());
        }
        Change::Delete(name) => users.retain(|user| user.name != *name),
        Change::Demote { k } => {
            users.iter_mut().filter(|user| user.k == Some(*k)).for_each(|user| user.level -= 1);
        }
    }
}

/// Events by the start of their window and `k`.
struct Windows<'a> {
    size: i64,
    groups: BTreeMap<(i64, Option<i64>), Vec<&'a Event>>,
    late: BTreeSet<i64>,
}

impl<'a> Windows<'a> {
    fn assign(arrivals: &'a [Arrival], slide: i64, size: i64, offset: i64) -> Windows<'a> {
        let mut windows = Windows { size, groups: BTreeMap::new(), late: BTreeSet::new() };
        for Arrival { event, watermark, .. } in arrivals {
            let Some(ts) = event.ts else { continue };
            for start in (ts - size + 1..=ts).filter(|start| (start - offset) % slide == 0) {
                if start + size <= *watermark {
                    windows.late.insert(event.id);
                } else {
                    windows.groups.entry((start, event.k)).or_default().push(event);
                }
            }
        }
        windows
    }

    /// The rows of the windows that end by `until`.
    fn view(&self, name: &'static str, until: i64) -> View {
        let groups = self.groups.iter().filter(|((start, _), _)| start + self.size <= until);
        let rows = groups.map(|(&(start, k), events)| {
            let xs = || events.iter().filter_map(|event| event.x);
            let fs = events.iter().filter(|event| event.x > Some(0)).filter_map(|event| event.f);
            let names: BTreeSet<_> = events.iter().filter_map(|event| event.name).collect();
            [
                timestamp(start),
                timestamp(start + self.size),
                text(k),
                events.len().to_string(),
                sum_of_ids(events).to_string(),
                text(xs().min()),
                text(xs().max()),
                names.len().to_string(),
                text(fs.reduce(|sum, f| sum + f)),
            ]
            .join("|")
        });
        let rejected = self.late.iter().map(|&id| ("late", id)).collect();
        View { rejected, ..View::new(name, rows) }
    }
}

fn sum_of_ids(events: &[&Event]) -> i64 {
    events.iter().map(|event| event.id).sum()
}

fn event_row(event: &Event) -> String {
    let &Event { id, ts, name, k, x, f } = event;
    [id.to_string(), text(ts.map(timestamp)), text(name), text(k), text(x), text(f)].join("|")
}

fn matches(Arrival { event, users, .. }: &Arrival) -> Vec<String> {
    let rows: Vec<_> = users
        .iter()
        .filter(|user| user.k.is_some() && user.k == event.k)
        .filter(|user| event.x.is_some_and(|x| user.level > x))
        .map(|user| format!("{}|{}", event.id, user.name))
        .collect();
    if rows.is_empty() { vec![format!("{}|NULL", event.id)] } else { rows }
}

fn ratios(arrivals: &[Arrival]) -> View {
    let (failing, rest): (Vec<_>, Vec<_>) =
        arrivals.iter().map(|arrival| &arrival.event).partition(|event| event.x == Some(0));
    let rows = rest.iter().map(|event| format!("{}|{}", event.id, text(event.x.map(|x| 60 / x))));
    let rejected = failing.iter().map(|event| ("error", event.id)).collect();
    View { rejected, ..View::new("ratios", rows) }
}

fn histogram(hopping: &Windows) -> View {
    let mut by_count: BTreeMap<usize, Vec<i64>> = BTreeMap::new();
    for events in hopping.groups.values() {
        by_count.entry(events.len()).or_default().push(sum_of_ids(events));
    }
    let rows = by_count.iter().map(|(n, ids)| {
        format!("{n}|{}|{}|{}", ids.len(), text(ids.iter().min()), text(ids.iter().max()))
    });
    View::new("histogram", rows)
}

fn levels(users: &[User]) -> View {
    let keys: BTreeSet<_> = users.iter().map(|user| user.k).collect();
    let rows = keys.into_iter().filter_map(|k| {
        let group = || users.iter().filter(|user| user.k == k);
        let levels: BTreeSet<_> = group().map(|user| user.level).collect();
        let sum: i64 = group().map(|user| user.level).sum();
        let (least, name) = (text(levels.first()), text(group().map(|user| user.name).max()));
        (levels.last() > Some(&0))
            .then(|| format!("{}|{sum}|{least}|{name}|{}", text(k), levels.len()))
    });
    View::new("levels", rows)
}

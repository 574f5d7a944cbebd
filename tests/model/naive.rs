//! What each view must hold, computed from the whole history in the most obvious way.
//!
//! Nothing here is incremental and nothing is shared with the engine.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use super::history::{Event, User, text, timestamp};
use super::query::Query;
use super::world::{Arrival, World};

/// Makes an entry of [`View::rejected`] of a row of `freshet.rejected_rows`.
pub const REJECTION: &str = "reason || ' ' || (payload::jsonb ->> 'id')";

/// What a view must hold.
pub struct View {
    /// Its rows, with `|` between values, sorted.
    pub rows: Vec<String>,
    /// The reason and the event id of each row set aside, like `late 17`, sorted.
    pub rejected: Vec<String>,
}

impl View {
    fn new(rows: impl IntoIterator<Item = String>) -> View {
        let mut rows: Vec<_> = rows.into_iter().collect();
        rows.sort();
        View { rows, rejected: Vec::new() }
    }

    fn without(self, reason: &str, ids: impl IntoIterator<Item = i64>) -> View {
        let rejected = View::new(ids.into_iter().map(|id| format!("{reason} {id}"))).rows;
        View { rejected, ..self }
    }
}

/// The view of this name, which must be defined.
pub fn evaluate(world: &World, name: &str) -> View {
    let events = || world.arrivals.iter().map(|arrival| &arrival.event);
    match world.views[name].query {
        Query::Windows { .. } => Windows::of(world, name).view(),
        Query::Sessions { gap } => sessions(&world.arrivals, gap),
        Query::Valid { .. } => View::new(valid(world, name).iter().map(|a| a.event.row())),
        Query::Matches { margin } => {
            View::new(world.lookups(name).flat_map(|(a, users)| matches(&a.event, users, margin)))
        }
        Query::Joined { above } => {
            let level = |event: &Event| {
                let user = world.users.iter().find(|user| Some(user.name) == event.name);
                user.map(|user| user.level).filter(|&level| level > above)
            };
            let groups = group(events(), level);
            View::new(groups.iter().filter_map(|(level, of)| Some(count_and_sum((*level)?, of))))
        }
        Query::Ratios { dividend } => {
            let (failing, rest): (Vec<_>, Vec<_>) = events().partition(|event| event.x == Some(0));
            let row = |e: &&Event| format!("{}|{}", e.id, text(e.x.map(|x| dividend / x)));
            View::new(rest.iter().map(row)).without("error", failing.iter().map(|event| event.id))
        }
        Query::Histogram { above } => histogram(&Windows::of(world, "hopping"), above),
        Query::Levels { above } => levels(&world.users, above),
        Query::Leaders { places } => {
            View::new(group(events(), |event| event.k).into_iter().flat_map(|(k, mut events)| {
                events.sort_by_key(|event| (Reverse(event.f.map(|f| (f * 4.0) as i64)), event.id));
                (1..=places).zip(events).map(move |(n, e)| format!("{}|{}|{n}", text(k), e.id))
            }))
        }
        Query::Previous { back } => {
            View::new(group(events(), |event| event.k).values().flat_map(|events| {
                let earlier = std::iter::repeat_n(None, back).chain(events.iter().map(Some));
                let pairs = events.iter().zip(earlier);
                pairs.map(|(event, other)| format!("{}|{}", event.id, text(other.map(|e| e.id))))
            }))
        }
        Query::Wide { groups } => {
            let groups = group(events(), |event| event.id % groups);
            View::new(groups.iter().map(|(rest, events)| count_and_sum(*rest, events)))
        }
    }
}

fn group<'a, K: Ord>(
    events: impl Iterator<Item = &'a Event>,
    key: impl Fn(&Event) -> K,
) -> BTreeMap<K, Vec<&'a Event>> {
    let mut groups = BTreeMap::<K, Vec<_>>::new();
    events.for_each(|event| groups.entry(key(event)).or_default().push(event));
    groups
}

fn sum_of_ids(events: &[&Event]) -> i64 {
    events.iter().map(|event| event.id).sum()
}

fn count_and_sum(key: i64, events: &[&Event]) -> String {
    format!("{key}|{}|{}", events.len(), sum_of_ids(events))
}

/// The arrivals in the stream, or those that a blacklist's view lets through.
fn valid<'a>(world: &'a World, name: &str) -> Vec<&'a Arrival> {
    let Some(Query::Valid { below }) = world.views.get(name).map(|view| view.query) else {
        return world.arrivals.iter().collect();
    };
    let blocks = |user: &User, event: &Event| Some(user.name) == event.name && user.level >= below;
    let lookups = world.lookups(name);
    lookups
        .filter(|(a, users)| !users.iter().any(|u| blocks(u, &a.event)))
        .map(|(a, _)| a)
        .collect()
}

/// Events by the start of their window and `k`.
struct Windows<'a> {
    size: i64,
    groups: BTreeMap<(i64, Option<i64>), Vec<&'a Event>>,
    late: BTreeSet<i64>,
}

impl<'a> Windows<'a> {
    fn of(world: &'a World, name: &str) -> Windows<'a> {
        let Query::Windows { input, slide, size, offset, on_close } = world.views[name].query
        else {
            panic!("{name} has no windows")
        };
        let mut windows = Windows { size, groups: BTreeMap::new(), late: BTreeSet::new() };
        for Arrival { event, watermark, .. } in valid(world, input) {
            let Some(ts) = event.ts else { continue };
            for start in (ts - size + 1..=ts).filter(|start| (start - offset) % slide == 0) {
                if Some(start + size) <= *watermark {
                    windows.late.insert(event.id);
                } else if !on_close || Some(start + size) <= world.watermark {
                    windows.groups.entry((start, event.k)).or_default().push(event);
                }
            }
        }
        windows
    }

    fn view(self) -> View {
        let rows = self.groups.iter().map(|(&(start, k), events)| {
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
        View::new(rows).without("late", self.late)
    }
}

fn sessions(arrivals: &[Arrival], gap: i64) -> View {
    let timed = arrivals.iter().filter(|arrival| arrival.event.ts.is_some());
    let (late, on_time): (Vec<_>, Vec<_>) = timed.partition(|a| a.event.ts < a.watermark);
    let time = |event: &Event| event.ts.unwrap();
    let mut rows = Vec::new();
    for (k, mut events) in group(on_time.iter().map(|arrival| &arrival.event), |event| event.k) {
        events.sort_by_key(|event| event.ts);
        for session in events.chunk_by(|a, b| time(b) < time(a) + gap) {
            let [start, end] = [time(session[0]), time(session[session.len() - 1]) + gap];
            let (start, end) = (timestamp(start), timestamp(end));
            rows.push(format!("{start}|{end}|{}|{}", text(k), sum_of_ids(session)));
        }
    }
    View::new(rows).without("late", late.iter().map(|arrival| arrival.event.id))
}

fn matches(event: &Event, users: &[User], margin: i64) -> Vec<String> {
    let rows: Vec<_> = users
        .iter()
        .filter(|user| user.k.is_some() && user.k == event.k)
        .filter(|user| event.x.is_some_and(|x| user.level > x + margin))
        .map(|user| format!("{}|{}", event.id, user.name))
        .collect();
    if rows.is_empty() { vec![format!("{}|NULL", event.id)] } else { rows }
}

fn histogram(hopping: &Windows, above: usize) -> View {
    let mut by_count: BTreeMap<usize, Vec<i64>> = BTreeMap::new();
    for events in hopping.groups.values().filter(|events| events.len() > above) {
        by_count.entry(events.len()).or_default().push(sum_of_ids(events));
    }
    View::new(by_count.iter().map(|(n, ids)| {
        format!("{n}|{}|{}|{}", ids.len(), text(ids.iter().min()), text(ids.iter().max()))
    }))
}

fn levels(users: &[User], above: i64) -> View {
    let keys: BTreeSet<_> = users.iter().map(|user| user.k).collect();
    View::new(keys.into_iter().filter_map(|k| {
        let group = || users.iter().filter(|user| user.k == k);
        let levels: BTreeSet<_> = group().map(|user| user.level).collect();
        let sum: i64 = group().map(|user| user.level).sum();
        let (least, name) = (text(levels.first()), text(group().map(|user| user.name).max()));
        (levels.last() > Some(&above))
            .then(|| format!("{}|{sum}|{least}|{name}|{}", text(k), levels.len()))
    }))
}

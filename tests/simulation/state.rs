//! What the database must hold, and the queries that show whether it does.

use std::collections::BTreeMap;

use super::client::{Reader, Verdict};
use super::script::{Form, Task, Write};
use crate::model::history::text;
use crate::model::naive;
use crate::model::world::World;

/// Beside the model's stream and table: a row to write when any write will do, a source, and rows
/// that age out of a view, each half an hour after the clock is set to its hour.
pub fn schema(file: &std::path::Path) -> String {
    format!(
        "CREATE TABLE pulse (n INT); INSERT INTO pulse VALUES (0);
         CREATE STREAM lines (n INT, at TIMESTAMPTZ AS PROCTIME())
           WITH (connector = 'file', path = '{}', format = 'json', refresh = '10 ms');
         CREATE VIEW fed AS SELECT count(*) AS lines, coalesce(sum(n), 0) AS total FROM lines;
         CREATE TABLE leases (hour INT, until TIMESTAMPTZ);
         INSERT INTO leases SELECT h, now() + INTERVAL '30 minutes' + h * INTERVAL '1 hour'
           FROM generate_series(-10, 10) AS g (h);
         CREATE VIEW leased AS SELECT hour FROM leases WHERE until > now()",
        file.display()
    )
}

const FIXTURES: [&str; 7] = ["events", "users", "pulse", "lines", "fed", "leases", "leased"];

/// Line `n` of the source's file, counting from 1. Every seventh is bad.
pub fn line(n: usize) -> String {
    if n.is_multiple_of(7) {
        format!("{{\"id\":{n},\"n\":\"?\"}}\n")
    } else {
        format!("{{\"n\":{n}}}\n")
    }
}

/// An index or a sink.
pub struct Attachment {
    pub name: &'static str,
    pub on: &'static str,
    /// For an index, the name and the place of its column.
    pub index: Option<(&'static str, usize)>,
}

pub const ATTACHMENTS: &[Attachment] = &[
    Attachment { name: "events_by_x", on: "events", index: Some(("x", 4)) },
    Attachment { name: "users_by_level", on: "users", index: Some(("level", 2)) },
    Attachment { name: "hopping_by_n", on: "hopping", index: Some(("n", 3)) },
    Attachment { name: "valid_by_k", on: "valid", index: Some(("k", 3)) },
    Attachment { name: "events_out", on: "events", index: None },
    Attachment { name: "hopping_out", on: "hopping", index: None },
];

#[derive(Clone, Default)]
pub struct State {
    pub world: World,
    /// By name, each with the number that it was made with.
    pub attachments: BTreeMap<&'static str, (&'static Attachment, u32)>,
    /// The view that has failed.
    pub failed: Option<&'static str>,
    /// How many lines the source's file has.
    pub lines: usize,
    /// The furthest that the clock has been ahead.
    pub latest_hour: i64,
}

impl State {
    pub fn write(&mut self, write: &Write) {
        if write.form != Form::RolledBack {
            self.world.write(&write.changes, &write.events);
        }
    }

    pub fn has(&self, name: &str) -> bool {
        FIXTURES.contains(&name)
            || self.world.views.contains_key(name)
            || self.attachments.contains_key(name)
    }

    pub fn allows(&self, task: Task) -> bool {
        match task {
            Task::Define { query, .. } => query.input().is_none_or(|input| self.has(input)),
            Task::Rebuild(view) | Task::Drop(view) => self.has(view),
            Task::Attach(attachment, _) => self.has(attachment.on) && !self.has(attachment.name),
            Task::Detach(attachment) => self.has(attachment.name),
            Task::AdvanceWatermark(_) | Task::Checkpoint | Task::Backup => true,
        }
    }

    pub fn perform(&mut self, task: Task) {
        let world = &mut self.world;
        match task {
            Task::Define { view, query, .. } => {
                if world.views.get(view).is_none_or(|old| old.query != query) {
                    world.define(view, query);
                }
            }
            Task::Rebuild(view) => {
                world.define(view, world.views[view].query);
                self.failed = None;
            }
            Task::Drop(view) => {
                world.views.retain(|name, it| *name != view && it.query.input() != Some(view));
                self.attachments.retain(|_, (attachment, _)| attachment.on != view);
            }
            Task::Attach(attachment, number) => {
                self.attachments.insert(attachment.name, (attachment, number));
            }
            Task::Detach(attachment) => _ = self.attachments.remove(attachment.name),
            Task::AdvanceWatermark(to) => world.watermark = world.watermark.max(Some(to)),
            Task::Checkpoint | Task::Backup => {}
        }
    }

    /// Whether `relation` is a view that has failed, or reads one.
    pub fn is_stopped(&self, relation: &str) -> bool {
        let input = self.world.views.get(relation).and_then(|view| view.query.input());
        self.failed.is_some_and(|failed| failed == relation || Some(failed) == input)
    }

    /// The rows of the stream, the table or a view.
    pub fn rows(&self, relation: &str) -> Vec<String> {
        let World { arrivals, users, .. } = &self.world;
        match relation {
            "events" => arrivals.iter().map(|arrival| arrival.event.row()).collect(),
            "users" => {
                users.iter().map(|u| format!("{}|{}|{}", u.name, text(u.k), u.level)).collect()
            }
            view => naive::evaluate(&self.world, view).rows,
        }
    }

    /// Compares everything, and first what is likeliest to tell two states apart.
    pub fn compare(&self, reader: &mut Reader) -> Verdict {
        let views = || self.world.views.keys().copied();
        let names = FIXTURES.into_iter().chain(views()).chain(self.attachments.keys().copied());
        reader.expect("SELECT name FROM freshet.relations", names)?;
        let watermark = "SELECT extract(epoch FROM watermark)::bigint FROM freshet.relations";
        reader
            .expect(&format!("{watermark} WHERE name = 'events'"), [text(self.world.watermark)])?;

        let (mut counts, mut rejected) = (Vec::new(), Vec::new());
        for name in ["users", "events"].into_iter().chain(views()) {
            let all = format!("SELECT * FROM {name}");
            if self.is_stopped(name) {
                reader.expect(&all, ["error 55000"])?;
                continue;
            }
            let naive::View { rows, rejected: set_aside } = match name {
                "users" | "events" => naive::View { rows: self.rows(name), rejected: Vec::new() },
                view => naive::evaluate(&self.world, view),
            };
            reader.expect(&all, &rows)?;
            let on_it = self.attachments.values().filter(|(attachment, _)| attachment.on == name);
            for (column, place) in on_it.filter_map(|(attachment, _)| attachment.index) {
                let found = rows.iter().filter(|row| row.split('|').nth(place) == Some("2"));
                reader.expect(&format!("{all} WHERE {column} = 2"), found)?;
            }
            counts.push((name, format!("{name}|{}|{}", rows.len(), set_aside.len())));
            rejected.extend(set_aside.iter().map(|row| format!("{name} {row}")));
        }
        let (names, counts): (Vec<_>, Vec<_>) = counts.into_iter().unzip();
        let names = names.join("', '");
        let counted = "SELECT name, rows, late_rows + error_rows FROM freshet.relations";
        reader.expect(&format!("{counted} WHERE name IN ('{names}')"), counts)?;

        let (bad, good): (Vec<_>, Vec<_>) = (1..=self.lines).partition(|n| n.is_multiple_of(7));
        rejected.extend(bad.iter().map(|n| format!("lines decode {n}")));
        let listed = format!(
            "SELECT relation || ' ' || {} FROM freshet.rejected_rows \
             WHERE relation IN ('lines', '{names}')",
            naive::REJECTION
        );
        reader.expect(&listed, rejected)?;
        reader.expect("SELECT n FROM lines", &good)?;
        let total: usize = good.iter().sum();
        reader.expect("SELECT * FROM fed", [format!("{}|{total}", good.len())])?;
        let backwards =
            "SELECT n FROM (SELECT n, at < lag(at) OVER (ORDER BY n) AS back FROM lines) l";
        reader.expect(&format!("{backwards} WHERE back"), [""; 0])?;
        reader.expect("SELECT * FROM leased", self.latest_hour..=10)
    }
}

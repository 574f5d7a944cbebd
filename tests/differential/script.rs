//! What one seed does, step by step.

use std::fmt;

use fastrand::Rng;

use super::generator::{Generator, Relation};
use super::sql::{Sql, fill, list};
use super::tables::{Table, Type, pick};

const TABLES: usize = 3;
const VIEWS: usize = 10;

/// How many commits follow those that first fill the tables.
const COMMITS: usize = 14;

/// One thing that both servers do.
#[derive(Clone)]
pub enum Step {
    Table {
        definition: Sql,
        is_stream: bool,
    },
    View {
        name: String,
        query: Sql,
    },
    /// A write, or a transaction of several.
    Commit(Sql),
    Query(Sql),
    Restart,
    Crash,
}

/// The steps of a test, from an empty database on.
#[derive(Clone)]
pub struct Script {
    pub steps: Vec<Step>,
    /// Whether views look a stream's rows up in tables. That is SQL's join only as long as the
    /// tables do not change, so they are then filled first and left alone.
    has_lookups: bool,
}

impl Script {
    /// The script of this seed. Half of its views are there before any row, and the query of each
    /// is also run ad hoc.
    pub fn generate(seed: u64) -> Script {
        let rng = &mut Rng::with_seed(seed);
        let streams = pick(rng, &[0, 0, 0, 1, 2, 2, TABLES]);
        let has_lookups = streams > 0 && rng.u8(..3) > 0;
        let table = |number| {
            let is_stream = number < streams;
            Table::random(rng, format!("t{number}"), is_stream)
        };
        let tables: Vec<_> = (0..TABLES).map(table).collect();

        // Each step gets a time, by which they are then sorted.
        let mut steps = Vec::new();
        for table in &tables {
            let (definition, is_stream) = (table.definition(), table.is_stream);
            steps.push((0, Step::Table { definition, is_stream }));
            let time = if has_lookups && !is_stream { 0 } else { 1 };
            steps.push((time, Step::Commit(table.insert(rng, 7))));
        }
        let changing = if has_lookups { &tables[..streams] } else { &tables };
        steps.extend((1..=COMMITS).map(|time| (time, Step::Commit(commit(rng, changing)))));

        let mut relations: Vec<_> = tables.into_iter().map(|table| table.relation).collect();
        for number in 0..VIEWS {
            let (name, types) = (format!("v{number}"), Type::row(rng));
            let (query, weight) = Generator::generate(rng, &relations, &types);
            let time = number.saturating_sub(VIEWS / 2 - 1);
            steps.push((time, Step::View { name: name.clone(), query: query.clone() }));
            steps.push((rng.usize(time.max(1)..=COMMITS), Step::Query(query)));
            relations.push(Relation { name, types, weight });
        }
        steps.push((rng.usize(1..COMMITS), pick(rng, &[Step::Restart, Step::Crash, Step::Crash])));
        steps.sort_by_key(|(time, _)| *time);
        Script { steps: steps.into_iter().map(|(_, step)| step).collect(), has_lookups }
    }

    /// The step as Freshet is given it. `options` are a view's.
    pub fn statement(&self, step: &Step, options: &[&str]) -> String {
        match step {
            Step::Table { definition, is_stream: true } => format!("CREATE STREAM {definition}"),
            Step::View { name, query } if !options.is_empty() => {
                format!("CREATE VIEW {name} WITH ({}) AS {query}", options.join(", "))
            }
            Step::View { .. } if self.has_streams() && !self.has_lookups => {
                self.statement(step, &["lookup_joins = false"])
            }
            _ => step.standard_sql(),
        }
    }

    fn has_streams(&self) -> bool {
        self.steps.iter().any(|step| matches!(step, Step::Table { is_stream: true, .. }))
    }
}

impl Step {
    /// The step as PostgreSQL is given it, or for a restart as a script in `tests/slt` has it.
    pub fn standard_sql(&self) -> String {
        match self {
            Step::Table { definition, .. } => format!("CREATE TABLE {definition}"),
            Step::View { name, query } => format!("CREATE VIEW {name} AS {query}"),
            Step::Commit(sql) | Step::Query(sql) => sql.to_string(),
            Step::Restart => "\\restart".to_owned(),
            Step::Crash => "\\crash".to_owned(),
        }
    }
}

impl fmt::Display for Script {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.steps.iter().try_for_each(|step| writeln!(f, "{};", self.statement(step, &[])))
    }
}

fn commit(rng: &mut Rng, tables: &[Table]) -> Sql {
    let count = pick(rng, &[1, 1, 1, 2, 3, 4]);
    let writes = list("; ", (0..count).map(|_| pick(rng, tables).write(rng)));
    match rng.u8(..12) {
        _ if count == 1 => writes,
        0 => fill("BEGIN; ?; ROLLBACK", [writes]),
        _ => fill("BEGIN; ?; COMMIT", [writes]).or_a_part(),
    }
}

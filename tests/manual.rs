//! The manual is true: its examples run and print what it shows, and its links lead somewhere.
//!
//! `CONTRIBUTING.md` says how to write an example. `FRESHET_PAGE=windows` runs those of one page.

mod example;
mod links;
mod outside;
mod page;
mod printed;
mod shell;
mod terminal;
mod tutorial;

use std::panic::{AssertUnwindSafe, catch_unwind};

use freshet_harness::{Server, eventually};

use self::example::{Example, Kind};
use self::outside::Outside;
use self::page::Page;
pub use self::printed::rows;
use self::shell::{Ports, bash};
use self::terminal::Terminal;

const DSTREAM_OPERATIONS: &str = "map flatMap filter repartition union count reduce countByValue \
    reduceByKey groupByKey join leftOuterJoin rightOuterJoin fullOuterJoin cogroup transform \
    updateStateByKey mapWithState window countByWindow reduceByWindow reduceByKeyAndWindow \
    countByValueAndWindow queueStream print foreachRDD checkpoint";

const CONNECTORS_AT_FAULT: &str = "
    SELECT name, status, last_error FROM freshet.sources WHERE status IN ('retrying', 'failed')
    UNION ALL
    SELECT name, status, last_error FROM freshet.sinks
    WHERE status IN ('retrying', 'failed') OR status = 'running' AND lag > 0";

#[test]
fn every_example_prints_what_its_page_shows() {
    let wanted = std::env::var("FRESHET_PAGE").unwrap_or_default();
    let mut pages = Page::all();
    pages.retain(|page| page.path.contains(&wanted) && page.path != tutorial::PAGE);
    assert!(!pages.is_empty(), "no page is called {wanted}");

    let outside = Outside::new();
    let fails = |page: &&Page| catch_unwind(AssertUnwindSafe(|| follow(page, &outside))).is_err();
    let failed: Vec<_> = pages.iter().filter(fails).map(|page| &page.path).collect();
    assert!(failed.is_empty(), "examples fail in {failed:?}");
}

#[test]
fn the_spark_page_has_sql_for_every_operation() {
    let page = Page::read("docs/from-spark.md");
    let sections = page.text.split("\n### ").skip(1).filter(|section| section.contains("```sql"));
    let covered: Vec<_> = sections.flat_map(|it| it.lines().next().unwrap().split(", ")).collect();
    for operation in DSTREAM_OPERATIONS.split(' ') {
        assert!(covered.contains(&operation), "no SQL for {operation}");
    }
}

/// Types the examples of a page into one psql session, on a server of its own.
fn follow(page: &Page, outside: &Outside) {
    let mut examples = Example::all_of(page);
    examples.retain(|example| example.kind != Kind::Shell || example.is_request());
    if examples.is_empty() {
        return;
    }
    let mut server = outside.server_for(&examples);
    let mut psql = Terminal::psql(server.psql_command());
    for mut example in examples {
        let written = std::mem::take(&mut example.typed);
        match example.kind {
            Kind::Crash => {
                server.crash_and_restart();
                psql = Terminal::psql(server.psql_command());
            }
            Kind::Shell => {
                let ports = Ports { sql: server.port(), http: server.http_port() };
                example.typed = ports.redirect(&written);
                example.check(&mut Terminal::shell(bash(outside.root())));
            }
            Kind::Sql | Kind::Transcript => {
                example.typed = outside.redirect(&written);
                example.check(&mut psql);
                if example.typed != written {
                    connectors_work(&server, &example);
                }
            }
        }
    }
}

/// A connector that cannot do its work is created all the same, so success says too little.
fn connectors_work(server: &Server, example: &Example) {
    let (mut connection, mut seen) = (server.connect(), Vec::new());
    eventually(|| {
        let faults = connection.lines(CONNECTORS_AT_FAULT);
        if faults != seen {
            eprintln!("{}: waiting for {faults:?}", example.place);
            seen = faults;
        }
        seen.is_empty()
    });
}

//! What the blocks of a page ask a reader to type, and what they say will be printed.

use std::time::Instant;

use freshet_harness::{DEADLINE, eventually};

use super::page::{Block, Page};
use super::printed::agrees;
use super::terminal::Terminal;

/// The languages of blocks that are not run. One that is in no list fails, so that no example is
/// passed over for a slip in its label.
const NOT_RUN: [&str; 8] = ["text", "csv", "ini", "json", "python", "rust", "toml", "yaml"];

const STATEMENTS: [&str; 8] =
    ["SELECT", "CREATE", "INSERT", "ALTER", "DROP", "GRANT", "BACKUP", "COPY"];

/// As long as each of psql's prompts.
const PROMPT: &str = "freshet=# ";

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    /// Statements, whose output leaves out the command tags.
    Sql,
    /// A session of psql, with all that it prints.
    Transcript,
    Shell,
    /// The server is killed and started again.
    Crash,
}

pub struct Example {
    /// The file and line.
    pub place: String,
    pub kind: Kind,
    pub typed: String,
    shown: Option<String>,
}

impl Example {
    pub fn all_of(page: &Page) -> Vec<Example> {
        let (mut blocks, mut examples) = (page.blocks.iter().peekable(), Vec::new());
        while let Some(Block { place, label, text, .. }) = blocks.next() {
            let mut output = || {
                let output = blocks.next_if(|next| next.is_adjacent && next.label == "text");
                output.map(|block| block.text.clone())
            };
            let (kind, typed, shown) = match label.as_str() {
                "sql" => (Kind::Sql, text.clone(), output()),
                "sh" => (Kind::Shell, text.clone(), output()),
                "<!-- given" => (Kind::Sql, text.clone(), None),
                "<!-- crash -->" => (Kind::Crash, String::new(), None),
                "console" => {
                    assert!(text.starts_with(PROMPT), "{place}: not a session of psql");
                    let (typed, shown) = part_transcript(text);
                    (Kind::Transcript, typed, Some(shown))
                }
                other => {
                    assert!(NOT_RUN.contains(&other), "{place}: unknown kind of block {other:?}");
                    assert!(!is_sql(text), "{place}: mark this block `sql`, so that it is run");
                    continue;
                }
            };
            examples.push(Example { place: place.clone(), kind, typed, shown });
        }
        examples
    }

    /// Whether it asks the server something by HTTP, and shows the answer.
    pub fn is_request(&self) -> bool {
        self.typed.starts_with("curl") && self.shown.is_some()
    }

    /// Types it, and holds what is printed against what the page shows.
    pub fn check(&self, terminal: &mut Terminal) {
        let Example { place, typed, .. } = self;
        let input = match self.kind {
            Kind::Sql => format!("\\set QUIET on\n{typed}"),
            Kind::Transcript => format!("\\set QUIET off\n{typed}"),
            Kind::Shell if self.only_looks() => format!("{} || true", typed.trim_end()),
            Kind::Shell | Kind::Crash => typed.clone(),
        };
        let (started, mut printed) = (Instant::now(), String::new());
        eventually(|| {
            printed = terminal.enter(&input, place);
            self.accepts(&printed) || !self.only_looks() || started.elapsed() > DEADLINE / 2
        });
        let shown = self.shown.as_deref().unwrap_or("no error or warning");
        assert!(self.accepts(&printed), "{place}:\n{typed}\nprints\n{printed}\nand not\n{shown}");
    }

    fn accepts(&self, printed: &str) -> bool {
        let complaints = ["ERROR:", "FATAL:", "WARNING:", "error:", "invalid command"];
        let complains = |line: &str| complaints.iter().any(|it| line.starts_with(it));
        match &self.shown {
            Some(shown) => agrees(shown, printed),
            None => !printed.lines().any(complains),
        }
    }

    /// Whether it can be repeated until a source, a sink or the clock has done its part.
    fn only_looks(&self) -> bool {
        let typed = self.typed.trim_end().trim_end_matches(';');
        let looks = typed.starts_with("SELECT") || typed.starts_with("cat ");
        looks && self.shown.is_some() && !typed.contains(';')
    }
}

/// What was typed at the prompts, and all the other lines.
fn part_transcript(text: &str) -> (String, String) {
    let (mut typed, mut shown) = (String::new(), String::new());
    for line in text.split_inclusive('\n') {
        match line.split_at_checked(PROMPT.len()) {
            Some((prompt, rest)) if prompt.starts_with("freshet") && prompt.ends_with("# ") => {
                typed += rest;
            }
            _ => shown += line,
        }
    }
    (typed, shown)
}

/// A sketch of syntax has no semicolon.
fn is_sql(text: &str) -> bool {
    STATEMENTS.iter().any(|word| text.starts_with(word)) && text.contains(';')
}

#[test]
#[should_panic(expected = "page.md:1: unknown kind of block")]
fn a_mislabelled_block_is_not_passed_over() {
    Example::all_of(&Page::parse("page.md", "```SQL\nSELECT 1;\n```\n"));
}

#[test]
#[should_panic(expected = "page.md:2: mark this block `sql`")]
fn a_statement_cannot_hide_as_text() {
    Example::all_of(&Page::parse("page.md", "Try:\n```text\nSELECT 1;\n```\n"));
}

//! Comparing what a program prints with what a page shows.

/// Stands for the rest of a value, or alone on a line for any further rows.
const ANYTHING: &str = "…";

/// The lines of printed tables without their layout: no rules, padding or counts of rows.
pub fn rows<'a>(lines: impl Iterator<Item = &'a str>) -> Vec<String> {
    let is_count =
        |line: &str| line == "(1 row)" || line.starts_with('(') && line.ends_with(" rows)");
    let is_rule = |line: &str| line.chars().all(|it| "-+".contains(it));
    let lines = lines.map(str::trim).filter(|line| !is_count(line) && !is_rule(line));
    lines.map(|line| line.split('|').map(str::trim).collect::<Vec<_>>().join("|")).collect()
}

pub fn agrees(shown: &str, printed: &str) -> bool {
    let (mut shown, mut printed) = (rows(shown.lines()), rows(printed.lines()));
    if shown.pop_if(|last| last == ANYTHING).is_some() {
        printed.truncate(shown.len());
    }
    shown.len() == printed.len() && shown.iter().zip(&printed).all(|(a, b)| row_agrees(a, b))
}

fn row_agrees(shown: &str, printed: &str) -> bool {
    let value_agrees = |(shown, printed): (&str, &str)| match shown.strip_suffix(ANYTHING) {
        Some(start) => printed.starts_with(start),
        None => shown == printed,
    };
    let (shown, printed) = (shown.split('|'), printed.split('|'));
    shown.clone().count() == printed.clone().count() && shown.zip(printed).all(value_agrees)
}

#[test]
fn only_layout_and_elided_parts_may_differ() {
    let printed = " id | n\n----+----\n 36 | -1\n 37 |  2\n(2 rows)\n";
    for shown in ["id|n\n36|-1\n37|2", "id|n\n…|-1\n3…|2", "id|n\n36|-1\n…"] {
        assert!(agrees(shown, printed), "{shown}");
    }
    for shown in ["", "id|n\n36|-1", "id|n\n36|1\n37|2", "id|n\n4…|-1\n…", "id|n\n36\n37"] {
        assert!(!agrees(shown, printed), "{shown}");
    }
}

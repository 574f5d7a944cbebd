//! Reading a file of cases.

use std::fs;

/// One expression.
pub struct Case {
    /// The file and line.
    pub place: String,
    /// With its operands in backquotes.
    written: String,
    /// What Freshet is known to answer in place of what PostgreSQL does.
    pub differences: Vec<String>,
}

impl Case {
    /// The expression as it is written.
    pub fn with_constants(&self) -> String {
        self.written.replace('`', "")
    }

    /// The expression over the columns `c0`, `c1`, … of `operands`, if it marks any. Those that are
    /// new are added.
    pub fn over_columns(&self, operands: &mut Vec<String>) -> Option<String> {
        let parts = self.written.split('`').enumerate().map(|(at, part)| {
            if at % 2 == 0 {
                return part.to_owned();
            }
            let known = operands.iter().position(|known| known == part);
            let index = known.unwrap_or(operands.len());
            operands.extend(known.is_none().then(|| part.to_owned()));
            format!("c{index}")
        });
        self.written.contains('`').then(|| parts.collect())
    }
}

/// The cases in the file of this name.
pub fn read(name: &str) -> Vec<Case> {
    let text_of = |path: &str| fs::read_to_string(crate::repository_path(path)).expect(path);
    let (text, manual) =
        (text_of(&format!("tests/expressions/cases/{name}.txt")), text_of("docs/types.md"));
    let mut cases: Vec<Case> = Vec::new();
    for (number, line) in (1..).zip(text.lines()) {
        let place = format!("{name}.txt:{number}");
        if let Some(difference) = line.trim_start().strip_prefix("=> ") {
            let (subject, answer) = difference.split_once(": ").expect(&place);
            assert!(manual.contains(&format!("\n| {subject} |")), "{place}: not in docs/types.md");
            cases.last_mut().expect(&place).differences.push(answer.to_owned());
        } else if !line.is_empty() && !line.starts_with("--") {
            cases.push(Case { place, written: line.to_owned(), differences: Vec::new() });
        }
    }
    assert!(!cases.is_empty(), "{name}.txt has no cases");
    cases
}

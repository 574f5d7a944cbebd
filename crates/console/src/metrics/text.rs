//! Prometheus's text format, version 0.0.4.

use std::fmt::{self, Write};

/// What a metric's values do over time.
#[derive(Clone, Copy)]
pub(super) enum Kind {
    Counter,
    Gauge,
    Histogram,
}

/// The text of one scrape.
#[derive(Default)]
pub(super) struct Exposition(String);

impl Exposition {
    /// Begins a metric. All of its samples must come before the next.
    pub fn family(&mut self, name: &str, kind: Kind, help: &str) {
        let kind = match kind {
            Kind::Counter => "counter",
            Kind::Gauge => "gauge",
            Kind::Histogram => "histogram",
        };
        writeln!(self.0, "# HELP {name} {help}\n# TYPE {name} {kind}").ok();
    }

    /// Adds a sample. The values of its `labels` may be any text.
    pub fn sample<'a>(
        &mut self,
        name: &str,
        labels: impl IntoIterator<Item = (&'a str, &'a str)>,
        value: f64,
    ) {
        self.0.push_str(name);
        let mut before = '{';
        for (label, text) in labels {
            write!(self.0, "{}{label}=\"", std::mem::replace(&mut before, ',')).ok();
            for character in text.chars() {
                match character {
                    '\n' => self.0.push_str("\\n"),
                    '\\' | '"' => self.0.extend(['\\', character]),
                    _ => self.0.push(character),
                }
            }
            self.0.push('"');
        }
        writeln!(self.0, "{} {}", if before == ',' { "}" } else { "" }, Number(value)).ok();
    }

    pub fn into_text(self) -> String {
        self.0
    }
}

/// A value, or the bound of a bucket.
pub(super) struct Number(pub f64);

impl fmt::Display for Number {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.0 == f64::INFINITY { f.write_str("+Inf") } else { self.0.fmt(f) }
    }
}

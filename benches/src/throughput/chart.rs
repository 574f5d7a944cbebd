//! The README's chart: a panel of bars for each job, scaled to its own fastest system.

use std::fmt::{self, Write};

use super::System;
use super::results::Summaries;
use crate::report::grouped;

const COLUMNS: usize = 2;
const MARGIN: usize = 20;
const HEADER: usize = 68;
const LINE: usize = 19;
/// A panel's parts from left to right: the systems' names, the longest bar, and room for its figure.
const NAME: usize = 122;
const BAR: usize = 228;
const PANEL_WIDTH: usize = NAME + BAR + 70;
/// A title, a line for each system, and a gap.
const PANEL_HEIGHT: usize = LINE * (System::ALL.len() + 2);

/// It paints its own background, since a page's theme need not be the one that the browser prefers.
const STYLE: &str = "
text { font: 12px system-ui, 'Segoe UI', Helvetica, Arial, sans-serif; fill: #1f2328 }
.heading { font-size: 16px; font-weight: 600 } .title { font-size: 13px; font-weight: 600 }
.page { fill: #ffffff } .freshet { fill: #0969da } .kept { fill: #6cb0f5 }
.batch { fill: #d1d9e0 } .peer { fill: #818b98 }
@media (prefers-color-scheme: dark) {
  text { fill: #e6edf3 } .page { fill: #0d1117 } .freshet { fill: #58a6ff } .kept { fill: #2563b0 }
  .batch { fill: #3d444d } .peer { fill: #9198a1 }
}
";

/// The chart as SVG, with `note` under its heading.
pub fn draw(summaries: &Summaries, note: &str) -> Result<String, fmt::Error> {
    const HEADING: &str = "Thousands of input rows a second";
    let width = MARGIN + COLUMNS * PANEL_WIDTH;
    let height = HEADER + summaries.len().div_ceil(COLUMNS) * PANEL_HEIGHT;
    let mut svg = format!(
        r#"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" viewBox="0 0 {width} {height}" role="img">
<title>{HEADING}</title>
<style>{STYLE}</style>
<rect class="page" width="{width}" height="{height}" rx="6"/>
<text class="heading" x="{MARGIN}" y="30">{HEADING}</text>
<text x="{MARGIN}" y="49">{note}</text>
"#
    );
    for (panel, (job, systems)) in summaries.iter().enumerate() {
        let left = MARGIN + panel % COLUMNS * PANEL_WIDTH;
        let mut y = HEADER + panel / COLUMNS * PANEL_HEIGHT + LINE;
        writeln!(svg, r#"<text class="title" x="{left}" y="{}">{}</text>"#, y - 2, job.title())?;
        let fastest = systems.values().map(|summary| summary.rate.median).fold(0.0, f64::max);
        for (&system, summary) in systems {
            y += LINE;
            let (x, rate) = (left + NAME, summary.rate.median);
            let length = rate / fastest * BAR as f64;
            let (class, top, end) = (class(system), y - 11, x as f64 + length + 5.0);
            writeln!(svg, r#"<text x="{left}" y="{y}">{}</text>"#, system.title())?;
            writeln!(
                svg,
                r#"<rect class="{class}" x="{x}" y="{top}" width="{length:.1}" height="14"/>"#
            )?;
            writeln!(svg, r#"<text x="{end:.1}" y="{y}">{}</text>"#, grouped(rate))?;
        }
    }
    Ok(svg + "</svg>\n")
}

fn class(system: System) -> &'static str {
    match system {
        System::Freshet => "freshet",
        System::FreshetKept => "kept",
        System::DuckDb => "batch",
        System::FlinkRocksDb | System::FlinkHeap | System::Spark => "peer",
    }
}

//! What the blacklist has caught, shown as it happens: bars on a terminal, and else a line a second.

use std::time::Duration;

use freshet_engine::{Database, Result};
use tokio::io::AsyncWriteExt;
use tracing::info;

use crate::ask::ask;
use crate::{logging, terminal};

const REDRAW_EVERY: Duration = Duration::from_millis(500);
const LINE_EVERY: Duration = Duration::from_secs(1);

const BAR_CELLS: u64 = 30;
/// The bars grow until one has this many clicks, and then the scale doubles.
const FIRST_SCALE: u64 = 128;
const RED: &str = "\x1b[31m";
const PLAIN: &str = "\x1b[0m";

const TOTAL: &str = "SELECT coalesce(sum(clicks), 0), coalesce(sum(saved), 0) FROM caught";
const BUSIEST: &str = "
    SELECT * FROM (
      SELECT name, sum(billed) AS billed, sum(blocked) AS blocked
      FROM (SELECT name, clicks AS billed, 0 AS blocked FROM clickers
            UNION ALL SELECT name, 0, clicks FROM caught) AS both_kinds
      GROUP BY name ORDER BY sum(billed + blocked) DESC, name LIMIT 5
    ) AS busiest ORDER BY name";

/// One of those who click most.
struct Clicker {
    name: String,
    billed: u64,
    blocked: u64,
}

/// Shows the tally until it is dropped, or the user drops a view that it reads.
pub async fn follow(database: Database) {
    if let Err(error) = show(&database).await {
        info!("the tally has ended: {}", error.message());
    }
}

async fn show(database: &Database) -> Result<()> {
    let is_watched = logging::is_watched();
    // Tokio's, since a reader that stalls must not stall a thread that serves clients.
    let mut out = tokio::io::stdout();
    loop {
        tokio::time::sleep(if is_watched { REDRAW_EVERY } else { LINE_EVERY }).await;
        let [clicks, saved] = ask::<2>(database, TOTAL).await?.pop().unwrap_or_default();
        let headline = format!("Caught so far: {clicks} clicks, worth {saved}");
        let busiest = ask(database, BUSIEST).await?.into_iter().map(Clicker::new);
        let busiest: Vec<_> = busiest.collect();
        if is_watched {
            terminal::show(&[vec![headline], bars(&busiest)].concat());
        } else {
            let blocked = busiest.iter().filter(|clicker| clicker.blocked > 0);
            let counts: String =
                blocked.map(|it| format!("; {} {}", it.name, it.blocked)).collect();
            out.write_all(format!("{headline}{counts}\n").as_bytes()).await?;
            out.flush().await?;
        }
    }
}

impl Clicker {
    fn new([name, billed, blocked]: [String; 3]) -> Self {
        // Anybody may insert a click, and its name must not steer the terminal.
        let name = name.escape_default().to_string();
        Self { name, billed: billed.parse().unwrap_or(0), blocked: blocked.parse().unwrap_or(0) }
    }
}

fn bars(clickers: &[Clicker]) -> Vec<String> {
    let most = clickers.iter().map(|clicker| clicker.billed + clicker.blocked).max().unwrap_or(0);
    let scale = most.next_power_of_two().max(FIRST_SCALE);
    let cells = |clicks: u64| (clicks * BAR_CELLS).div_ceil(scale) as usize;
    let (red, plain) = if terminal::has_colour() { (RED, PLAIN) } else { ("", "") };
    let bar = |Clicker { name, billed, blocked }: &Clicker| {
        let (light, all) = (cells(*billed), cells(billed + blocked));
        let (light, dark) = ("░".repeat(light), "█".repeat(all - light));
        let rest = " ".repeat(BAR_CELLS as usize - all);
        format!(
            "    {name:<8.8} {light}{red}{dark}{plain}{rest} {blocked:>6} caught {billed:>6} billed"
        )
    };
    clickers.iter().map(bar).collect()
}

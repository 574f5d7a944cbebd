//! Those who use the results: a dashboard, a subscriber, and the consumer of a sink's files.

use std::fs;
use std::path::Path;

use freshet_harness::{Connection, Server};
use tempfile::TempDir;

use super::clicks::{Bills, parse_bill};
use crate::Result;

/// Runs a dashboard's queries, and fails if two views are not of the same instant.
pub fn read(client: &mut Connection) -> Result<()> {
    client.try_rows("SELECT * FROM billing WHERE ad = 7 ORDER BY window_end DESC LIMIT 10")?;
    client.query("SELECT clicks FROM by_ad WHERE ad = $1", &[&7])?;
    client.try_rows("SELECT count(*) FROM clicks WHERE ad = 7")?;
    let totals = "SELECT clicks, (SELECT coalesce(sum(clicks), 0) FROM by_ad) FROM total";
    match &client.try_rows(totals)?.concat()[..] {
        [total, sum] if total == sum => Ok(()),
        other => Err(format!("wrong answer: total and by_ad have {other:?} clicks").into()),
    }
}

/// Keeps all of `billing` from its changes. Expiry is not a change.
pub struct Subscriber {
    client: Connection,
    bills: Bills,
}

impl Subscriber {
    /// Subscribes.
    pub fn new(server: &Server) -> Result<Subscriber> {
        let mut client = server.connect();
        client.batch_execute("DECLARE changes CURSOR FOR SUBSCRIBE billing")?;
        Ok(Subscriber { client, bills: Bills::new() })
    }

    /// Takes the changes that are waiting, and returns what all so far come to.
    pub fn catch_up(&mut self) -> Result<&Bills> {
        for change in self.client.try_rows("FETCH ALL FROM changes WITH (timeout = '1 ms')")? {
            let (key, bill) = parse_bill(change.iter().skip(2).map(String::as_str))?;
            let fits = match change[1].as_str() {
                "1" => self.bills.insert(key, bill).is_none(),
                _ => self.bills.remove(&key) == Some(bill),
            };
            if !fits {
                return Err(format!("wrong answer: the subscriber cannot apply {change:?}").into());
            }
        }
        Ok(&self.bills)
    }
}

/// The directory that the sink writes to, and what has been taken from it.
pub struct Invoices {
    directory: TempDir,
    bills: Bills,
}

impl Invoices {
    /// Makes the directory.
    pub fn new() -> Result<Invoices> {
        Ok(Invoices { directory: tempfile::tempdir()?, bills: Bills::new() })
    }

    /// Where it is.
    pub fn path(&self) -> &Path {
        self.directory.path()
    }

    /// Reads and deletes the oldest file, if there is one, and returns what all so far come to.
    pub fn collect(&mut self) -> Result<&Bills> {
        let paths = fs::read_dir(self.path())?.filter_map(|entry| Some(entry.ok()?.path()));
        if let Some(path) = paths.filter(|path| path.extension() == Some("csv".as_ref())).min() {
            for line in fs::read_to_string(&path)?.lines() {
                let (key, bill) = parse_bill(line.split(','))?;
                if line.ends_with("delete") {
                    self.bills.remove(&key);
                } else {
                    self.bills.insert(key, bill);
                }
            }
            fs::remove_file(path)?;
        }
        Ok(&self.bills)
    }
}

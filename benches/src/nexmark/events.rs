//! The events: a file of CSV for each stream, written once from Freshet's generators.

use std::io;
use std::path::{Path, PathBuf};

use freshet_harness::Server;

use super::query::script;
use crate::freshet::ingest;
use crate::{Result, data};

/// Each stream, its rows in an epoch, and the columns that its file holds.
const STREAMS: [(&str, u64, &str); 3] = [
    ("person", 1, "*"),
    ("auction", 3, "*"),
    ("bid", 46, "auction, bidder, price, channel, url, date_time, extra"),
];

/// After so many events the streams' proportions repeat.
pub const EPOCH: u64 = 50;

/// The first so many events, on disk.
pub struct Events {
    /// A whole number of epochs.
    pub count: u64,
    /// The files' common start, which `-STREAM.csv` completes.
    pub prefix: PathBuf,
}

impl Events {
    /// Makes the files of `count` events, unless they are there from an earlier run.
    pub fn new(binary: &Path, count: u64) -> Result<Self> {
        let count = count.next_multiple_of(EPOCH);
        let name = format!("nexmark-{count}");
        let events = Self { count, prefix: data::folder()?.join(&name) };
        for (stream, _, columns) in STREAMS {
            data::cached(&format!("{name}-{stream}.csv"), |out| {
                let written = events.generate(binary, stream, columns, out);
                written.map_err(|error| io::Error::other(format!("{error:?}")))
            })?;
        }
        Ok(events)
    }

    /// How many of the events belong to `streams`.
    pub fn rows(&self, streams: &[&str]) -> u64 {
        let shares = STREAMS.iter().filter(|(stream, ..)| streams.contains(stream));
        shares.map(|(_, share, _)| self.count / EPOCH * share).sum()
    }

    /// The statement that creates `stream`, paused, to read its file and keep none of it.
    pub fn create(&self, stream: &str) -> Result<String> {
        let ((columns, _), prefix) = (definition(stream)?, self.prefix.display());
        Ok(format!(
            "CREATE STREAM {columns} WITH (connector = 'file', path = '{prefix}-{stream}.csv',
               format = 'csv', header = false, follow = false, paused = true, retention = 'none')"
        ))
    }

    fn generate(
        &self,
        binary: &Path,
        stream: &str,
        filed: &str,
        out: &mut impl io::Write,
    ) -> Result<()> {
        let ((columns, options), rows) = (definition(stream)?, self.rows(&[stream]));
        let server = Server::start(binary);
        let mut client = server.connect();
        client.batch_execute(&format!(
            "CREATE STREAM {columns} WITH ({options}, rows = {rows}, paused = true)"
        ))?;
        ingest(&server, &mut client, &[stream], rows)?;
        let copy = format!("COPY (SELECT {filed} FROM {stream}) TO STDOUT (FORMAT csv)");
        io::copy(&mut client.copy_out(&copy)?, out)?;
        Ok(())
    }
}

/// From `schema.sql`, a stream's name with its columns, and its generator's options.
fn definition(stream: &str) -> Result<(String, String)> {
    let schema = script("schema")?;
    let parts = schema.split("CREATE STREAM ").find(|it| it.starts_with(stream)).and_then(|it| {
        let (columns, rest) = it.split_once(" WITH (")?;
        Some((columns.to_owned(), rest.split_once(");")?.0.to_owned()))
    });
    Ok(parts.ok_or_else(|| format!("schema.sql does not define {stream}"))?)
}

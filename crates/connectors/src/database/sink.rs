//! A sink into an SQL table, exactly once.
//!
//! Beside the target is the table `freshet_sinks`, with a row for each sink: `delivered` is its
//! position, and `writer` counts its connections. A delivery is one transaction that begins by
//! moving `delivered` from its start to its end, on condition that `writer` is unchanged. So a
//! delivery commits once, and a writer that was given up for dead can commit nothing more.
//!
//! Rows go in large statements. When the server blames a row, the statement is halved until that
//! row stands alone.

use std::marker::PhantomData;
use std::sync::Arc;

use arrow::array::{RecordBatch, UInt64Array};
use arrow::compute::take_record_batch;
use async_trait::async_trait;
use freshet_types::{Error, Options, Result, SqlType};

use super::dialect::{Dialect, Verb};
use super::endpoint::{Access, Endpoint, fenced, out_of_turn, unsuitable};
use super::mapping::Mapping;
use super::table::TableName;
use crate::connector::{OpenSink, invalid};
use crate::sink::{Delivery, Output, Refused, Sink};
use crate::source::Fault;

const POSITIONS: &str = "freshet_sinks";
const POSITION_COLUMNS: [(&str, SqlType); 3] =
    [("sink", SqlType::Text), ("writer", SqlType::BigInt), ("delivered", SqlType::BigInt)];

struct Settings {
    endpoint: Endpoint,
    table: TableName,
    columns: Vec<(String, SqlType)>,
    key: Option<Vec<usize>>,
}

struct Target<D>(Arc<Settings>, PhantomData<fn() -> D>);

pub(super) fn configure<D: Dialect>(
    options: &mut Options,
    output: &Output,
) -> Result<Box<dyn OpenSink>> {
    let endpoint = Endpoint::take::<D>(options)?;
    let table = TableName::take(options)?.ok_or_else(|| invalid("option \"table\" is required"))?;
    let fields = output.schema.fields().iter();
    let columns = fields.map(|field| Ok((field.name().clone(), SqlType::of(field)?)));
    let (columns, key) = (columns.collect::<Result<_>>()?, output.key.clone());
    Ok(Box::new(Target::<D>(Arc::new(Settings { endpoint, table, columns, key }), PhantomData)))
}

impl<D: Dialect> OpenSink for Target<D> {
    fn open(&self, id: &str) -> Result<Box<dyn Sink>, Fault> {
        let settings = Arc::clone(&self.0);
        let positions = settings.table.sibling(POSITIONS).quoted::<D>();
        Ok(Box::new(TableSink::<D> { settings, positions, id: id.to_owned(), claim: None }))
    }
}

struct TableSink<D> {
    settings: Arc<Settings>,
    /// The name of the table of positions, quoted.
    positions: String,
    /// Made by the engine, of characters that need no escaping.
    id: String,
    claim: Option<ClaimedTable<D>>,
}

/// A connection with the right to write.
struct ClaimedTable<D> {
    client: D,
    mapping: Mapping,
    writer: i64,
}

impl<D: Dialect> TableSink<D> {
    fn position_query(&self) -> String {
        format!("SELECT writer, delivered FROM {} WHERE sink = '{}'", self.positions, self.id)
    }

    /// Becomes the sink's writer. Returns its position, or `None` if that is behind `acknowledged`.
    async fn claim(&mut self, acknowledged: u64) -> Result<Option<u64>> {
        let Self { settings, positions, id, .. } = &*self;
        let mut client = D::connect(&settings.endpoint, Access::Write).await?;
        let beside = settings.table.sibling(POSITIONS);
        map(&mut client, &beside, &POSITION_COLUMNS, &[0], true).await?;

        let read = self.position_query();
        if client.pair(&read).await?.is_none() {
            let values = format!("(sink, writer, delivered) VALUES ('{id}', 0, 0)");
            client.execute(&format!("INSERT INTO {positions} {values}")).await?;
        }
        // This waits for any delivery that is still in flight, so what it reads is final.
        client.begin().await?;
        let count = format!("UPDATE {positions} SET writer = writer + 1 WHERE sink = '{id}'");
        client.execute(&count).await?;
        let (writer, delivered) = client.pair(&read).await?.unwrap_or_default();
        client.commit().await?;
        let Some(delivered) = u64::try_from(delivered).ok().filter(|at| *at >= acknowledged) else {
            return Ok(None);
        };

        let columns: Vec<_> =
            settings.columns.iter().map(|(name, ty)| (name.as_str(), ty.clone())).collect();
        let key = settings.key.as_deref().unwrap_or_default();
        let mapping = map(&mut client, &settings.table, &columns, key, delivered == 0).await?;
        self.claim = Some(ClaimedTable { client, mapping, writer });
        Ok(Some(delivered))
    }
}

/// Fits `columns` to the table `name`.
async fn map<D: Dialect>(
    client: &mut D,
    name: &TableName,
    columns: &[(&str, SqlType)],
    key: &[usize],
    may_create: bool,
) -> Result<Mapping> {
    let mut table = client.describe(name).await?;
    if table.is_none() && may_create {
        client.create(name, columns, key).await?;
        table = client.describe(name).await?;
    }
    let Some(table) = table else {
        return Err(unsuitable(format!("{name} no longer exists in {}", D::SYSTEM))
            .with_hint("Bring it back, or drop the sink and create it again."));
    };
    Mapping::new::<D>(name, &table, columns, key)
}

#[async_trait]
impl<D: Dialect> Sink for TableSink<D> {
    async fn connect(&mut self, acknowledged: u64) -> Result<Option<u64>, Fault> {
        let settings = Arc::clone(&self.settings);
        let claiming = settings.endpoint.in_time(self.claim(acknowledged));
        match claiming.await.map_err(Fault::Transient)? {
            Some(delivered) => Ok(Some(delivered)),
            None => Err(Fault::Fatal(
                unsuitable(format!("{} has lost rows that it had committed", D::SYSTEM))
                    .with_detail("It was emptied, restored, or replaced by a replica that lagged.")
                    .with_hint(format!(
                        "Empty {}, then drop the sink and create it again.",
                        settings.table
                    )),
            )),
        }
    }

    async fn stage(&mut self, delivery: &Delivery) -> Result<Vec<Refused>, Fault> {
        let Self { settings, positions, id, claim } = self;
        let claim = claim.as_mut().ok_or_else(out_of_turn)?;
        let advance = format!(
            "UPDATE {positions} SET delivered = {} \
             WHERE sink = '{id}' AND writer = {} AND delivered = {}",
            delivery.end, claim.writer, delivery.start
        );
        let advancing = settings.endpoint.in_time(async {
            claim.client.begin().await?;
            claim.client.execute(&advance).await
        });
        if advancing.await.map_err(Fault::Transient)? == 1 {
            return claim.apply(settings, delivery).await.map_err(Fault::Transient);
        }
        self.check().await?;
        Err(position_changed())
    }

    async fn commit(&mut self) -> Result<(), Fault> {
        let claim = self.claim.as_mut().ok_or_else(out_of_turn)?;
        self.settings.endpoint.in_time(claim.client.commit()).await.map_err(Fault::Transient)
    }

    async fn check(&mut self) -> Result<(), Fault> {
        let query = self.position_query();
        let claim = self.claim.as_mut().ok_or_else(out_of_turn)?;
        let reading = self.settings.endpoint.in_time(claim.client.pair(&query));
        match reading.await.map_err(Fault::Transient)? {
            Some((writer, _)) if writer == claim.writer => Ok(()),
            Some((writer, _)) if writer > claim.writer => {
                Err(Fault::Fatal(fenced(&self.settings.table.to_string())))
            }
            _ => Err(position_changed()),
        }
    }
}

/// The next connection finds out whether the sink can go on.
fn position_changed() -> Fault {
    Fault::Transient(unsuitable(format!("the sink's row in {POSITIONS} has been changed")))
}

impl<D: Dialect> ClaimedTable<D> {
    async fn apply(&mut self, settings: &Settings, delivery: &Delivery) -> Result<Vec<Refused>> {
        let Delivery { upserts, deletes, .. } = delivery;
        let endpoint = &settings.endpoint;
        match settings.key.as_deref() {
            None => self.write(endpoint, Verb::Insert, upserts).await,
            Some([]) => {
                if upserts.num_rows() + deletes.num_rows() > 0 {
                    let clear = format!("DELETE FROM {}", self.mapping.table);
                    endpoint.in_time(self.client.execute(&clear)).await?;
                }
                self.write(endpoint, Verb::Insert, upserts).await
            }
            Some(_) => {
                // Deletes go first, since they may free values that must be unique.
                let undeleted = self.write(endpoint, Verb::Delete, deletes).await?;
                let mut refused = self.write(endpoint, Verb::Upsert, upserts).await?;
                let after = |it: Refused| Refused { row: upserts.num_rows() + it.row, ..it };
                refused.extend(undeleted.into_iter().map(after));
                Ok(refused)
            }
        }
    }

    /// Writes all of `rows` that the target will take as they are, and returns the others.
    async fn write(
        &mut self,
        endpoint: &Endpoint,
        verb: Verb,
        rows: &RecordBatch,
    ) -> Result<Vec<Refused>> {
        let misfits = self.mapping.screen(verb, rows);
        let fitting = (0..rows.num_rows()).filter(|row| !misfits.contains_key(row));
        let places = (!misfits.is_empty())
            .then(|| UInt64Array::from_iter_values(fitting.map(|row| row as u64)));
        let rows = match &places {
            Some(places) => take_record_batch(rows, places)?,
            None => rows.clone(),
        };
        // A key that does not fit was never written, so there is nothing to delete.
        let reported = misfits.into_iter().filter(|_| verb != Verb::Delete);
        let mut refused: Vec<_> = reported.map(|(row, error)| Refused { row, error }).collect();

        // The ends of the stretches of rows that remain, the nearest last.
        let (mut start, mut ends) = (0, vec![rows.num_rows()]);
        while let Some(&end) = ends.last() {
            if start == end {
                ends.pop();
                continue;
            }
            let count = D::rows_at_once(&self.mapping, verb, end - start);
            let piece = rows.slice(start, count);
            match endpoint.in_time(self.client.write(&self.mapping, verb, &piece)).await {
                Ok(()) => start += count,
                Err(error) if !blames_a_row(&error) => return Err(error),
                Err(_) if count > 1 => ends.extend([start + count, start + count / 2]),
                Err(error) => {
                    let row = places.as_ref().map_or(start, |it| it.value(start) as usize);
                    refused.push(Refused { row, error });
                    start += 1;
                }
            }
        }
        refused.sort_by_key(|refused| refused.row);
        Ok(refused)
    }
}

pub(super) fn blames_a_row(error: &Error) -> bool {
    matches!(&error.state().code()[..2], "22" | "23")
}

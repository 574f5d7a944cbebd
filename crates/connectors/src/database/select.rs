//! The rows of a reference table on an SQL server: one `SELECT`, which sees one instant.

use std::marker::PhantomData;

use async_trait::async_trait;
use freshet_types::{Error, Options, Result, SqlState};

use super::dialect::{Dialect, list};
use super::load::Load;
use super::reference::{self, Fetch};
use super::table::{TableName, find_name};
use crate::connector::{Open, invalid};
use crate::source::Input;

enum Rows {
    Table(TableName),
    Query(String),
}

struct Select<D>(Rows, PhantomData<fn() -> D>);

pub(super) fn configure<D: Dialect>(options: &mut Options, input: &Input) -> Result<Box<dyn Open>> {
    let rows = match (TableName::take(options)?, options.take("query")) {
        (Some(table), None) => Rows::Table(table),
        (None, Some(query)) => Rows::Query(query),
        _ => return Err(invalid("exactly one of the options \"table\" and \"query\" is required")),
    };
    reference::configure(Select::<D>(rows, PhantomData), options, input)
}

#[async_trait]
impl<D: Dialect> Fetch for Select<D> {
    type Client = D;

    async fn fetch(&self, client: &mut D, input: &Input, max_bytes: u64) -> Result<Load> {
        let (mut query, what) = match &self.0 {
            Rows::Table(name) => {
                (format!("SELECT * FROM {}", name.quoted::<D>()), name.to_string())
            }
            Rows::Query(query) => (query.clone(), "the query".to_owned()),
        };
        // Columns are matched anew each time, since they may have changed.
        let names = client.columns_of(&query).await?;
        let (filled, mut places) = matching(input, &names)?;
        let mut load = Load::new(input, &filled, max_bytes, |column| {
            let message = format!("{what} in {} has no column \"{column}\"", D::SYSTEM);
            Error::new(SqlState::UNDEFINED_COLUMN, message)
                .with_detail(format!("Its columns are: {}.", names.join(", ")))
                .with_hint("Columns are matched by name. Rename one with AS in a \"query\".")
        })?;
        if let Rows::Table(name) = &self.0 {
            let columns = list(&places, ", ", |&place| D::quote(&names[place]));
            query = format!("SELECT {columns} FROM {}", name.quoted::<D>());
            places = (0..places.len()).collect();
        }
        client.select(&query, &places, &mut load).await?;
        Ok(load)
    }
}

/// The places of the columns that both sides have: in `input`, and in `names`.
fn matching(input: &Input, names: &[String]) -> Result<(Vec<usize>, Vec<usize>)> {
    let mut places = Vec::new();
    for (ours, column) in input.columns.iter().enumerate() {
        let wanted = column.field.name();
        if let Some(theirs) = find_name(names.iter().map(String::as_str), wanted) {
            places.push((ours, theirs));
        } else if names.iter().any(|name| name.eq_ignore_ascii_case(wanted)) {
            let message = format!("the source has more than one column \"{wanted}\"");
            return Err(Error::new(SqlState::AMBIGUOUS_COLUMN, message));
        }
    }
    Ok(places.into_iter().unzip())
}

/// Fails unless a result still has the columns of `load` at `places`, where they were a moment ago.
pub(super) fn check_names<'a>(
    load: &Load,
    places: &[usize],
    name_at: impl Fn(usize) -> Option<&'a [u8]>,
) -> Result<()> {
    let mut columns = load.schema().fields().iter().zip(places);
    if columns.all(|(field, &place)| {
        name_at(place).is_some_and(|name| name.eq_ignore_ascii_case(field.name().as_bytes()))
    }) {
        return Ok(());
    }
    Err(Error::new(SqlState::UNDEFINED_COLUMN, "the query's columns changed as it was read"))
}

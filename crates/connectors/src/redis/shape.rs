//! A sink's rows as the members of a set or the fields of a hash, and the commands that write them.

use arrow::array::{Array, AsArray, RecordBatch};
use freshet_types::{Error, Packed, Result, SqlState, SqlType, text};
use redis::{Cmd, Pipeline, cmd};

use crate::format::{Encoder, OutputFormat};
use crate::sink::{Delivery, Output, Refused};

/// The most rows in one command.
const COMMAND_ROWS: usize = 4096;

pub(super) struct Shape {
    /// The column of members or fields.
    name: usize,
    /// The other columns: none for a set, a hash's value, or the parts of a JSON object.
    values: Vec<usize>,
    /// There is at most one row, and a new one comes without a delete of the old.
    is_single: bool,
}

impl Shape {
    pub(super) fn of(output: &Output) -> Result<Self> {
        let width = output.schema.fields().len();
        let (name, is_single) = match (output.key.as_deref(), width) {
            (Some(&[name]), _) => (name, false),
            (Some([]), 1) => (0, true),
            (None, 1) if output.append_only => (0, false),
            _ => {
                return Err(Error::unsupported("a Redis hash needs a key of exactly one column")
                    .with_hint("Select a single column for a set, or name one in primary_key."));
            }
        };
        Ok(Self { name, values: (0..width).filter(|place| *place != name).collect(), is_single })
    }

    /// What `TYPE` calls it, and the command that counts it.
    pub(super) fn words(&self) -> (&'static str, &'static str) {
        if self.values.is_empty() { ("set", "SCARD") } else { ("hash", "HLEN") }
    }

    /// Adds the commands that apply `delivery` to `key`, and returns the rows that it refuses.
    pub(super) fn apply(
        &self,
        key: &str,
        delivery: &Delivery,
        commands: &mut Pipeline,
    ) -> Result<Vec<Refused>> {
        let Delivery { upserts, deletes, .. } = delivery;
        let (add, remove) =
            if self.values.is_empty() { ("SADD", "SREM") } else { ("HSET", "HDEL") };
        let (mut adding, mut removing) = (Commands::new(add, key), Commands::new(remove, key));
        if self.is_single && upserts.num_rows() > 0 {
            commands.cmd("UNLINK").arg(key);
        }
        let gone = deletes.column(self.name);
        for (row, name) in strings(deletes, self.name)?.iter().enumerate() {
            if gone.is_valid(row) {
                removing.row().arg(name);
            }
        }

        let values = match self.values[..] {
            [] => None,
            [only] => Some(strings(upserts, only)?),
            _ => {
                let parts = upserts.project(&self.values)?;
                Some(Encoder::new(&OutputFormat::Json, parts.schema_ref())?.encode(&parts)?)
            }
        };
        let (names, mut refused) = (upserts.column(self.name), Vec::new());
        for (row, name) in strings(upserts, self.name)?.iter().enumerate() {
            match (&self.values[..], &values) {
                _ if names.is_null(row) => refused.push(null(upserts, row, self.name)),
                // A field that is absent reads as nil, which is Redis's NULL.
                (&[only], _) if upserts.column(only).is_null(row) => _ = removing.row().arg(name),
                (_, Some(values)) => _ = adding.row().arg(name).arg(values.get(row)),
                (_, None) => _ = adding.row().arg(name),
            }
        }
        for command in removing.made.into_iter().chain(adding.made) {
            commands.add_command(command);
        }
        Ok(refused)
    }
}

/// The text forms of a column's values. A `bytea` is left as it is.
fn strings(rows: &RecordBatch, place: usize) -> Result<Packed> {
    let (column, ty) = (rows.column(place), SqlType::of(rows.schema_ref().field(place))?);
    if let Some(bytes) = column.as_binary_opt::<i32>() {
        return Ok(bytes.iter().map(Option::unwrap_or_default).collect());
    }
    let (writer, mut strings) = (text::Writer::new(column, &ty)?, Packed::new());
    (0..column.len()).for_each(|row| strings.push_with(|out| writer.write(row, out)));
    Ok(strings)
}

fn null(rows: &RecordBatch, row: usize, place: usize) -> Refused {
    let name = rows.schema_ref().field(place).name();
    let message = format!("column \"{name}\" is NULL, which Redis cannot hold");
    let error = Error::new(SqlState::NOT_NULL_VIOLATION, message);
    Refused { row, error: error.with_hint("Use coalesce in the query.") }
}

/// One command for one key, as often as it takes for all the rows.
struct Commands<'a> {
    name: &'static str,
    key: &'a str,
    rows: usize,
    made: Vec<Cmd>,
}

impl<'a> Commands<'a> {
    fn new(name: &'static str, key: &'a str) -> Self {
        Self { name, key, rows: 0, made: Vec::new() }
    }

    /// The command to add a row's arguments to.
    fn row(&mut self) -> &mut Cmd {
        let place = self.rows / COMMAND_ROWS;
        if place == self.made.len() {
            self.made.push(cmd(self.name));
            self.made[place].arg(self.key);
        }
        self.rows += 1;
        &mut self.made[place]
    }
}

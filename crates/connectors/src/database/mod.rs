//! MySQL and PostgreSQL, as reference tables and as sinks.
//!
//! What is the same for both is written once, over the few things that a `Dialect` does:
//!
//! | Module | Job |
//! |---|---|
//! | `endpoint`, `tls` | where a server is, how long to wait for it, and its errors as ours |
//! | `reference`, `load` | reads a whole table again and again |
//! | `select` | the query behind a reference table |
//! | `sink` | commits deliveries together with their position, and finds refused rows |
//! | `mapping`, `fit` | checks that a target table, and each value, loses nothing |
//!
//! Redis shares the first two rows.

mod dialect;
pub(crate) mod endpoint;
mod fit;
pub(crate) mod load;
mod mapping;
mod mysql;
mod postgres;
pub(crate) mod reference;
mod select;
mod sink;
mod table;
pub(crate) mod tls;

use freshet_types::{Options, Result};

use self::mysql::Mysql;
use self::postgres::Postgres;
use crate::connector::{Open, OpenSink};
use crate::key::check_spelling;
use crate::{Input, Output};

pub(crate) fn mysql_source(options: &mut Options, input: &Input) -> Result<Box<dyn Open>> {
    select::configure::<Mysql>(options, input)
}

pub(crate) fn mysql_sink(options: &mut Options, output: &Output) -> Result<Box<dyn OpenSink>> {
    check_spelling(output, "MySQL")?;
    sink::configure::<Mysql>(options, output)
}

pub(crate) fn postgres_source(options: &mut Options, input: &Input) -> Result<Box<dyn Open>> {
    select::configure::<Postgres>(options, input)
}

pub(crate) fn postgres_sink(options: &mut Options, output: &Output) -> Result<Box<dyn OpenSink>> {
    sink::configure::<Postgres>(options, output)
}

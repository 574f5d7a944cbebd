//! Kafka.

use freshet_types::{Error, Options, Result};

use crate::connector::{Open, OpenSink};
use crate::{Input, Output};

pub(crate) fn source(_: &mut Options, _: &Input) -> Result<Box<dyn Open>> {
    Err(Error::unsupported("this connector is not supported"))
}

pub(crate) fn sink(_: &mut Options, _: &Output) -> Result<Box<dyn OpenSink>> {
    Err(Error::unsupported("this connector is not supported"))
}

//! The `blackhole` sink, which takes every row and keeps none: for measuring all but a target.

use async_trait::async_trait;
use freshet_types::{Options, Result};

use crate::{Delivery, Fault, OpenSink, Output, Refused, Sink};

struct Blackhole;

pub(crate) fn sink(_: &mut Options, _: &Output) -> Result<Box<dyn OpenSink>> {
    Ok(Box::new(Blackhole))
}

impl OpenSink for Blackhole {
    fn open(&self, _: &str) -> Result<Box<dyn Sink>, Fault> {
        Ok(Box::new(Blackhole))
    }
}

#[async_trait]
impl Sink for Blackhole {
    async fn connect(&mut self, acknowledged: u64) -> Result<Option<u64>, Fault> {
        Ok(Some(acknowledged))
    }

    async fn stage(&mut self, _: &Delivery) -> Result<Vec<Refused>, Fault> {
        Ok(Vec::new())
    }

    async fn commit(&mut self) -> Result<(), Fault> {
        Ok(())
    }
}

//! What it takes to write a source or a sink.
//!
//! Implement [`Source`] or [`Sink`], and give it a name with [`Config::source`] or
//! [`Config::sink`]. The engine supplies retries, back-pressure, pausing, secrets, and the atomic
//! commit of rows with their position.
//!
//! [`Config::source`]: crate::Config::source
//! [`Config::sink`]: crate::Config::sink

pub use async_trait::async_trait;
pub use freshet_connectors::{
    Batch, Column, Delivery, Edit, Fault, Input, Now, Open, OpenSink, Output, Refused, Rejected,
    Sink, Source, Start,
};
pub use freshet_types::Options;

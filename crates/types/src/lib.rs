//! Internal to Freshet: SQL types, their encodings, changes and errors.
//!
//! Values live in Arrow arrays everywhere in Freshet, and each [`SqlType`] has exactly one Arrow
//! form. This crate turns such columns into bytes and back, in four ways:
//!
//! | Module | Bytes | Used for |
//! |---|---|---|
//! | [`key`] | ours; they sort as the values do | keys in the store, grouping, joins |
//! | [`row`] | ours; exact and compact | rows in the store |
//! | [`text`] | PostgreSQL's text forms | literals, `COPY`, CSV, results |
//! | [`binary`] | PostgreSQL's binary forms | parameters, binary `COPY`, results |
//!
//! It also holds the words that all other crates share: [`Changes`], the ids, [`Error`] and
//! [`Options`]; and the pool of [`Workers`].

pub mod binary;
pub mod calendar;
pub mod key;
pub mod row;
pub mod text;

mod builder;
mod changes;
mod column;
mod conform;
mod cursor;
mod error;
mod ids;
mod notice;
mod oids;
mod options;
mod origin;
mod packed;
mod reader;
mod secrets;
mod sql_state;
mod sql_type;
mod system_type;
mod workers;

pub use changes::{Changes, Mark};
pub use conform::conform;
pub use error::{Error, Result};
pub use ids::{CommitId, RelationId, Timestamp};
pub use notice::{Notice, Severity};
pub use options::{Options, nearest};
pub use origin::ColumnOrigin;
pub use packed::Packed;
pub use secrets::mask_url;
pub use sql_state::SqlState;
pub use sql_type::{MAX_VALUE_BYTES, SqlType};
pub use system_type::SystemType;
pub use workers::Workers;

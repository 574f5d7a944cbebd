//! Tests of the SQL types and their encodings.

mod binary;
mod errors;
mod forms;
mod key;
mod options;
mod row;
mod sql_type;
mod text;
mod values;
mod workers;

//! A set or a hash as a table. One command reads it, so it is seen at one instant.

use async_trait::async_trait;
use freshet_types::{Error, Options, Result, SqlState, SqlType};
use redis::pipe;

use super::{Redis, wrong_type};
use crate::connector::Open;
use crate::database::load::{Load, write_bytea};
use crate::database::reference::{self, Fetch};
use crate::source::Input;

struct Key(String);

pub(crate) fn source(options: &mut Options, input: &Input) -> Result<Box<dyn Open>> {
    reference::configure(Key(options.require("key")?), options, input)
}

#[async_trait]
impl Fetch for Key {
    type Client = Redis;

    async fn fetch(&self, redis: &mut Redis, input: &Input, max_bytes: u64) -> Result<Load> {
        let key = &self.0;
        let (found,): (String,) = redis.run(pipe().cmd("TYPE").arg(key)).await?;
        let (count, read, width) = match found.as_str() {
            "set" => ("SCARD", "SMEMBERS", 1),
            "hash" if input.columns.len() == 1 => ("HLEN", "HKEYS", 1),
            // Redis has no empty sets or hashes: the key goes with its last member.
            "hash" | "none" => ("HLEN", "HGETALL", 2),
            _ => return Err(wrong_type(key, &found, "a set or a hash")),
        };
        let filled: Vec<_> = (0..input.columns.len().min(width)).collect();
        let mut load = Load::new(input, &filled, max_bytes, |column| {
            let message = format!("key \"{key}\" in Redis has nothing for column \"{column}\"");
            Error::new(SqlState::UNDEFINED_COLUMN, message)
                .with_hint("A set fills the first column and a hash two; others need a default.")
        })?;
        if found == "none" {
            return Ok(load);
        }
        let (rows,) = redis.run(pipe().cmd(count).arg(key)).await?;
        load.expect(rows)?;

        let (strings,): (Vec<Vec<u8>>,) = redis.run(pipe().cmd(read).arg(key)).await?;
        let strings = with_bytea_escaped(strings, &load)?;
        for row in strings.chunks_exact(width) {
            load.push(row.iter().map(|string| Some(string.as_slice())))?;
        }
        Ok(load)
    }
}

/// Strings are the text forms of values, except that a `bytea` is the string itself.
fn with_bytea_escaped(mut strings: Vec<Vec<u8>>, load: &Load) -> Result<Vec<Vec<u8>>> {
    let fields = load.schema().fields();
    for (place, field) in fields.iter().enumerate() {
        if SqlType::of(field)? == SqlType::Bytea {
            for string in strings.iter_mut().skip(place).step_by(fields.len()) {
                write_bytea(&std::mem::take(string), string);
            }
        }
    }
    Ok(strings)
}

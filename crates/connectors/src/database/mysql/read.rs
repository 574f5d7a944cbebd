//! Rows out of MySQL: each binary value is put in the text form of the column that it fills.

use std::io::Write;

use freshet_types::{Packed, Result, SqlType};
use mysql_async::consts::ColumnType;
use mysql_async::prelude::Queryable;
use mysql_async::{Conn, Statement, Value};

use super::ours;
use crate::database::load::{Load, write_bytea};
use crate::database::select::check_names;

pub(super) async fn read(
    connection: &mut Conn,
    statement: &Statement,
    places: &[usize],
    load: &mut Load,
) -> Result<()> {
    let mut result = connection.exec_iter(statement, ()).await.map_err(ours)?;
    let theirs = result.columns_ref();
    check_names(load, places, |place| Some(theirs.get(place)?.name_ref()))?;
    let mut columns = Vec::new();
    for (field, &place) in load.schema().fields().iter().zip(places) {
        columns.push((place, theirs[place].column_type(), SqlType::of(field)?));
    }

    let mut texts = Packed::new();
    while let Some(row) = result.next().await.map_err(ours)? {
        let value = |place| row.as_ref(place).filter(|value| **value != Value::NULL);
        texts.clear();
        for (place, from, to) in &columns {
            texts.push_with(|out| value(*place).map_or(Ok(()), |it| write(it, *from, to, out)))?;
        }
        load.push(
            places.iter().zip(texts.iter()).map(|(&place, text)| value(place).map(|_| text)),
        )?;
    }
    result.drop_result().await.map_err(ours)
}

fn write(value: &Value, from: ColumnType, to: &SqlType, out: &mut Vec<u8>) -> std::io::Result<()> {
    let mut integer = itoa::Buffer::new();
    match (value, to) {
        (Value::NULL, _) => {}
        (Value::Bytes(bytes), SqlType::Bytea) => write_bytea(bytes, out),
        (Value::Bytes(bytes), _) if from == ColumnType::MYSQL_TYPE_BIT => {
            let bits = bytes.iter().fold(0, |bits, &byte| bits << 8 | u64::from(byte));
            return write(&Value::UInt(bits), from, to, out);
        }
        (Value::Bytes(bytes), SqlType::Uuid) if bytes.len() == 16 => {
            bytes.iter().try_for_each(|byte| write!(out, "{byte:02x}"))?;
        }
        (Value::Bytes(bytes), _) => out.extend_from_slice(bytes),
        // As in MySQL, every number but zero is true.
        (Value::Int(0) | Value::UInt(0), SqlType::Boolean) => out.push(b'f'),
        (Value::Int(_) | Value::UInt(_), SqlType::Boolean) => out.push(b't'),
        (Value::Int(number), _) => out.extend_from_slice(integer.format(*number).as_bytes()),
        (Value::UInt(number), _) => out.extend_from_slice(integer.format(*number).as_bytes()),
        (Value::Float(number), _) => write!(out, "{number}")?,
        (Value::Double(number), _) => write!(out, "{number}")?,
        (&Value::Date(year, month, day, hour, minute, second, micros), _) => {
            write!(out, "{year:04}-{month:02}-{day:02}")?;
            if from != ColumnType::MYSQL_TYPE_DATE {
                out.push(b' ');
                write_time(hour.into(), minute, second, micros, out)?;
            }
        }
        (&Value::Time(negative, days, hours, minute, second, micros), _) => {
            out.extend(negative.then_some(b'-'));
            write_time(u64::from(days) * 24 + u64::from(hours), minute, second, micros, out)?;
        }
    }
    Ok(())
}

fn write_time(
    hours: u64,
    minute: u8,
    second: u8,
    micros: u32,
    out: &mut Vec<u8>,
) -> std::io::Result<()> {
    write!(out, "{hours:02}:{minute:02}:{second:02}")?;
    if micros == 0 { Ok(()) } else { write!(out, ".{micros:06}") }
}

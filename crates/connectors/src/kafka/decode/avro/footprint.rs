//! The most memory that values of a schema can take once decoded, known before any is.
//!
//! Avro can say much in few bytes. A NULL stands for all the fields of a record, an array of what
//! takes no bytes is only its length, and a schema that names a type twice holds it twice.

use std::collections::HashMap;

use freshet_types::{Error, Result, SqlState};
use serde_json::Value;

/// The most that a value may take apart from the items of its arrays and maps.
const MAX_FIXED_BYTES: usize = 1 << 20;

/// The most that the records which are decoded together may take.
const MAX_DECODED_BYTES: usize = 256 << 20;

/// What any value takes, besides the bytes that it is read from.
const VALUE_BYTES: usize = 16;

/// What the values of one schema take, as Arrow or as JSON.
#[derive(Clone, Copy)]
pub(super) struct Footprint {
    /// Apart from the items of arrays and maps.
    fixed: usize,
    /// What each encoded byte can add, as a part of such an item.
    per_byte: usize,
    /// The fewest bytes that a value is encoded in.
    least: usize,
}

impl Footprint {
    const SCALAR: Self = Self { fixed: VALUE_BYTES, per_byte: 1, least: 1 };

    /// That of `schema`, or why it has no bound.
    pub fn of(schema: &Value) -> Result<Self, String> {
        Self::measure(schema, &mut HashMap::new())
    }

    /// Refuses `records` that could take too much together.
    pub fn check(self, records: &[&[u8]]) -> Result<()> {
        let most = |record: &&[u8]| self.fixed + record.len() * self.per_byte;
        if records.iter().map(most).sum::<usize>() <= MAX_DECODED_BYTES {
            return Ok(());
        }
        let message = format!("it could take more than {} MB decoded", MAX_DECODED_BYTES >> 20);
        Err(Error::new(SqlState::PROGRAM_LIMIT_EXCEEDED, message))
    }

    fn measure<'a>(schema: &'a Value, named: &mut HashMap<&'a str, Self>) -> Result<Self, String> {
        let list = |key: &str| schema[key].as_array().into_iter().flatten();
        let length = |name: &Value| name.as_str().map_or(0, str::len);
        let own = match (schema, schema["type"].as_str()) {
            (Value::String(name), _) if name == "null" => Self { least: 0, ..Self::SCALAR },
            (Value::String(name), _) => *named.get(unqualified(name)).unwrap_or(&Self::SCALAR),
            (Value::Array(branches), _) => branches.iter().try_fold(Self::SCALAR, |all, it| {
                Self::measure(it, named).map(|branch| Self { least: 1, ..all.and(branch) })
            })?,
            (_, Some("record" | "error")) => {
                list("fields").try_fold(Self { least: 0, ..Self::SCALAR }, |all, field| {
                    let value = Self::measure(&field["type"], named)?;
                    Ok::<_, String>(all.and(value.plus(length(&field["name"]))))
                })?
            }
            (_, Some("array")) => Self::measure(&schema["items"], named)?.repeated()?,
            (_, Some("map")) => {
                Self::SCALAR.and(Self::measure(&schema["values"], named)?).repeated()?
            }
            (_, Some("enum")) => Self::SCALAR.plus(list("symbols").map(length).max().unwrap_or(0)),
            (_, Some("fixed")) => {
                let size = schema["size"].as_u64().unwrap_or(0).min(u32::MAX.into()) as usize;
                Self { least: size, ..Self::SCALAR.plus(size) }
            }
            (Value::Object(_), _) => return Self::measure(&schema["type"], named),
            _ => Self::SCALAR,
        };
        if own.fixed > MAX_FIXED_BYTES {
            return Err(format!("its fields would take more than {MAX_FIXED_BYTES} bytes a value"));
        }
        // Types of one name in different namespaces count as the worse of them.
        if let Some(name) = schema["name"].as_str() {
            let known = named.entry(unqualified(name)).or_insert(own);
            let (fixed, least) = (known.fixed.max(own.fixed), known.least.min(own.least));
            *known = Self { fixed, least, ..known.and(own) };
        }
        Ok(own)
    }

    fn plus(self, bytes: usize) -> Self {
        Self { fixed: self.fixed + bytes, ..self }
    }

    /// A value of each, one after the other.
    fn and(self, next: Self) -> Self {
        Self {
            fixed: self.fixed + next.fixed,
            per_byte: self.per_byte.max(next.per_byte),
            least: self.least + next.least,
        }
    }

    /// Any number of these.
    fn repeated(self) -> Result<Self, String> {
        match self.least {
            0 => Err("it has an array whose items take no bytes".to_owned()),
            least => {
                Ok(Self { per_byte: self.per_byte + self.fixed.div_ceil(least), ..Self::SCALAR })
            }
        }
    }
}

fn unqualified(name: &str) -> &str {
    name.rsplit('.').next().unwrap_or(name)
}

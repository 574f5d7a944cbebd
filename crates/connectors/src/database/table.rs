//! A table on another server: its name, and what that server says of it.

use std::fmt;

use freshet_types::{Options, Result};

use super::dialect::Dialect;
use super::fit::Kind;

/// A name as the server spells it: case is kept, with or without quotes.
#[derive(Clone)]
pub(super) struct TableName {
    /// In MySQL, the database. `None` leaves it to the connection.
    pub(super) schema: Option<String>,
    pub(super) name: String,
}

impl TableName {
    /// Takes the option `table`.
    pub(super) fn take(options: &mut Options) -> Result<Option<Self>> {
        let expected = "'name' or 'schema.name', with a part that holds a dot in double quotes";
        options.take_with("table", expected, |text| match first_part(text)? {
            (name, "") => Some(Self { schema: None, name }),
            (schema, rest) => match first_part(rest.strip_prefix('.')?)? {
                (name, "") => Some(Self { schema: Some(schema), name }),
                _ => None,
            },
        })
    }

    /// Another table of the same schema.
    pub(super) fn sibling(&self, name: &str) -> Self {
        Self { schema: self.schema.clone(), name: name.to_owned() }
    }

    pub(super) fn quoted<D: Dialect>(&self) -> String {
        let parts: Vec<_> = self.schema.iter().chain([&self.name]).map(|it| D::quote(it)).collect();
        parts.join(".")
    }
}

impl fmt::Display for TableName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.schema {
            Some(schema) => write!(f, "table \"{schema}.{}\"", self.name),
            None => write!(f, "table \"{}\"", self.name),
        }
    }
}

/// The name at the start of `text`, and what follows it.
fn first_part(text: &str) -> Option<(String, &str)> {
    let Some(quote) = text.chars().next().filter(|first| matches!(first, '"' | '`')) else {
        let (name, rest) = text.split_at(text.find('.').unwrap_or(text.len()));
        return (!name.is_empty()).then(|| (name.to_owned(), rest));
    };
    let (mut name, mut rest) = (String::new(), text);
    loop {
        let (piece, after) = rest[1..].split_once(quote)?;
        name.push_str(piece);
        if !after.starts_with(quote) {
            return (!name.is_empty()).then_some((name, after));
        }
        name.push(quote);
        rest = after;
    }
}

/// What a sink has to know of its target.
pub(super) struct Table {
    /// Why its rows would not commit and roll back with others, as words to follow its name.
    pub(super) unsafe_because: Option<String>,
    pub(super) columns: Vec<TableColumn>,
    /// The column names of each unique index that an upsert can rely on.
    pub(super) unique_keys: Vec<Vec<String>>,
}

#[derive(Clone)]
pub(super) struct TableColumn {
    pub(super) name: String,
    /// Its type, as the server shows it.
    pub(super) declared: String,
    /// Its type without any length or precision, for casts that must not cut or round.
    pub(super) base_type: String,
    pub(super) kind: Kind,
    pub(super) nullable: bool,
    pub(super) has_default: bool,
}

/// The place among `names` of the only one that is `wanted`: exactly, or else but for case.
pub(super) fn find_name<'a>(
    names: impl Iterator<Item = &'a str> + Clone,
    wanted: &str,
) -> Option<usize> {
    let only = |matches: &dyn Fn(&str) -> bool| {
        let mut places = names.clone().enumerate().filter(|(_, name)| matches(name));
        places.next().filter(|_| places.next().is_none()).map(|(place, _)| place)
    };
    only(&|name| name == wanted).or_else(|| only(&|name| name.eq_ignore_ascii_case(wanted)))
}

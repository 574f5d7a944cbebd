//! The functions that read the catalog or the session. To add one, add a line to the list of its
//! subject.
//!
//! As in PostgreSQL, an id that no object has gives NULL, and a name that none has is an error.

pub(super) mod access_lists;
mod definitions;
mod names;
mod privileges;
mod session;
mod signals;
mod sizes;

use std::str::FromStr;

use freshet_types::{Result, SqlType, SystemType};

use super::Viewpoint;
use super::cells::Cell;
use super::class::Class;

/// The text form of a result, or `None` for NULL.
type Answer = Result<Option<String>>;

/// A function for one list of parameters.
#[derive(Debug)]
pub(super) struct Function {
    pub name: &'static str,
    /// The names of their types; those after a `|` are optional. An `object` is a name or an id.
    pub parameters: &'static str,
    pub result: &'static str,
    /// The result is NULL if any of this many leading arguments is.
    pub strict: usize,
    /// Whether it changes something, and so must run once for each row.
    pub has_effect: bool,
    pub compute: fn(&Viewpoint, &Arguments) -> Answer,
}

const fn function(
    name: &'static str,
    parameters: &'static str,
    result: &'static str,
    compute: fn(&Viewpoint, &Arguments) -> Answer,
) -> Function {
    Function { name, parameters, result, strict: usize::MAX, has_effect: false, compute }
}

pub(super) fn all() -> impl Iterator<Item = &'static Function> {
    let of_objects = [definitions::FUNCTIONS, names::FUNCTIONS, sizes::FUNCTIONS];
    let others =
        [privileges::FUNCTIONS, access_lists::FUNCTIONS, session::FUNCTIONS, signals::FUNCTIONS];
    of_objects.into_iter().chain(others).flatten()
}

fn answer(value: impl Cell) -> Answer {
    Ok(value.text())
}

/// For a function of objects that cannot exist here.
fn null(_: &Viewpoint, _: &Arguments) -> Answer {
    Ok(None)
}

/// The arguments of one call, in their text forms.
pub(super) struct Arguments<'a> {
    values: Vec<Option<String>>,
    types: &'a [SqlType],
}

impl<'a> Arguments<'a> {
    pub fn new(values: Vec<Option<String>>, types: &'a [SqlType]) -> Self {
        Self { values, types }
    }

    fn len(&self) -> usize {
        self.values.len()
    }

    fn text(&self, at: usize) -> &str {
        self.values.get(at).and_then(Option::as_deref).unwrap_or_default()
    }

    /// The number at `at`, if one was given.
    fn number<T: FromStr>(&self, at: usize) -> Option<T> {
        self.text(at).parse().ok()
    }

    fn oid(&self, at: usize) -> u32 {
        self.number(at).unwrap_or(0)
    }

    /// Whether the argument at `at` was given, and is true.
    fn flag(&self, at: usize) -> bool {
        self.text(at) == "t"
    }

    /// The `object` at `at`, if it was given by its name.
    fn name(&self, at: usize) -> Option<&str> {
        (self.types.get(at) == Some(&SqlType::Text)).then(|| self.text(at))
    }

    /// The relation that the `object` at `at` is.
    fn class<'v>(&self, at: usize, viewpoint: &'v Viewpoint) -> Result<Option<Class<'v>>> {
        Ok(viewpoint.class(viewpoint.require(SystemType::RegClass, self.text(at))?))
    }
}

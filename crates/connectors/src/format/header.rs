//! Which of a file's named fields fills which column.
//!
//! A name matches a column exactly, or else without regard to case, spaces, `_`, `-` and `.`, so
//! `User Name` fills `user_name`. Fields that name no column are ignored. A column that no field
//! names needs a default: filling it with NULL would hide a misspelling.

use freshet_types::{Error, Result, SqlState, nearest};

use super::fields::malformed;
use super::lines::excerpt;
use crate::source::Column;

/// For each column, the index of the field that fills it, unless it is left to its default.
pub(crate) type Sources = Vec<Option<usize>>;

fn letters(name: &str) -> impl Iterator<Item = char> {
    let significant = |c: &char| !c.is_whitespace() && !matches!(c, '_' | '-' | '.');
    name.chars().filter(significant).flat_map(char::to_lowercase)
}

/// The fields that could be meant for `column`.
fn candidates(names: &[String], column: &Column, columns: &[Column]) -> Vec<usize> {
    let wanted = column.field.name();
    let those = |test: &dyn Fn(&str) -> bool| -> Vec<usize> {
        (0..names.len()).filter(|&index| test(names[index].trim())).collect()
    };
    let exact = those(&|name| name == wanted);
    if !exact.is_empty() {
        return exact;
    }
    let is_taken = |name: &str| columns.iter().any(|other| other.field.name() == name);
    those(&|name| !name.is_empty() && letters(name).eq(letters(wanted)) && !is_taken(name))
}

/// How many of `columns` are among `names`.
pub(super) fn count_named(names: &[String], columns: &[Column]) -> usize {
    columns.iter().filter(|column| !candidates(names, column, columns).is_empty()).count()
}

fn find(names: &[String], columns: &[Column]) -> Result<Sources> {
    let source = |column: &Column| match candidates(names, column, columns)[..] {
        [] => Ok(None),
        [only] => Ok(Some(only)),
        [first, second, ..] => Err(malformed(format!(
            "fields {} and {} both name column \"{}\"",
            first + 1,
            second + 1,
            column.field.name()
        ))),
    };
    columns.iter().map(source).collect()
}

/// Matches fields to columns by their names.
pub(crate) fn by_name(names: &[String], columns: &[Column]) -> Result<Sources> {
    let sources = find(names, columns)?;
    let none_named = sources.iter().all(Option::is_none);
    let mut unfilled = columns.iter().zip(&sources).filter(|(_, source)| source.is_none());
    let Some((column, _)) = unfilled.find(|(column, _)| none_named || !column.has_default) else {
        return Ok(sources);
    };
    let name = column.field.name();
    let unused = (0..names.len()).filter(|index| !sources.contains(&Some(*index)));
    let hint = match nearest(name, unused.map(|index| names[index].trim())) {
        Some(near) => format!("Perhaps the column should be called \"{near}\"."),
        None => "If it may be missing, give the column a DEFAULT, which can be NULL.".to_owned(),
    };
    Err(malformed(format!("no field is named for column \"{name}\""))
        .with_detail(format!("The fields are: {}.", excerpt(names.join(", ").as_bytes(), 500)))
        .with_hint(hint))
}

/// Matches fields as the column list of an `INSERT`: each must name a column, and any column may be
/// left out.
pub(super) fn as_list(names: &[String], columns: &[Column]) -> Result<Sources> {
    let sources = find(names, columns)?;
    let Some(stray) = (0..names.len()).find(|index| !sources.contains(&Some(*index))) else {
        return Ok(sources);
    };
    let name = excerpt(names[stray].trim().as_bytes(), 100);
    let hint = match nearest(&name, columns.iter().map(|column| column.field.name().as_str())) {
        Some(near) => format!("Perhaps you meant \"{near}\"."),
        None => "The first line names the columns. If there is none, set header = false.".into(),
    };
    let message = format!("\"{name}\" in the header is not a column that can be written");
    Err(Error::new(SqlState::UNDEFINED_COLUMN, message).with_hint(hint))
}

/// Matches the fields of a CSV header to columns. One that has other names for the columns will do
/// if it has a field for each, and shows none out of place.
pub(super) fn by_name_or_place(names: &[String], columns: &[Column]) -> Result<Sources> {
    by_name(names, columns).or_else(|error| {
        let sources = find(names, columns)?;
        let in_place = sources.iter().zip(0..).all(|(source, at)| source.is_none_or(|it| it == at));
        let fits = in_place && names.len() == columns.len();
        if fits { Ok((0..columns.len()).map(Some).collect()) } else { Err(error) }
    })
}

//! Access lists such as `relacl`, whose items read `grantee=letters/grantor`: `acldefault` gives
//! the list that NULL stands for, and `aclexplode` makes a row of each letter.

use arrow::array::AsArray;
use freshet_types::{Error, Result, SqlState, SqlType, text};

use super::{Answer, Arguments, Function, answer, function};
use crate::postgres::functions::no_function;
use crate::postgres::system::{Columns, Viewpoint, call, oid};
use crate::postgres::types::array_of;
use crate::postgres::{Operand, series};

pub const EXPLODE: &str = "aclexplode";
pub const COLUMNS: &[&str] = &["grantor", "grantee", "privilege_type", "is_grantable"];

/// After `acldefault`, the array of each of the [`COLUMNS`].
pub const FUNCTIONS: &[Function] = &[
    function("acldefault", "char oid", "aclitem[]", default),
    function("aclexplode grantor", "aclitem[]", "oid[]", |at, given| {
        column(at, given, |grant| grant.grantor.to_string())
    }),
    function("aclexplode grantee", "aclitem[]", "oid[]", |at, given| {
        column(at, given, |grant| grant.grantee.to_string())
    }),
    function("aclexplode privilege_type", "aclitem[]", "text[]", |at, given| {
        column(at, given, |grant| grant.privilege.to_owned())
    }),
    function("aclexplode is_grantable", "aclitem[]", "bool[]", |at, given| {
        column(at, given, |grant| grant.is_grantable.to_string())
    }),
];

/// PostgreSQL's privileges, in the order in which it lists them.
const LETTERS: [(char, &str); 14] = [
    ('a', "INSERT"),
    ('r', "SELECT"),
    ('w', "UPDATE"),
    ('d', "DELETE"),
    ('D', "TRUNCATE"),
    ('x', "REFERENCES"),
    ('t', "TRIGGER"),
    ('X', "EXECUTE"),
    ('U', "USAGE"),
    ('C', "CREATE"),
    ('T', "TEMPORARY"),
    ('c', "CONNECT"),
    ('s', "SET"),
    ('A', "ALTER SYSTEM"),
];

/// A row of [`EXPLODE`].
struct Grant {
    grantor: u32,
    grantee: u32,
    privilege: &'static str,
    is_grantable: bool,
}

/// An item of a list. The name of `PUBLIC` is empty.
pub fn item(grantee: &str, letters: &str, grantor: &str) -> String {
    let spelled = |name: &str| match name.chars().all(|it| it.is_ascii_alphanumeric() || it == '_')
    {
        true => name.to_owned(),
        false => format!("\"{}\"", name.replace('"', "\"\"")),
    };
    format!("{}={letters}/{}", spelled(grantee), spelled(grantor))
}

/// The [`COLUMNS`] of [`EXPLODE`].
pub fn explode(arguments: &[Operand]) -> Result<Columns> {
    let column = |name| {
        let array = call(&format!("{EXPLODE} {name}"), arguments).and_then(Result::ok);
        series::rows("unnest", vec![array.ok_or_else(|| no_function(EXPLODE, arguments))?])
    };
    COLUMNS.iter().map(column).collect()
}

fn default(viewpoint: &Viewpoint, given: &Arguments) -> Answer {
    let (of_public, of_owner) = match given.text(0) {
        "c" => ("", ""),
        "r" => ("", "arwdDxt"),
        "s" => ("", "rwU"),
        "d" => ("Tc", "CTc"),
        "f" => ("X", "X"),
        "l" | "T" => ("U", "U"),
        "L" => ("", "rw"),
        "n" => ("", "UC"),
        "p" => ("", "sA"),
        "t" => ("", "C"),
        "F" | "S" => ("", "U"),
        kind => {
            let message = format!("unrecognized object type abbreviation: {kind}");
            return Err(Error::new(SqlState::INVALID_PARAMETER_VALUE, message));
        }
    };
    let owner = viewpoint.role(given.oid(1)).map_or(given.text(1), |role| &role.name);
    let holders = [("", of_public), (owner, of_owner)].into_iter().filter(|it| !it.1.is_empty());
    answer(holders.map(|(grantee, letters)| item(grantee, letters, owner)).collect::<Vec<_>>())
}

fn column(viewpoint: &Viewpoint, given: &Arguments, value: fn(&Grant) -> String) -> Answer {
    let items = text::parse(given.text(0), &array_of(SqlType::Text)?)?.as_list::<i32>().value(0);
    let mut values = Vec::new();
    for item in items.as_string::<i32>() {
        values.extend(grants(viewpoint, item.unwrap_or_default())?.iter().map(value));
    }
    answer(values)
}

fn grants(viewpoint: &Viewpoint, item: &str) -> Result<Vec<Grant>> {
    let invalid = || {
        let message = format!("invalid input syntax for type aclitem: \"{item}\"");
        Error::new(SqlState::INVALID_TEXT_REPRESENTATION, message)
    };
    // An `=` inside the grantee's name comes after an odd number of quotes.
    let mut signs = item.match_indices('=').map(|(at, _)| at);
    let sign =
        signs.find(|at| item[..*at].matches('"').count().is_multiple_of(2)).ok_or_else(invalid)?;
    let (letters, grantor) = item[sign + 1..].split_once('/').ok_or_else(invalid)?;
    if !letters.chars().all(|it| it == '*' || LETTERS.iter().any(|(letter, _)| *letter == it)) {
        return Err(invalid());
    }
    let role = |name: &str| -> Result<u32> {
        let bare = name.strip_prefix('"').and_then(|it| it.strip_suffix('"')).unwrap_or(name);
        Ok(oid::of_role(viewpoint.catalog.access().require(&bare.replace("\"\"", "\""))?.id))
    };
    let (grantee, grantor) = (if sign == 0 { 0 } else { role(&item[..sign])? }, role(grantor)?);
    let grant = |(letter, privilege)| {
        let is_grantable = letters.split_once(letter)?.1.starts_with('*');
        Some(Grant { grantor, grantee, privilege, is_grantable })
    };
    Ok(LETTERS.into_iter().filter_map(grant).collect())
}

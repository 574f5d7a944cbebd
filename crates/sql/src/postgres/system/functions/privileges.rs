//! `has_table_privilege` and its kin. Each takes a role, unless the session's is meant, then the
//! object, and last a list of privileges, of which any will do.
//!
//! Privileges are granted on whole relations only. Every role may connect and use every schema,
//! function and type; all else is for superusers.

use freshet_types::{Error, Result, SqlState, SystemType};

use super::{Answer, Arguments, Function, answer, function};
use crate::catalog::{Privilege, RoleId};
use crate::postgres::system::Viewpoint;
use crate::postgres::system::class::Class;
use crate::postgres::system::reference::missing;

const ONE_OBJECT: &str = "object object | text";
const OF_TABLES: &[&str] =
    &["SELECT", "INSERT", "UPDATE", "DELETE", "TRUNCATE", "REFERENCES", "TRIGGER"];
const OF_COLUMNS: &[&str] = &["SELECT", "INSERT", "UPDATE", "REFERENCES"];

pub const FUNCTIONS: &[Function] = &[
    function("has_table_privilege", ONE_OBJECT, "bool", |at, given| relation(at, given, OF_TABLES)),
    function("has_any_column_privilege", ONE_OBJECT, "bool", |at, given| {
        relation(at, given, OF_COLUMNS)
    }),
    function("has_column_privilege", "object object object | text", "bool", column),
    function("has_schema_privilege", ONE_OBJECT, "bool", schema),
    function("has_database_privilege", ONE_OBJECT, "bool", |at, given| {
        Question::new(at, given, 1)?.open(&["CONNECT", "CREATE", "TEMPORARY", "TEMP"])
    }),
    function("has_function_privilege", ONE_OBJECT, "bool", |at, given| {
        existing(at, given, SystemType::RegProcedure, "EXECUTE")
    }),
    function("has_type_privilege", ONE_OBJECT, "bool", |at, given| {
        existing(at, given, SystemType::RegType, "USAGE")
    }),
    function("pg_has_role", ONE_OBJECT, "bool", membership),
];

/// A call, with its optional first argument settled.
struct Question<'a> {
    viewpoint: &'a Viewpoint,
    role: RoleId,
    /// Where the object is among the arguments.
    object: usize,
    privileges: &'a str,
}

impl<'a> Question<'a> {
    /// The question in `given`, whose object takes `width` arguments.
    fn new(viewpoint: &'a Viewpoint, given: &'a Arguments, width: usize) -> Result<Self> {
        let object = given.len() - 1 - width;
        let role = if object == 0 { viewpoint.user() } else { role(viewpoint, given, 0)? };
        Ok(Self { viewpoint, role, object, privileges: given.text(given.len() - 1) })
    }

    /// Whether the role has any of the privileges, which must all be `known`.
    fn any(&self, known: &[&str], holds: impl Fn(&str) -> bool) -> Answer {
        let is_superuser = self.viewpoint.catalog.access().is_superuser(self.role);
        let mut has_any = false;
        for written in self.privileges.split(',').map(str::trim) {
            let upper = written.to_ascii_uppercase();
            let passed_on = [" WITH GRANT OPTION", " WITH ADMIN OPTION"];
            let passed_on = passed_on.into_iter().find_map(|option| upper.strip_suffix(option));
            if !known.contains(&passed_on.unwrap_or(&upper)) {
                let message = format!("unrecognized privilege type: \"{written}\"");
                return Err(Error::new(SqlState::INVALID_PARAMETER_VALUE, message));
            }
            has_any |= is_superuser || (passed_on.is_none() && holds(&upper));
        }
        answer(has_any)
    }

    /// For an object on which every role has the first of the `known` privileges, and no other.
    fn open(&self, known: &[&str]) -> Answer {
        self.any(known, |privilege| privilege == known[0])
    }

    fn on(&self, class: &Class, known: &[&str]) -> Answer {
        let access = self.viewpoint.catalog.access();
        let holds = |privilege| match self.role {
            RoleId::PUBLIC => {
                access.grants(class.relation.identity).any(|it| it == (self.role, privilege))
            }
            role => access.allows(role, class.relation, privilege),
        };
        self.any(known, |name| class.index.is_none() && Privilege::named(name).is_some_and(holds))
    }
}

/// The role at `at`. An id that none has counts as `PUBLIC`.
fn role(viewpoint: &Viewpoint, given: &Arguments, at: usize) -> Result<RoleId> {
    Ok(match given.name(at) {
        Some("public") => RoleId::PUBLIC,
        Some(name) => viewpoint.catalog.access().require(name)?.id,
        None => viewpoint.role(given.oid(at)).map_or(RoleId::PUBLIC, |role| role.id),
    })
}

fn relation(viewpoint: &Viewpoint, given: &Arguments, known: &[&str]) -> Answer {
    let question = Question::new(viewpoint, given, 1)?;
    given.class(question.object, viewpoint)?.map_or(Ok(None), |class| question.on(&class, known))
}

fn column(viewpoint: &Viewpoint, given: &Arguments) -> Answer {
    let question = Question::new(viewpoint, given, 2)?;
    let Some(class) = given.class(question.object, viewpoint)? else { return Ok(None) };
    let (columns, at) = (class.columns(), question.object + 1);
    match given.name(at) {
        Some(name) if columns.iter().all(|column| column.name != name) => Err(Error::new(
            SqlState::UNDEFINED_COLUMN,
            format!("column \"{name}\" of relation \"{}\" does not exist", class.name),
        )),
        None if !(1..=columns.len()).contains(&(given.oid(at) as usize)) => Ok(None),
        _ => question.on(&class, OF_COLUMNS),
    }
}

fn schema(viewpoint: &Viewpoint, given: &Arguments) -> Answer {
    let question = Question::new(viewpoint, given, 1)?;
    match given.name(question.object) {
        Some(name) if viewpoint.schema_oid(name).is_none() => {
            Err(missing(SystemType::RegNamespace, name))
        }
        None if viewpoint.schema_name(given.oid(question.object)).is_none() => Ok(None),
        _ => question.open(&["USAGE", "CREATE"]),
    }
}

fn existing(viewpoint: &Viewpoint, given: &Arguments, kind: SystemType, privilege: &str) -> Answer {
    let question = Question::new(viewpoint, given, 1)?;
    let oid = viewpoint.require(kind, given.text(question.object))?;
    viewpoint.name_of(kind, oid).map_or(Ok(None), |_| question.open(&[privilege]))
}

fn membership(viewpoint: &Viewpoint, given: &Arguments) -> Answer {
    let question = Question::new(viewpoint, given, 1)?;
    let other = role(viewpoint, given, question.object)?;
    question
        .any(&["MEMBER", "USAGE"], |_| viewpoint.catalog.access().is_member(question.role, other))
}

//! From the name of an object to its id and back, for `regclass` and its kin.

use freshet_types::{Error, Result, SqlState, SystemType};

use super::type_list::{self, Type};
use super::{Viewpoint, oid};
use crate::catalog::{CATALOG_SCHEMA, PUBLIC_SCHEMA};

impl Viewpoint {
    /// What a reference of type `kind` prints as, if there is such an object.
    pub(super) fn name_of(&self, kind: SystemType, oid: u32) -> Option<String> {
        match kind {
            SystemType::RegClass => Some(self.spelling(&self.class(oid)?)),
            SystemType::RegType => Some(Type::with_oid(oid)?.spelling(None)),
            SystemType::RegNamespace => self.schema_name(oid).map(quoted),
            SystemType::RegRole => Some(quoted(&self.role(oid)?.name)),
            _ => {
                let Some(function) = self.function(oid) else {
                    return type_list::routine_name(oid);
                };
                let types: Vec<_> = function.parameters.iter().map(|it| it.1.to_string()).collect();
                Some(match kind {
                    SystemType::RegProc => quoted(&function.name),
                    _ => format!("{}({})", quoted(&function.name), types.join(",")),
                })
            }
        }
    }

    /// The id of the object that `text` names, if there is one.
    pub(super) fn find(&self, kind: SystemType, text: &str) -> Result<Option<u32>> {
        if kind == SystemType::RegType {
            return Ok(find_type(text)?.map(Type::oid));
        }
        let (name, parameters) = match text.trim_end().strip_suffix(')') {
            Some(call) if kind == SystemType::RegProcedure => {
                call.split_once('(').map(|(name, types)| (name, Some(types))).ok_or_else(invalid)?
            }
            _ => (text, None),
        };
        let parts = split(name)?;
        let (schema, name) = match parts.as_slice() {
            [name] => (None, name),
            _ if matches!(kind, SystemType::RegNamespace | SystemType::RegRole) => {
                return Err(invalid());
            }
            [schema, name] | [_, schema, name] => (Some(schema.as_str()), name),
            _ => return Err(invalid()),
        };
        Ok(match kind {
            SystemType::RegClass => self.class_named(schema, name).map(|class| class.oid),
            SystemType::RegNamespace => self.schema_oid(name),
            SystemType::RegRole => self.catalog.access().named(name).map(|it| oid::of_role(it.id)),
            _ => self.find_function(schema, name, parameters)?,
        })
    }

    /// The id that `text` gives as a number or a name, which must be that of an object.
    pub(super) fn require(&self, kind: SystemType, text: &str) -> Result<u32> {
        if let Some(oid) = if text == "-" { Some(0) } else { text.parse().ok() } {
            return Ok(oid);
        }
        self.find(kind, text)?
            .ok_or_else(|| missing(kind, &split(text).map_or(text.into(), |it| it.join("."))))
    }

    fn find_function(
        &self,
        schema: Option<&str>,
        name: &str,
        parameters: Option<&str>,
    ) -> Result<Option<u32>> {
        let is_in = |wanted| schema.is_none_or(|schema| schema == wanted);
        let own = self.catalog.functions().find(|it| it.name == name && is_in(PUBLIC_SCHEMA));
        let Some(function) = own else {
            let found = type_list::routines().find(|it| it.1 == name && is_in(CATALOG_SCHEMA));
            return Ok(found.map(|(oid, _)| oid));
        };
        if let Some(written) = parameters {
            let written = written.split(',').filter(|ty| !ty.trim().is_empty());
            let written = written.map(|ty| Ok(find_type(ty)?.map(Type::oid)));
            let declared = function.parameters.iter().map(|(_, ty)| Some(ty.oid()));
            if !declared.eq(written.collect::<Result<Vec<_>>>()?) {
                return Ok(None);
            }
        }
        Ok(Some(oid::of_function(name)))
    }
}

/// The error for a name that no object of this kind has.
pub(super) fn missing(kind: SystemType, name: &str) -> Error {
    let (state, noun) = match kind {
        SystemType::RegClass => (SqlState::UNDEFINED_TABLE, "relation"),
        SystemType::RegNamespace => (SqlState::INVALID_SCHEMA_NAME, "schema"),
        SystemType::RegType => (SqlState::UNDEFINED_OBJECT, "type"),
        SystemType::RegRole => (SqlState::UNDEFINED_OBJECT, "role"),
        _ => (SqlState::UNDEFINED_FUNCTION, "function"),
    };
    Error::new(state, format!("{noun} \"{name}\" does not exist"))
}

/// The type that `text` spells, whatever length or precision it gives.
fn find_type(text: &str) -> Result<Option<Type>> {
    let (text, is_array) = text.trim().strip_suffix("[]").map_or((text, false), |it| (it, true));
    let modified = text.split_once('(').zip(text.split_once(')'));
    let text =
        modified.map_or(text.to_owned(), |((before, _), (_, after))| format!("{before} {after}"));
    let words: Vec<_> = text.split_whitespace().collect();
    let scalar = match words.as_slice() {
        [_, _, ..] => Type::named(&words.join(" ").to_ascii_lowercase(), false),
        _ => match split(&text)?.as_slice() {
            [name] => Type::named(name, text.contains('"')),
            [schema, name] if schema == CATALOG_SCHEMA => Type::named(name, true),
            _ => None,
        },
    };
    Ok(if is_array { scalar.and_then(Type::array) } else { scalar })
}

/// The parts of a dotted name, folded unless they are quoted.
fn split(text: &str) -> Result<Vec<String>> {
    let (mut parts, mut chars) = (Vec::new(), text.chars().peekable());
    loop {
        let mut part = String::new();
        while chars.next_if(|it| it.is_whitespace()).is_some() {}
        if chars.next_if_eq(&'"').is_some() {
            loop {
                match chars.next().ok_or_else(invalid)? {
                    '"' if chars.next_if_eq(&'"').is_none() => break,
                    character => part.push(character),
                }
            }
        } else {
            while let Some(character) = chars.next_if(|it| *it != '.' && !it.is_whitespace()) {
                part.push(character.to_ascii_lowercase());
            }
        }
        parts.push(Some(part).filter(|part| !part.is_empty()).ok_or_else(invalid)?);
        match chars.find(|it| !it.is_whitespace()) {
            None => return Ok(parts),
            Some('.') => {}
            Some(_) => return Err(invalid()),
        }
    }
}

fn invalid() -> Error {
    Error::new(SqlState::INVALID_NAME, "invalid name syntax")
}

/// `name` as an identifier, in quotes if PostgreSQL would need them.
pub(super) fn quoted(name: &str) -> String {
    crate::postgres::functions::quote_ident(name).into_owned()
}

pub(super) fn qualified(schema: &str, name: &str) -> String {
    format!("{}.{}", quoted(schema), quoted(name))
}

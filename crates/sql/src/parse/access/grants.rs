//! `GRANT`, `REVOKE` and `ALTER DEFAULT PRIVILEGES`.

use freshet_types::{Error, Result, SqlState};
use sqlparser::tokenizer::{Span, Token};

use super::{AccessChange, Securable};
use crate::catalog::Privilege;
use crate::parse::reader::Reader;
use crate::parse::unsupported;
use crate::postgres::identifier;

const REFUSED_OBJECTS: &[&str] = &[
    "DOMAIN",
    "FOREIGN",
    "FUNCTION",
    "LANGUAGE",
    "LARGE OBJECT",
    "PARAMETER",
    "PROCEDURE",
    "ROUTINE",
    "SEQUENCE",
    "TABLESPACE",
    "TYPE",
];

/// The words after `GRANT`: privileges or roles. There are none for `ALL`.
type Words = Vec<(String, Span)>;

/// What stands after `ON`.
enum Object {
    Rows(Securable),
    /// Things whose `usage` is every role's; see [`Securable::Open`].
    Open {
        schemas: Vec<String>,
        usage: &'static [&'static str],
        can_hold: bool,
    },
}

impl Object {
    fn functions(schemas: Vec<String>) -> Object {
        Object::Open { schemas, usage: &["execute"], can_hold: false }
    }

    fn sequences(schemas: Vec<String>) -> Object {
        Object::Open { schemas, usage: &["usage", "select", "update"], can_hold: false }
    }
}

impl Reader<'_> {
    pub(super) fn grant_or_revoke(&mut self) -> Result<AccessChange> {
        let (grant, words) = self.verb_and_words()?;
        if !words.is_empty() && !self.sees("ON") {
            let roles = words.into_iter().map(|(role, _)| role).collect();
            return Ok(AccessChange::Membership { grant, roles, members: self.grantees(grant)? });
        }
        self.expect("ON")?;
        let object = self.granted_object()?;
        self.privileges_on(object, grant, &words)
    }

    /// What follows `ALTER DEFAULT PRIVILEGES`.
    pub(super) fn default_privileges(&mut self) -> Result<AccessChange> {
        self.refuse_any("ALTER DEFAULT PRIVILEGES ", &["FOR ROLE", "FOR USER"]).map_err(
            |error| error.with_hint("Leave it out: the defaults hold whichever superuser creates."),
        )?;
        let schemas = if self.eat("IN SCHEMA") { self.schema_names()? } else { Vec::new() };
        let (grant, words) = self.verb_and_words()?;
        self.expect("ON")?;
        let object = if self.eat("TABLES") {
            Object::Rows(Securable::Future(schemas))
        } else if self.eat("FUNCTIONS") || self.eat("ROUTINES") {
            Object::functions(schemas)
        } else if self.eat("SEQUENCES") {
            Object::sequences(schemas)
        } else {
            return Err(self.expected("TABLES"));
        };
        self.privileges_on(object, grant, &words)
    }

    /// Whether the statement grants, and what.
    fn verb_and_words(&mut self) -> Result<(bool, Words)> {
        let grant = !self.eat("REVOKE");
        if grant {
            self.expect("GRANT")?;
        }
        self.refuse_any("", &["GRANT OPTION", "ADMIN OPTION"])?;
        let words = match self.eat("ALL PRIVILEGES") || self.eat("ALL") {
            true => Vec::new(),
            false => self.list(|reader| reader.label().map(|it| (identifier(&it), it.span)))?,
        };
        if *self.peek() == Token::LParen {
            let refusal = self.refuse("a privilege on single columns");
            return Err(refusal.with_hint("Create a view of those columns, and grant that."));
        }
        Ok((grant, words))
    }

    fn granted_object(&mut self) -> Result<Object> {
        // Each of the words that name a kind is also a fine name for a relation.
        let is_kind = matches!(self.peek_at(1), Token::Word(word)
            if !["TO", "FROM"].iter().any(|it| word.value.eq_ignore_ascii_case(it))
                || word.quote_style.is_some());
        if is_kind {
            self.refuse_any("a privilege on a ", REFUSED_OBJECTS)?;
            if self.eat("ALL TABLES IN SCHEMA") {
                return Ok(Object::Rows(Securable::Schemas(self.schema_names()?)));
            } else if self.eat("ALL FUNCTIONS IN SCHEMA") || self.eat("ALL ROUTINES IN SCHEMA") {
                return Ok(Object::functions(self.schema_names()?));
            } else if self.eat("ALL SEQUENCES IN SCHEMA") {
                return Ok(Object::sequences(self.schema_names()?));
            } else if self.eat("SCHEMA") {
                let schemas = self.schema_names()?;
                return Ok(Object::Open { schemas, usage: &["usage"], can_hold: true });
            } else if self.eat("DATABASE") {
                self.list(Self::name)?;
                let (schemas, usage) = (Vec::new(), &["connect"]);
                return Ok(Object::Open { schemas, usage, can_hold: true });
            }
            let _ = ["TABLE", "STREAM", "VIEW", "MATERIALIZED VIEW"].iter().any(|it| self.eat(it));
        }
        Ok(Object::Rows(Securable::Relations(self.list(Self::relation_name)?)))
    }

    /// Makes sense of `words` as privileges on `object`, and reads the rest of the statement.
    fn privileges_on(
        &mut self,
        object: Object,
        grant: bool,
        words: &Words,
    ) -> Result<AccessChange> {
        let (on, privileges) = match object {
            Object::Rows(on) if words.is_empty() => (on, Privilege::ALL.to_vec()),
            Object::Rows(on) => {
                let privilege = |(word, span): &(String, Span)| {
                    Privilege::named(word).ok_or_else(|| self.not_a_privilege(word, *span))
                };
                (on, words.iter().map(privilege).collect::<Result<_>>()?)
            }
            Object::Open { schemas, usage, can_hold } => {
                let (mut uses, mut creates) = (words.is_empty(), words.is_empty() && can_hold);
                for (word, span) in words {
                    match word.as_str() {
                        word if usage.contains(&word) => uses = true,
                        "create" | "temp" | "temporary" if can_hold => creates = true,
                        word => return Err(self.not_a_privilege(word, *span)),
                    }
                }
                let falls_short = if grant { creates } else { uses };
                (Securable::Open { schemas, falls_short }, Vec::new())
            }
        };
        Ok(AccessChange::Privileges { grant, on, privileges, grantees: self.grantees(grant)? })
    }

    fn not_a_privilege(&self, word: &str, span: Span) -> Error {
        let error = match word {
            "references" | "trigger" => {
                unsupported(format_args!("the privilege {}", word.to_ascii_uppercase()))
            }
            _ => Error::new(SqlState::SYNTAX_ERROR, format!("invalid privilege type \"{word}\""))
                .with_hint("A relation has SELECT, INSERT, UPDATE, DELETE and TRUNCATE."),
        };
        self.locate(error, span)
    }

    fn grantees(&mut self, grant: bool) -> Result<Vec<String>> {
        self.expect(if grant { "TO" } else { "FROM" })?;
        let names = self.role_names()?;
        self.refuse_any("", &["WITH GRANT OPTION", "WITH ADMIN OPTION", "GRANTED BY"])?;
        if !grant {
            self.cascade();
        }
        Ok(names)
    }

    fn schema_names(&mut self) -> Result<Vec<String>> {
        self.list(|reader| Ok(identifier(&reader.name()?)))
    }
}

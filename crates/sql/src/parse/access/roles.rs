//! `CREATE ROLE` and `ALTER ROLE`.

use freshet_types::{Error, Result, SqlState};
use sqlparser::tokenizer::Token;

use super::{AccessChange, Password, RoleOptions};
use crate::parse::reader::Reader;
use crate::parse::tokens::is_one_of;
use crate::postgres::identifier;

/// Attributes that describe every role, which dumps and set-up scripts spell out.
const IMPLIED: &[&str] = &["INHERIT", "NOBYPASSRLS", "NOCREATEDB", "NOCREATEROLE", "NOREPLICATION"];

const REFUSED: &[&str] = &[
    "ADD USER",
    "ADMIN",
    "BYPASSRLS",
    "CREATEDB",
    "CREATEROLE",
    "DROP USER",
    "IN DATABASE",
    "NOINHERIT",
    "REPLICATION",
    "RESET",
    "ROLE",
    "SET",
    "USER",
];

impl Reader<'_> {
    /// Takes `verb` and one of the three words for a role, if they come next.
    pub(super) fn eat_role_command(&mut self, verb: &str) -> bool {
        let seen = self.sees(verb) && is_one_of(self.peek_at(1), &["ROLE", "USER", "GROUP"]);
        if seen {
            self.advance();
            self.advance();
        }
        seen
    }

    /// What follows `CREATE ROLE`. Unless it says otherwise, the role can `login` or not.
    pub(super) fn create_role(&mut self, login: bool) -> Result<AccessChange> {
        let name = identifier(&self.name()?);
        let (mut options, mut in_roles) = (RoleOptions::default(), Vec::new());
        self.eat("WITH");
        while !self.at_end() {
            if self.eat("IN ROLE") || self.eat("IN GROUP") {
                in_roles.extend(self.role_names()?);
            } else {
                self.role_option("CREATE ROLE … ", &mut options)?;
            }
        }
        options.login.get_or_insert(login);
        Ok(AccessChange::CreateRole { name, options, in_roles })
    }

    /// What follows `ALTER ROLE`.
    pub(super) fn alter_role(&mut self) -> Result<AccessChange> {
        let name = identifier(&self.name()?);
        if self.eat("RENAME TO") {
            return Ok(AccessChange::RenameRole { name, to: identifier(&self.name()?) });
        }
        let mut options = RoleOptions::default();
        self.eat("WITH");
        while !self.at_end() {
            self.role_option("ALTER ROLE … ", &mut options)?;
        }
        Ok(AccessChange::AlterRole { name, options })
    }

    pub(super) fn role_names(&mut self) -> Result<Vec<String>> {
        self.list(|reader| {
            reader.eat("GROUP");
            Ok(identifier(&reader.name()?))
        })
    }

    fn role_option(&mut self, context: &str, options: &mut RoleOptions) -> Result<()> {
        self.refuse_any(context, REFUSED)?;
        let span = self.span();
        let repeated = if let Some(on) = self.switch("SUPERUSER", "NOSUPERUSER") {
            options.superuser.replace(on).is_some()
        } else if let Some(on) = self.switch("LOGIN", "NOLOGIN") {
            options.login.replace(on).is_some()
        } else if self.eat("PASSWORD") || self.eat("ENCRYPTED PASSWORD") {
            options.password.replace(self.password()?).is_some()
        } else if self.sees("CONNECTION LIMIT") {
            return self.no_limit(context, "CONNECTION LIMIT", "-1");
        } else if self.sees("VALID UNTIL") {
            return self.no_limit(context, "VALID UNTIL", "infinity");
        } else if self.sees_one_of(IMPLIED) {
            self.advance();
            false
        } else {
            return Err(self.expected("LOGIN, NOLOGIN, SUPERUSER, NOSUPERUSER or PASSWORD"));
        };
        if repeated {
            let error = Error::new(SqlState::SYNTAX_ERROR, "conflicting or redundant options");
            return Err(self.locate(error, span));
        }
        Ok(())
    }

    fn switch(&mut self, on: &str, off: &str) -> Option<bool> {
        if self.eat(on) { Some(true) } else { self.eat(off).then_some(false) }
    }

    /// Reads the option `limit`, which may only have the value that means `none`.
    fn no_limit(&mut self, context: &str, limit: &str, none: &str) -> Result<()> {
        let refusal = self.refuse(format_args!("{context}{limit}"));
        self.expect(limit)?;
        if self.option_value()? == none { Ok(()) } else { Err(refusal) }
    }

    fn password(&mut self) -> Result<Password> {
        if self.eat("NULL") {
            return Ok(Password(String::new()));
        }
        match self.peek() {
            Token::SingleQuotedString(_)
            | Token::EscapedStringLiteral(_)
            | Token::UnicodeStringLiteral(_)
            | Token::DollarQuotedString(_) => self.option_value().map(Password),
            _ => Err(self.expected("a password in single quotes, or NULL")),
        }
    }
}

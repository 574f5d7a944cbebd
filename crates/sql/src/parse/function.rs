//! `CREATE FUNCTION` and `DROP FUNCTION`.

use freshet_types::{Error, Result, SqlState};
use sqlparser::ast::{DataType, Expr, Ident, ObjectName};
use sqlparser::parser::Parser;
use sqlparser::tokenizer::Token;

use super::Ddl;
use super::reader::Reader;
use super::tokens::is_word;

/// What a function may say of itself that changes nothing once it is inlined.
const HINTS: &[&str] = &[
    "IMMUTABLE",
    "STABLE",
    "VOLATILE",
    "PARALLEL SAFE",
    "PARALLEL RESTRICTED",
    "PARALLEL UNSAFE",
    "CALLED ON NULL INPUT",
    "SECURITY INVOKER",
    "LANGUAGE SQL",
];

const REFUSED_CLAUSES: &[&str] =
    &["BEGIN ATOMIC", "COST", "LEAKPROOF", "ROWS", "SECURITY DEFINER", "SET", "SUPPORT", "WINDOW"];

/// `CREATE FUNCTION name (parameters) RETURNS returns … body`.
#[derive(Clone, Debug)]
pub struct CreateFunction {
    /// The function.
    pub name: ObjectName,
    /// The name, if it has one, and the type of each parameter.
    pub parameters: Vec<(Option<Ident>, DataType)>,
    /// The type of its result.
    pub returns: DataType,
    /// Whether a NULL argument makes the result NULL.
    pub is_strict: bool,
    /// What it computes.
    pub body: FunctionBody,
}

/// The two ways to write what a function computes.
#[derive(Clone, Debug)]
pub enum FunctionBody {
    /// `RETURN expression`.
    Return(Box<Expr>),
    /// `AS 'SELECT expression'`, with the string not yet parsed.
    Text(String),
}

impl Reader<'_> {
    /// What follows `CREATE FUNCTION`.
    pub fn create_function(&mut self) -> Result<Ddl> {
        let (name, parameters) = (self.relation_name()?, self.parameters()?);
        self.expect("RETURNS")?;
        self.refuse_any("CREATE FUNCTION … RETURNS ", &["SETOF", "TABLE", "TRIGGER", "VOID"])?;
        let returns = self.delegate(Parser::parse_data_type)?;
        let (mut is_strict, mut body) = (false, None);
        while !self.at_end() {
            self.refuse_any("CREATE FUNCTION … ", REFUSED_CLAUSES)?;
            if HINTS.iter().any(|hint| self.eat(hint)) {
                continue;
            } else if self.sees("LANGUAGE") {
                return Err(self.refuse("a function in a language other than SQL"));
            } else if self.eat("STRICT") || self.eat("RETURNS NULL ON NULL INPUT") {
                is_strict = true;
            } else if body.is_none() && self.eat("RETURN") {
                body = Some(FunctionBody::Return(Box::new(self.expression()?)));
            } else if body.is_none() && self.eat("AS") {
                body = Some(FunctionBody::Text(self.option_value()?));
            } else {
                return Err(self.unexpected());
            }
        }
        let missing =
            Error::new(SqlState::INVALID_FUNCTION_DEFINITION, "no function body specified");
        let create =
            CreateFunction { name, parameters, returns, is_strict, body: body.ok_or(missing)? };
        Ok(Ddl::CreateFunction(Box::new(create)))
    }

    /// What follows `DROP FUNCTION`.
    pub fn drop_functions(&mut self) -> Result<Ddl> {
        let if_exists = self.eat("IF EXISTS");
        let functions = self.list(|reader| {
            let name = reader.relation_name()?;
            let listed = (*reader.peek() == Token::LParen).then(|| reader.parameters());
            Ok((name, listed.transpose()?.map(|it| it.into_iter().map(|(_, ty)| ty).collect())))
        })?;
        Ok(Ddl::DropFunction { functions, if_exists, cascade: self.cascade() })
    }

    fn parameters(&mut self) -> Result<Vec<(Option<Ident>, DataType)>> {
        self.parenthesized(|reader| match reader.peek() {
            Token::RParen => Ok(Vec::new()),
            _ => reader.list(Self::parameter),
        })
    }

    fn parameter(&mut self) -> Result<(Option<Ident>, DataType)> {
        self.refuse_any("a parameter that is ", &["OUT", "INOUT", "VARIADIC"])?;
        self.eat("IN");
        // Two words are a name and a type, unless the second continues the name of a type.
        let second = self.peek_at(1);
        let continues = ["PRECISION", "VARYING", "WITH", "WITHOUT", "ARRAY", "DEFAULT"];
        let is_named =
            matches!(second, Token::Word(_)) && !continues.iter().any(|word| is_word(second, word));
        let name = is_named.then(|| self.name()).transpose()?;
        let ty = self.delegate(Parser::parse_data_type)?;
        if self.sees("DEFAULT") || *self.peek() == Token::Eq {
            return Err(self.refuse("a default for a parameter"));
        }
        Ok((name, ty))
    }
}

//! `CREATE` and `DROP` of a `FUNCTION` or an `AGGREGATE`.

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

/// What an aggregate may say of itself that only speeds up a parallel plan.
const AGGREGATE_HINTS: &[&str] = &["COMBINEFUNC", "FINALFUNC_MODIFY", "PARALLEL", "SSPACE"];

const REFUSED_ATTRIBUTES: &[&str] = &[
    "DESERIALFUNC",
    "FINALFUNC_EXTRA",
    "HYPOTHETICAL",
    "MFINALFUNC",
    "MFINALFUNC_EXTRA",
    "MFINALFUNC_MODIFY",
    "MINITCOND",
    "MINVFUNC",
    "MSFUNC",
    "MSSPACE",
    "MSTYPE",
    "SERIALFUNC",
    "SORTOP",
];

/// `CREATE FUNCTION name (parameters) RETURNS returns … body`, or
/// `CREATE AGGREGATE name (parameters) (STYPE = returns, body)`.
#[derive(Clone, Debug)]
pub struct CreateFunction {
    /// The function.
    pub name: ObjectName,
    /// Whether `OR REPLACE` was given.
    pub or_replace: bool,
    /// The name, if it has one, and the type of each parameter.
    pub parameters: Vec<(Option<Ident>, DataType)>,
    /// The type of its result, or of an aggregate's state.
    pub returns: DataType,
    /// Whether a NULL argument makes the result NULL.
    pub is_strict: bool,
    /// What it computes.
    pub body: FunctionBody,
}

/// The ways to write what a function computes.
#[derive(Clone, Debug)]
pub enum FunctionBody {
    /// `RETURN expression`.
    Return(Box<Expr>),
    /// `AS 'SELECT expression'`, with the string not yet parsed.
    Text(String),
    /// An aggregate's attributes.
    Fold {
        /// `SFUNC`.
        step: ObjectName,
        /// `INITCOND`.
        initial: Option<String>,
        /// `FINALFUNC`.
        finish: Option<ObjectName>,
    },
}

impl Reader<'_> {
    /// What follows `CREATE`, for a function or an aggregate.
    pub fn create_function(&mut self) -> Result<Ddl> {
        let or_replace = self.eat("OR REPLACE");
        if self.eat("AGGREGATE") {
            return self.create_aggregate(or_replace);
        }
        self.expect("FUNCTION")?;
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
        let body = body.ok_or(missing)?;
        let create = CreateFunction { name, or_replace, parameters, returns, is_strict, body };
        Ok(Ddl::CreateFunction(Box::new(create)))
    }

    fn create_aggregate(&mut self, or_replace: bool) -> Result<Ddl> {
        let name = self.relation_name()?;
        if matches!(self.peek_at(1), Token::Mul | Token::RParen) || *self.peek_at(2) == Token::Eq {
            return Err(self.refuse("an aggregate without a list of parameter types"));
        }
        let parameters = self.parameters()?;
        let (mut step, mut state, mut initial, mut finish) = (None, None, None, None);
        let attribute = |reader: &mut Self| {
            reader.refuse_any("CREATE AGGREGATE … ", REFUSED_ATTRIBUTES)?;
            let mut is = |word: &str| -> Result<bool> {
                let is_next = reader.eat(word);
                if is_next { reader.expect_token(&Token::Eq).map(|()| true) } else { Ok(false) }
            };
            if is("SFUNC")? {
                step = Some(reader.relation_name()?);
            } else if is("STYPE")? {
                state = Some(reader.delegate(Parser::parse_data_type)?);
            } else if is("INITCOND")? {
                initial = Some(reader.option_value()?);
            } else if is("FINALFUNC")? {
                finish = Some(reader.relation_name()?);
            } else if AGGREGATE_HINTS.iter().any(|hint| reader.eat(hint)) {
                reader.expect_token(&Token::Eq)?;
                reader.option_value()?;
            } else {
                return Err(reader.expected("SFUNC, STYPE, INITCOND or FINALFUNC"));
            }
            Ok(())
        };
        self.parenthesized(|reader| reader.list(attribute))?;
        let missing = |what: &str| {
            let message = format!("aggregate {what} must be specified");
            Error::new(SqlState::INVALID_FUNCTION_DEFINITION, message)
        };
        let returns = state.ok_or_else(|| missing("stype"))?;
        let body =
            FunctionBody::Fold { step: step.ok_or_else(|| missing("sfunc"))?, initial, finish };
        let create =
            CreateFunction { name, or_replace, parameters, returns, is_strict: false, body };
        Ok(Ddl::CreateAggregate(Box::new(create)))
    }

    /// `DROP FUNCTION …` or `DROP AGGREGATE …`.
    pub fn drop_functions(&mut self) -> Result<Ddl> {
        let are_aggregates = self.eat("DROP AGGREGATE");
        if !are_aggregates {
            self.expect("DROP FUNCTION")?;
        }
        let if_exists = self.eat("IF EXISTS");
        let functions = self.list(|reader| {
            let name = reader.relation_name()?;
            let listed = (*reader.peek() == Token::LParen).then(|| reader.parameters());
            Ok((name, listed.transpose()?.map(|it| it.into_iter().map(|(_, ty)| ty).collect())))
        })?;
        let cascade = self.cascade();
        Ok(match are_aggregates {
            true => Ddl::DropAggregate { functions, if_exists, cascade },
            false => Ddl::DropFunction { functions, if_exists, cascade },
        })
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

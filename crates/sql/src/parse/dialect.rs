//! sqlparser's PostgreSQL dialect, brought closer to PostgreSQL.
//!
//! It corrects precedences that would change answers, keeps reserved words from being read
//! as columns, and leaves out the features that make nested calls cost exponential time. It also
//! watches the parser work: it cuts backtracking off at a budget, and notes how far the best
//! attempt got, which is where a syntax error really is.

use std::any::TypeId;
use std::cell::Cell;

use sqlparser::ast::{Expr, TypedString, UnaryOperator};
use sqlparser::dialect::{Dialect, PostgreSqlDialect, Precedence};
use sqlparser::keywords::Keyword;
use sqlparser::parser::{Parser, ParserError};
use sqlparser::tokenizer::{Token, TokenWithSpan};

use super::limits::step_budget;
use super::parentheses::{in_list, quantified, subquery};
use super::tokens::is_word;

const POSTGRES: PostgreSqlDialect = PostgreSqlDialect {};

/// Words that PostgreSQL reserves and that no expression starts with.
const STARTS_NO_EXPRESSION: &str = "analyse analyze and as asc asymmetric both check collate \
    column constraint create cross deferrable desc distinct do else end except fetch for foreign \
    from full grant group having in initially inner intersect into is join lateral leading like \
    limit natural offset on only or order outer placing primary references returning select \
    symmetric table then to trailing union unique using variadic when where window with";

/// The other words that PostgreSQL reserves.
const STARTS_EXPRESSION: &str = "all any array case cast current_catalog current_date \
    current_role current_time current_timestamp current_user default false localtime \
    localtimestamp not null session_user some true user";

fn is_in(words: &str, word: &str) -> bool {
    words.split(' ').any(|listed| listed.eq_ignore_ascii_case(word))
}

/// Whether `word` needs quotes to name a column or a relation.
pub(crate) fn is_reserved(word: &str) -> bool {
    is_in(STARTS_NO_EXPRESSION, word) || is_in(STARTS_EXPRESSION, word)
}

/// The dialect for one statement.
#[derive(Debug)]
pub(super) struct FreshetDialect {
    steps_left: Cell<usize>,
    furthest: Cell<usize>,
    /// Only a statement that says `SYSTEM_TIME` gives up `at` and `before` as names of aliases.
    has_versions: bool,
}

impl FreshetDialect {
    pub fn new(tokens: &[TokenWithSpan]) -> Self {
        Self {
            steps_left: Cell::new(step_budget(tokens.len())),
            furthest: Cell::new(0),
            has_versions: tokens.iter().any(|token| is_word(&token.token, "SYSTEM_TIME")),
        }
    }

    /// The index of the furthest token that any attempt at an expression came up to.
    pub fn furthest(&self) -> usize {
        self.furthest.get()
    }

    /// Whether parsing was cut off.
    pub fn is_exhausted(&self) -> bool {
        self.steps_left.get() == 0
    }

    fn reached(&self, parser: &Parser) {
        self.furthest.set(self.furthest.get().max(parser.index()));
    }

    /// A sign binds tighter than every operator but a cast or subscript: `-2 ^ 2` is 4. The other
    /// prefixes bind more loosely than arithmetic: `@ -3 + 1` is 2.
    fn prefixed(&self, parser: &mut Parser, op: UnaryOperator) -> Result<Expr, ParserError> {
        parser.advance_token();
        let precedence = match op {
            UnaryOperator::Minus | UnaryOperator::Plus => Precedence::AtTz,
            UnaryOperator::Not => Precedence::UnaryNot,
            _ => Precedence::PgOther,
        };
        let operand = parser.parse_subexpr(self.prec_value(precedence))?;
        Ok(Expr::UnaryOp { op, expr: Box::new(operand) })
    }
}

/// `name 'text'` or `schema.name 'text'`: a literal of a type that sqlparser has no keyword for.
fn typed_string(parser: &mut Parser) -> Option<Result<Expr, ParserError>> {
    match parser.peek_tokens_ref().map(|next| &next.token) {
        [_, Token::SingleQuotedString(_), _, _]
        | [_, Token::Period, Token::Word(_), Token::SingleQuotedString(_)] => {}
        _ => return None,
    }
    Some(parser.parse_data_type().and_then(|data_type| {
        let value = parser.parse_value()?;
        Ok(Expr::TypedString(TypedString { data_type, value, uses_odbc_syntax: false }))
    }))
}

/// Whether the word just read starts `EMIT ON WINDOW` or `ON CONFLICT`, and so is no alias.
fn ends_query(parser: &Parser) -> bool {
    let [next, after] = parser.peek_tokens_ref();
    let word = &parser.get_current_token().token;
    (is_word(word, "EMIT") && is_word(&next.token, "ON") && is_word(&after.token, "WINDOW"))
        || (is_word(word, "ON") && is_word(&next.token, "CONFLICT"))
}

macro_rules! as_postgres {
    ($($feature:ident)*) => {
        $(fn $feature(&self) -> bool {
            POSTGRES.$feature()
        })*
    };
}

impl Dialect for FreshetDialect {
    // sqlparser asks for the dialect's type in places, rather than for a feature.
    fn dialect(&self) -> TypeId {
        TypeId::of::<PostgreSqlDialect>()
    }

    fn supports_table_versioning(&self) -> bool {
        self.has_versions
    }

    fn is_identifier_start(&self, ch: char) -> bool {
        POSTGRES.is_identifier_start(ch)
    }

    fn is_identifier_part(&self, ch: char) -> bool {
        POSTGRES.is_identifier_part(ch)
    }

    fn is_reserved_for_identifier(&self, keyword: Keyword) -> bool {
        matches!(keyword, Keyword::ARRAY | Keyword::CASE | Keyword::CAST | Keyword::NOT)
            || POSTGRES.is_reserved_for_identifier(keyword)
    }

    fn is_select_item_alias(&self, explicit: bool, keyword: &Keyword, parser: &mut Parser) -> bool {
        explicit || (!ends_query(parser) && self.is_column_alias(keyword, parser))
    }

    fn is_table_factor_alias(
        &self,
        explicit: bool,
        keyword: &Keyword,
        parser: &mut Parser,
    ) -> bool {
        explicit || (!ends_query(parser) && self.is_table_alias(keyword, parser))
    }

    fn prec_value(&self, precedence: Precedence) -> u8 {
        POSTGRES.prec_value(precedence)
    }

    fn get_next_precedence(&self, parser: &Parser) -> Option<Result<u8, ParserError>> {
        self.reached(parser);
        match parser.peek_token_ref().token {
            // `~` and its kin are ordinary operators in PostgreSQL, above the comparisons.
            Token::Tilde
            | Token::TildeAsterisk
            | Token::DoubleTilde
            | Token::DoubleTildeAsterisk
            | Token::ExclamationMarkDoubleTilde
            | Token::ExclamationMarkDoubleTildeAsterisk
            | Token::ExclamationMarkTilde
            | Token::ExclamationMarkTildeAsterisk => Some(Ok(self.prec_value(Precedence::PgOther))),
            _ => POSTGRES.get_next_precedence(parser),
        }
    }

    fn parse_prefix(&self, parser: &mut Parser) -> Option<Result<Expr, ParserError>> {
        if self.is_exhausted() {
            // The one error that sqlparser does not backtrack from.
            return Some(Err(ParserError::RecursionLimitExceeded));
        }
        self.steps_left.set(self.steps_left.get() - 1);
        self.reached(parser);
        match &parser.peek_token_ref().token {
            // Saves trying each literal of a long VALUES list as a type name first.
            Token::Number(..) | Token::SingleQuotedString(_) => {
                Some(parser.parse_value().map(Expr::Value))
            }
            Token::LParen => subquery(parser),
            // sqlparser would read `NOT EXISTS (…) IS NULL` as `(NOT EXISTS (…)) IS NULL`.
            Token::Word(word) if word.keyword == Keyword::NOT => {
                Some(self.prefixed(parser, UnaryOperator::Not))
            }
            Token::Minus => Some(self.prefixed(parser, UnaryOperator::Minus)),
            Token::Plus => Some(self.prefixed(parser, UnaryOperator::Plus)),
            Token::Tilde => Some(self.prefixed(parser, UnaryOperator::BitwiseNot)),
            Token::AtSign => Some(self.prefixed(parser, UnaryOperator::PGAbs)),
            Token::PGSquareRoot => Some(self.prefixed(parser, UnaryOperator::PGSquareRoot)),
            Token::PGCubeRoot => Some(self.prefixed(parser, UnaryOperator::PGCubeRoot)),
            Token::Word(word) if word.keyword == Keyword::NoKeyword => typed_string(parser),
            Token::Word(word) if is_in(STARTS_NO_EXPRESSION, &word.value) => {
                Some(parser.expected_ref("an expression", parser.peek_token_ref()))
            }
            Token::Word(word) if word.keyword == Keyword::INTERVAL => {
                let is_column = matches!(
                    parser.peek_nth_token_ref(1).token,
                    Token::Word(_) | Token::Minus | Token::Plus
                );
                is_column.then(|| parser.parse_identifier().map(Expr::Identifier))
            }
            _ => None,
        }
    }

    fn parse_infix(
        &self,
        parser: &mut Parser,
        left: &Expr,
        precedence: u8,
    ) -> Option<Result<Expr, ParserError>> {
        use Keyword::{DISTINCT, FROM, IS, NOT};
        if let Some(test) = quantified(parser, left).or_else(|| in_list(parser, left)) {
            return Some(test);
        }
        // sqlparser would read `a IS DISTINCT FROM b AND c` as `a IS DISTINCT FROM (b AND c)`.
        let operator = match left {
            // As in PostgreSQL these do not chain, so `left` is not copied over and over.
            Expr::IsDistinctFrom(..) | Expr::IsNotDistinctFrom(..) if parser.peek_keyword(IS) => {
                return Some(parser.expected_ref("parentheses", parser.peek_token_ref()));
            }
            _ if parser.parse_keywords(&[IS, DISTINCT, FROM]) => Expr::IsDistinctFrom,
            _ if parser.parse_keywords(&[IS, NOT, DISTINCT, FROM]) => Expr::IsNotDistinctFrom,
            _ => return None,
        };
        if super::depth::is_too_deep(left) {
            return Some(Err(ParserError::RecursionLimitExceeded));
        }
        let right = parser.parse_subexpr(precedence);
        Some(right.map(|right| operator(Box::new(left.clone()), Box::new(right))))
    }

    as_postgres! {
        allow_extract_custom
        allow_extract_single_quotes
        supports_array_typedef_with_brackets
        supports_bitwise_shift_operators
        supports_comma_separated_trim
        supports_empty_projections
        supports_explain_with_utility_options
        supports_filter_during_aggregation
        supports_group_by_expr
        supports_insert_table_alias
        supports_interval_options
        supports_notnull_operator
        supports_set_names
    }
}

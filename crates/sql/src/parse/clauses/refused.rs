//! Clauses of PostgreSQL that are not supported, and that sqlparser would call bad syntax.

use sqlparser::tokenizer::Token;

use super::place::Place;
use crate::parse::tokens::is_one_of;

impl Place<'_> {
    /// The name of the clause that starts here, if it is not supported.
    pub fn refused(self) -> Option<&'static str> {
        let is_exclusion = || is_one_of(self.last(), &["ROW", "PRECEDING", "FOLLOWING"]);
        if self.sees("GROUP BY DISTINCT") {
            Some("GROUP BY DISTINCT")
        } else if self.sees("GROUPING SETS (") && self.ahead(2).holds_grouping() {
            Some("ROLLUP, CUBE or GROUPING SETS inside GROUPING SETS")
        } else if self.sees("EXCLUDE")
            && is_exclusion()
            && is_one_of(self.ahead(1).token(), &["CURRENT", "GROUP", "TIES", "NO"])
            && !self.ahead(2).sees("BY")
        {
            Some("EXCLUDE in a window frame")
        } else if self.sees("ROWS FROM (") && is_one_of(self.last(), &["FROM", "JOIN", "LATERAL"]) {
            Some("ROWS FROM")
        } else if self.sees("SEARCH DEPTH FIRST") || self.sees("SEARCH BREADTH FIRST") {
            Some("SEARCH in a recursive query")
        } else if self.sees("CYCLE")
            && *self.last() == Token::RParen
            && self.ahead(1).is_name()
            && (self.ahead(2).sees("SET") || *self.ahead(2).token() == Token::Comma)
        {
            Some("CYCLE in a recursive query")
        } else if self.sees("ON CONFLICT (") && self.ahead(2).after_group()?.sees("WHERE") {
            Some("ON CONFLICT with the condition of a partial index")
        } else if self.sees("WHERE CURRENT OF") {
            Some("WHERE CURRENT OF")
        } else if self.sees("SET")
            && self.ahead(1).is_name()
            && *self.ahead(2).token() == Token::LBracket
        {
            Some("assigning to a part of an array")
        } else if self.sees("USING (")
            && self.ahead(2).is_name()
            && matches!(self.ahead(3).token(), Token::Comma | Token::RParen)
            && self.ahead(1).after_group()?.sees("AS")
        {
            Some("an alias after USING")
        } else {
            None
        }
    }

    /// Whether the parentheses that open here have a `ROLLUP`, `CUBE` or `GROUPING SETS` in them.
    fn holds_grouping(self) -> bool {
        let end = self.after_group().map_or(self.at, |end| end.at);
        let mut places = (self.at..end).map(|at| Self { at, ..self });
        places.any(|it| ["ROLLUP (", "CUBE (", "GROUPING SETS ("].iter().any(|its| it.sees(its)))
    }
}

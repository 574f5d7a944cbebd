//! `CREATE SINK`.

use freshet_types::Result;
use sqlparser::tokenizer::{Token, TokenWithSpan};

use super::reader::Reader;
use super::tokens::{is_one_of, is_word};
use super::{CreateHead, CreateView};

/// Moves the options of a `CREATE SINK` ahead of its query, where a view has them. After a query,
/// sqlparser would take them for hints about its last table.
pub(super) fn hoist_options(tokens: &mut [TokenWithSpan]) {
    let is = |at: usize, word| tokens.get(at).is_some_and(|it| is_word(&it.token, word));
    if !(is(0, "CREATE") && is(1, "SINK")) {
        return;
    }
    let (mut depth, mut query, mut options) = (0usize, None, None);
    for (at, pair) in tokens.windows(2).enumerate() {
        match &pair[0].token {
            Token::LParen => depth += 1,
            Token::RParen => depth = depth.saturating_sub(1),
            _ if depth > 0 => {}
            word if is_one_of(word, &["AS", "FROM"]) => query = query.or(Some(at)),
            word if is_word(word, "WITH") && pair[1].token == Token::LParen => options = Some(at),
            _ => {}
        }
    }
    if let Some((query, options)) = query.zip(options).filter(|(query, options)| query < options) {
        tokens[query..].rotate_left(options - query);
    }
}

impl Reader<'_> {
    /// What follows the name of a sink.
    pub fn sink(&mut self, mut head: CreateHead) -> Result<CreateView> {
        let columns = self.column_list()?;
        let options = self.located_options(&mut head)?;
        let (query, whole, emit_on_close) = if self.eat("FROM") {
            let relation = self.relation_name()?;
            (self.all_of(&relation)?, Some(relation), false)
        } else if self.eat("AS") {
            (self.query()?, None, self.emit_on_close()?)
        } else {
            return Err(self.expected("FROM and a name, or AS and a query"));
        };
        Ok(CreateView { columns, options, whole, emit_on_close, ..CreateView::new(head, query) })
    }
}

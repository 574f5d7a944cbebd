//! Finds where a script's statements end, and which lines are COPY data.
//!
//! This knows just enough of SQL's spelling to tell a semicolon from one in a literal, a quoted
//! name or a comment. Whatever is unterminated runs to the end, for the parser to complain about.

use std::ops::Range;

/// The line that ends inline data.
const END_OF_DATA: &str = "\\.";

/// One statement, as offsets into the script.
pub struct Piece {
    /// From its first token through its semicolon.
    pub sql: Range<usize>,
    /// For a `COPY … FROM STDIN`, the lines up to `\.`, if the script has that line.
    pub data: Option<Range<usize>>,
    /// Whether it is a `COPY … FROM STDIN`.
    pub wants_data: bool,
}

/// Cuts up `text`. With `data_to_end`, the end of the text also ends inline data.
pub fn split(text: &str, data_to_end: bool) -> Vec<Piece> {
    let mut scanner = Scanner { text, at: 0, taken: None };
    let mut pieces = Vec::new();
    while let Some(mut piece) = scanner.statement() {
        if piece.wants_data {
            piece.data = scanner.inline_data(data_to_end);
        }
        pieces.push(piece);
    }
    pieces
}

struct Scanner<'a> {
    text: &'a str,
    at: usize,
    /// Lines ahead that are data. What follows a COPY on its own line is still SQL.
    taken: Option<Range<usize>>,
}

impl<'a> Scanner<'a> {
    fn statement(&mut self) -> Option<Piece> {
        let first = self.token()?;
        let start = self.at - first.len();
        let (mut previous, mut end, mut depth) = (first, self.at, 0_usize);
        let mut from_stdin = false;
        while previous != ";"
            && let Some(token) = self.token()
        {
            match token {
                "(" => depth += 1,
                ")" => depth = depth.saturating_sub(1),
                _ => {}
            }
            from_stdin |= depth == 0
                && previous.eq_ignore_ascii_case("from")
                && token.eq_ignore_ascii_case("stdin");
            (previous, end) = (token, self.at);
        }
        let wants_data = from_stdin && first.eq_ignore_ascii_case("copy");
        Some(Piece { sql: start..end, data: None, wants_data })
    }

    fn inline_data(&mut self, data_to_end: bool) -> Option<Range<usize>> {
        let next_line = self.at + line_length(&self.text[self.at..]);
        let (skip_from, start) = match &self.taken {
            Some(taken) => (taken.start, taken.end),
            None => (next_line, next_line),
        };
        let mut end = start;
        let mut lines = self.text[start..].split_inclusive('\n');
        let marker = loop {
            match lines.next() {
                Some(line) if line.trim_end() == END_OF_DATA => break line.len(),
                Some(line) => end += line.len(),
                None if data_to_end => break 0,
                None => return None,
            }
        };
        self.taken = Some(skip_from..end + marker);
        Some(start..end)
    }

    /// The next token that is neither white space nor a comment.
    fn token(&mut self) -> Option<&'a str> {
        loop {
            if let Some(taken) = self.taken.take_if(|taken| self.at >= taken.start) {
                self.at = taken.end;
            }
            let rest = &self.text[self.at..];
            let first = rest.chars().next()?;
            let (length, is_token) = match rest.as_bytes() {
                _ if first.is_whitespace() || first == '\u{feff}' => (first.len_utf8(), false),
                [b'-', b'-', ..] => (line_length(rest), false),
                [b'/', b'*', ..] => comment(rest).map_or((rest.len(), true), |end| (end, false)),
                [b'\'' | b'"', ..] => (quoted(rest, false), true),
                [b'e' | b'E', b'\'', ..] => (1 + quoted(&rest[1..], true), true),
                [b'$', ..] => (dollar_quoted(rest), true),
                _ if is_in_word(first) => {
                    let end = rest.find(|next| !is_in_word(next) && next != '$');
                    (end.unwrap_or(rest.len()), true)
                }
                _ => (first.len_utf8(), true),
            };
            self.at += length;
            if is_token {
                return Some(&rest[..length]);
            }
        }
    }
}

fn is_in_word(character: char) -> bool {
    character.is_alphanumeric() || character == '_'
}

fn line_length(text: &str) -> usize {
    text.find('\n').map_or(text.len(), |end| end + 1)
}

/// The length of the comment that starts `text`, if it ends. Comments nest.
fn comment(text: &str) -> Option<usize> {
    let (mut at, mut depth) = (2, 1);
    while depth > 0 {
        match text.as_bytes().get(at..at + 2)? {
            b"/*" => (at, depth) = (at + 2, depth + 1),
            b"*/" => (at, depth) = (at + 2, depth - 1),
            _ => at += 1,
        }
    }
    Some(at)
}

/// The length of the literal or quoted name that starts `text`.
fn quoted(text: &str, backslash_escapes: bool) -> usize {
    let bytes = text.as_bytes();
    let quote = bytes[0];
    let mut at = 1;
    while let Some(&byte) = bytes.get(at) {
        match byte {
            b'\\' if backslash_escapes => at += 2,
            _ if byte != quote => at += 1,
            _ if bytes.get(at + 1) == Some(&quote) => at += 2,
            _ => return at + 1,
        }
    }
    text.len()
}

/// The length of the `$tag$…$tag$` that starts `text`, or 1 if its dollar sign starts none.
fn dollar_quoted(text: &str) -> usize {
    let after_tag = text[1..].trim_start_matches(is_in_word);
    let Some(body) = after_tag.strip_prefix('$') else { return 1 };
    let delimiter = &text[..text.len() - body.len()];
    body.find(delimiter).map_or(text.len(), |end| end + 2 * delimiter.len())
}

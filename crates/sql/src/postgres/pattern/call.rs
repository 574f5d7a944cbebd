//! What the functions of regular expressions share: reading their arguments, and compiling.
//!
//! Each takes the text first and the pattern second. A call keeps the last pattern that it compiled,
//! which as a rule is its only one, for each thread that is in it at once.

use std::sync::{Mutex, PoisonError};

use arrow::array::{ArrayRef, StringArray};
use freshet_types::{Error, Result, SqlState, SqlType};

use super::search::Pattern;
use super::syntax::{Flags, compile};
use crate::postgres::Operand;
use crate::postgres::builtin::apply;
use crate::postgres::kernel::{strings, values};

/// The arguments of a call, for one batch.
pub struct Call<'a> {
    name: &'static str,
    pub columns: &'a [ArrayRef],
    /// Which column has the flags, if the call has so many.
    pub flags_at: usize,
    /// The texts, the patterns and the flags.
    strings: [Option<&'a StringArray>; 3],
    compiled: Option<(String, Flags, Pattern)>,
    /// The pattern and the flags of the last row, as written.
    written: Option<(&'a str, &'a str)>,
}

impl<'a> Call<'a> {
    pub fn new(name: &'static str, columns: &'a [ArrayRef], flags_at: usize) -> Self {
        let strings = [0, 1, flags_at].map(|at| columns.get(at).map(strings));
        Call { name, columns, flags_at, strings, compiled: None, written: None }
    }

    /// The compiled pattern of a row, and whether it has the flag `g`.
    #[inline]
    pub fn pattern(&mut self, row: usize, implied: &'a str) -> Result<(&Pattern, bool)> {
        let pattern = self.strings[1].map_or("", |it| it.value(row));
        let letters = self.strings[2].map_or(implied, |it| it.value(row));
        let is_known = |(last, of_last): (&str, &str)| {
            last == pattern && (of_last.len() + letters.len() == 0 || of_last == letters)
        };
        if !self.written.is_some_and(is_known) {
            self.compile(pattern, letters)?;
        }
        let (_, flags, regex) = self.compiled.as_ref().expect("a known pattern is compiled");
        Ok((regex, flags.is_global))
    }

    fn compile(&mut self, pattern: &'a str, letters: &'a str) -> Result<()> {
        let flags = Flags::default().and(letters)?;
        if flags.is_global && !matches!(self.name, "regexp_replace" | "regexp_matches") {
            return Err(invalid(format!("{}() does not support the \"global\" option", self.name)));
        }
        if self
            .compiled
            .as_ref()
            .is_none_or(|(last, of_last, _)| last != pattern || *of_last != flags)
        {
            let only_tests = matches!(self.name, "~" | "~*" | "regexp_like");
            self.compiled = Some((pattern.into(), flags, compile(pattern, flags, only_tests)?));
        }
        self.written = Some((pattern, letters));
        Ok(())
    }

    pub fn text(&self, row: usize) -> &'a str {
        self.strings[0].map_or("", |it| it.value(row))
    }

    /// A reader of the optional argument `parameter`, whose least value is also its default.
    pub fn number(
        &self,
        at: usize,
        parameter: &'static str,
        least: i32,
    ) -> impl Fn(usize) -> Result<usize> + use<> {
        let numbers = self.columns.get(at).filter(|_| at != self.flags_at).map(values::<i32>);
        move |row| match numbers.as_ref().map_or(least, |numbers| numbers[row]) {
            number if number >= least => Ok(number as usize),
            number => {
                Err(invalid(format!("invalid value for parameter \"{parameter}\": {number}")))
            }
        }
    }
}

/// A function that `kernel` computes from a [`Call`].
pub fn matching(
    name: &'static str,
    arguments: Vec<Operand>,
    flags_at: usize,
    result: SqlType,
    kernel: impl Fn(&mut Call) -> Result<ArrayRef> + Send + Sync + 'static,
) -> Result<Operand> {
    let kept = Mutex::new(Vec::new());
    apply(name, arguments, result, move |columns| {
        let kept = || kept.lock().unwrap_or_else(PoisonError::into_inner);
        let mut call = Call { compiled: kept().pop(), ..Call::new(name, columns, flags_at) };
        let result = kernel(&mut call);
        kept().extend(call.compiled);
        result
    })
}

pub fn invalid(message: String) -> Error {
    Error::new(SqlState::INVALID_PARAMETER_VALUE, message)
}

//! Intervals in words, as in `@ 1 year 2 mons -3 days 04:05:06 ago`, and in the SQL standard's
//! form, as in `1-2 3 04:05:06`. A sign applies to its own quantity alone.

use super::Problem;
use super::sum::{Quantity, Sum, Unit};
use crate::text::scan::{Scanner, is_space, look_up};

const UNITS: &[(&[&str], Unit)] = &[
    (
        &["us", "usec", "usecs", "usecond", "useconds", "microsecond", "microseconds"],
        Unit::Microsecond,
    ),
    (
        &["ms", "msec", "msecs", "msecond", "mseconds", "millisecond", "milliseconds"],
        Unit::Millisecond,
    ),
    (&["s", "sec", "secs", "second", "seconds"], Unit::Second),
    (&["m", "min", "mins", "minute", "minutes"], Unit::Minute),
    (&["h", "hr", "hrs", "hour", "hours"], Unit::Hour),
    (&["d", "day", "days"], Unit::Day),
    (&["w", "week", "weeks"], Unit::Week),
    (&["mon", "mons", "month", "months"], Unit::Month),
    (&["y", "yr", "yrs", "year", "years"], Unit::Year),
    (&["dec", "decs", "decade", "decades"], Unit::Decade),
    (&["c", "cent", "century", "centuries"], Unit::Century),
    (&["mil", "mils", "millennium", "millennia", "millenniums"], Unit::Millennium),
];

pub(super) fn read(scanner: Scanner) -> Result<Sum, Problem> {
    let mut parser = Parser { scanner, sum: Sum::default(), used: 0 };
    loop {
        parser.scanner.take_while(|byte| is_space(byte) || byte == b',' || byte == b'@');
        if parser.is_at_end() {
            break;
        }
        parser.term()?;
    }
    match (parser.used, parser.scanner.is_done()) {
        (0, _) => Err(Problem::Syntax),
        (_, true) => Ok(parser.sum),
        (_, false) => Ok(parser.sum.negated()),
    }
}

struct Parser<'a> {
    scanner: Scanner<'a>,
    sum: Sum,
    /// One bit for each unit that has been given. None may be given twice.
    used: u16,
}

impl Parser<'_> {
    /// Whether nothing is left but perhaps `ago`.
    fn is_at_end(&self) -> bool {
        self.scanner.is_done() || self.scanner.0.eq_ignore_ascii_case(b"ago")
    }

    fn term(&mut self) -> Result<(), Problem> {
        let negative = self.scanner.minus();
        self.scanner.skip_spaces();
        let mut ahead = self.scanner;
        match (ahead.number(), ahead.take()) {
            (Some(first), Some(b':')) => {
                self.scanner = ahead;
                self.clock(first, negative)
            }
            (Some(years), Some(b'-')) => {
                self.scanner = ahead;
                let months = self.scanner.number().ok_or(Problem::Syntax)?;
                // That would be a date, not seconds to take away.
                if self.scanner.eat(b'-') {
                    return Err(Problem::Syntax);
                }
                let total = years.checked_mul(12).and_then(|total| total.checked_add(months));
                let total = total.filter(|_| months < 12).ok_or(Problem::Overflow)?;
                self.add(Quantity::from(total).negated_if(negative), Unit::Month)
            }
            _ => {
                let quantity = Quantity::take(&mut self.scanner)?.negated_if(negative);
                let unit = self.unit()?;
                self.add(quantity, unit)
            }
        }
    }

    /// Takes the unit of a quantity. With none, it is seconds at the end and days before a time.
    fn unit(&mut self) -> Result<Unit, Problem> {
        self.scanner.skip_spaces();
        if self.scanner.is_done() {
            return Ok(Unit::Second);
        }
        let word = self.scanner.letters();
        if !word.is_empty() {
            return look_up(word, UNITS).ok_or(Problem::Syntax);
        }
        let mut ahead = self.scanner;
        ahead.minus();
        Quantity::take(&mut ahead)?;
        ahead.skip_spaces();
        let is_time = ahead.eat(b':') || look_up(ahead.letters(), UNITS) == Some(Unit::Hour);
        if is_time { Ok(Unit::Day) } else { Err(Problem::Syntax) }
    }

    /// Takes the rest of `H:M[:S[.F]]` or `M:S.F`, after the first colon.
    fn clock(&mut self, first: i64, negative: bool) -> Result<(), Problem> {
        let middle = self.scanner.number().ok_or(Problem::Syntax)?;
        let (hours, minutes, seconds) = if self.scanner.eat(b':') {
            (first, middle, Quantity::take(&mut self.scanner)?)
        } else if let Some(fraction) = self.scanner.fraction() {
            (0, first, Quantity { whole: middle, fraction })
        } else {
            (first, middle, 0.into())
        };
        if minutes > 59 || seconds.whole > 60 {
            return Err(Problem::Overflow);
        }
        let micros = (seconds.fraction * 1e6).round_ties_even() as i64;
        [
            (hours, Unit::Hour),
            (minutes, Unit::Minute),
            (seconds.whole, Unit::Second),
            (0, Unit::Millisecond),
            (micros, Unit::Microsecond),
        ]
        .into_iter()
        .try_for_each(|(count, unit)| self.add(Quantity::from(count).negated_if(negative), unit))
    }

    fn add(&mut self, quantity: Quantity, unit: Unit) -> Result<(), Problem> {
        let mut bits = 1 << unit as u16;
        if unit == Unit::Second && quantity.fraction != 0.0 {
            bits |= (1 << Unit::Millisecond as u16) | (1 << Unit::Microsecond as u16);
        }
        if self.used & bits != 0 {
            return Err(Problem::Syntax);
        }
        self.used |= bits;
        self.sum.add(quantity, unit);
        Ok(())
    }
}

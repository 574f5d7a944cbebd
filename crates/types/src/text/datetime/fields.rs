//! The general reader of dates and times.
//!
//! It goes through the input once and files each piece by its shape: numbers of the date, a month
//! name, a time, a zone, `AM` or `BC`. Only then does it ask what the numbers mean, so that
//! `1999-01-08`, `January 8, 1999` and `Fri Jan 8 04:05:06 1999` need no grammar each.

use super::Problem;
use super::zone::Zone;
use crate::calendar::{
    Date, MICROS_PER_DAY, MICROS_PER_HOUR, MICROS_PER_MINUTE, MICROS_PER_SECOND, is_leap,
};
use crate::text::scan::{Scanner, is_space, look_up, number, trim};

#[derive(Clone, Copy)]
enum Word {
    Month(i64),
    /// Says nothing that the rest does not, as a day of the week.
    Noise,
    /// The `T` of ISO 8601.
    TimeFollows,
    Afternoon(bool),
    BeforeChrist(bool),
    Midnight,
    Infinite,
    Relative,
}

const WORDS: &[(&[&str], Word)] = &[
    (&["t"], Word::TimeFollows),
    (&["jan", "january"], Word::Month(1)),
    (&["feb", "february"], Word::Month(2)),
    (&["mar", "march"], Word::Month(3)),
    (&["apr", "april"], Word::Month(4)),
    (&["may"], Word::Month(5)),
    (&["jun", "june"], Word::Month(6)),
    (&["jul", "july"], Word::Month(7)),
    (&["aug", "august"], Word::Month(8)),
    (&["sep", "sept", "september"], Word::Month(9)),
    (&["oct", "october"], Word::Month(10)),
    (&["nov", "november"], Word::Month(11)),
    (&["dec", "december"], Word::Month(12)),
    (&["mon", "monday", "tue", "tues", "tuesday", "wed", "weds", "wednesday"], Word::Noise),
    (&["thu", "thur", "thurs", "thursday", "fri", "friday"], Word::Noise),
    (&["sat", "saturday", "sun", "sunday", "at", "on"], Word::Noise),
    (&["am"], Word::Afternoon(false)),
    (&["pm"], Word::Afternoon(true)),
    (&["ad"], Word::BeforeChrist(false)),
    (&["bc"], Word::BeforeChrist(true)),
    (&["allballs"], Word::Midnight),
    (&["infinity"], Word::Infinite),
    (&["now", "today", "tomorrow", "yesterday"], Word::Relative),
];

/// A time of day as written, not yet checked.
#[derive(Clone, Copy, Default)]
struct Clock {
    hour: i64,
    minute: i64,
    second: i64,
    micros: i64,
}

/// The pieces of one input.
#[derive(Default)]
pub(super) struct Fields<'a> {
    /// The digits of the date's numbers, in the order written; the first `count` are set.
    numbers: [&'a [u8]; 3],
    count: usize,
    month: Option<i64>,
    clock: Option<Clock>,
    afternoon: Option<bool>,
    before_christ: Option<bool>,
    pub zone: Option<Zone>,
}

impl<'a> Fields<'a> {
    /// Files the pieces of `input`. With `for_time`, `040506` on its own is a time and not a date.
    pub fn read(input: &'a [u8], for_time: bool) -> Result<Self, Problem> {
        let mut fields = Self::default();
        let input = trim(input);
        let is_epoch = input.eq_ignore_ascii_case(b"epoch");
        let mut scanner = Scanner(if is_epoch { b"1970-01-01 Z" } else { input });
        loop {
            scanner.take_while(|byte| is_space(byte) || byte == b',');
            match scanner.peek() {
                None => return Ok(fields),
                Some(b'0'..=b'9') => fields.take_number(&mut scanner, for_time)?,
                Some(b'+' | b'-') if scanner.0[1..].eq_ignore_ascii_case(b"infinity") => {
                    return Err(Problem::Infinite);
                }
                Some(b'+' | b'-') => set(&mut fields.zone, Zone::take_offset(&mut scanner)?)?,
                Some(_) => fields.take_word(&mut scanner)?,
            }
        }
    }

    fn take_number(&mut self, scanner: &mut Scanner<'a>, for_time: bool) -> Result<(), Problem> {
        let mut ahead = *scanner;
        let digits = ahead.digits();
        // Web servers log `10/Oct/2000:13:55:36`, where a colon also ends the year.
        let ends_date = self.month.is_some() && self.count == 1 && digits.len() == 4;
        let is_time = match ahead.peek() {
            Some(b':') => !ends_date,
            _ if self.has_date() => true,
            Some(b'-' | b'/') if digits.len() != 6 => false,
            _ => for_time && self.count == 0 && self.month.is_none(),
        };
        if is_time {
            return set(&mut self.clock, take_clock(scanner)?);
        }
        self.take_date_numbers(scanner)
    }

    /// Takes numbers joined by one kind of delimiter, and that delimiter if a month name follows.
    fn take_date_numbers(&mut self, scanner: &mut Scanner<'a>) -> Result<(), Problem> {
        let mut delimiter = None;
        loop {
            *self.numbers.get_mut(self.count).ok_or(Problem::Syntax)? = scanner.digits();
            self.count += 1;
            let Some(byte) = scanner.peek().filter(is_delimiter) else {
                scanner.eat(b':');
                return Ok(());
            };
            scanner.take();
            match scanner.peek() {
                Some(b'0'..=b'9') if *delimiter.get_or_insert(byte) == byte => {}
                Some(next) if next.is_ascii_alphabetic() && self.month.is_none() => return Ok(()),
                _ => return Err(Problem::Syntax),
            }
        }
    }

    fn take_word(&mut self, scanner: &mut Scanner<'a>) -> Result<(), Problem> {
        let mut ahead = *scanner;
        let Some(word) = look_up(ahead.letters(), WORDS) else {
            return set(&mut self.zone, Zone::take_name(scanner)?);
        };
        *scanner = ahead;
        match word {
            Word::Month(month) => {
                if scanner.0.first().is_some_and(is_delimiter) {
                    scanner.take();
                }
                set(&mut self.month, month)
            }
            Word::Noise => Ok(()),
            Word::TimeFollows => {
                scanner.skip_spaces();
                set(&mut self.clock, take_clock(scanner)?)
            }
            Word::Afternoon(afternoon) => set(&mut self.afternoon, afternoon),
            Word::BeforeChrist(before) => set(&mut self.before_christ, before),
            Word::Midnight => set(&mut self.clock, Clock::default()),
            Word::Infinite => Err(Problem::Infinite),
            Word::Relative => Err(Problem::Relative),
        }
    }

    fn has_date(&self) -> bool {
        match (self.month, &self.numbers[..self.count]) {
            (Some(_), numbers) => numbers.len() >= 2,
            (None, [packed]) => matches!(packed.len(), 6 | 8),
            (None, [year, ordinal]) => year.len() > 2 && ordinal.len() == 3,
            (None, numbers) => numbers.len() == 3,
        }
    }

    /// Days since 1970.
    pub fn date(&self) -> Result<i64, Problem> {
        let (year, month, day) = match (self.month, &self.numbers[..self.count]) {
            (Some(month), &[year, day]) if year.len() > 2 => (year, month, day),
            (Some(month), &[day, year]) => (year, month, day),
            (None, &[year, month, day]) if year.len() > 2 => (year, number(month), day),
            (None, [_, _, _]) => return Err(Problem::Ambiguous),
            (None, &[packed]) if self.has_date() => {
                let (year, rest) = packed.split_at(packed.len() - 4);
                (year, number(&rest[..2]), &rest[2..])
            }
            (None, &[year, ordinal]) if self.has_date() => {
                let (year, ordinal) = (self.year(year)?, number(ordinal));
                let exists = (1..=365 + i64::from(is_leap(year))).contains(&ordinal);
                return exists.then(|| Date::new(year, 1, ordinal).days()).ok_or(Problem::Field);
            }
            (None, [count]) if count.len() > 8 => return Err(Problem::UnixTime),
            _ => return Err(Problem::Syntax),
        };
        let date = Date::new(self.year(year)?, month, number(day));
        self.time_or_midnight()?;
        if date.exists() { Ok(date.days()) } else { Err(Problem::Field) }
    }

    /// The astronomical year. One of two digits is taken to be from 1970 to 2069.
    fn year(&self, digits: &[u8]) -> Result<i64, Problem> {
        match (number(digits), self.before_christ == Some(true)) {
            (year, false) if digits.len() <= 2 => Ok(year + if year < 70 { 2000 } else { 1900 }),
            (year, _) if year == 0 || year > i32::MAX.into() => Err(Problem::Field),
            (year, before_christ) => Ok(if before_christ { 1 - year } else { year }),
        }
    }

    /// Microseconds since midnight. A date is optional, but must be one.
    pub fn time(&self) -> Result<i64, Problem> {
        self.clock.ok_or(Problem::Syntax)?;
        if self.count > 0 || self.month.is_some() {
            self.date()?;
        }
        self.time_or_midnight()
    }

    /// Microseconds since midnight. A leap second and `24:00:00` are allowed, as in PostgreSQL.
    pub fn time_or_midnight(&self) -> Result<i64, Problem> {
        let Clock { hour, minute, second, micros } = self.clock.unwrap_or_default();
        if hour > (if self.afternoon.is_some() { 12 } else { 24 }) || minute > 59 || second > 60 {
            return Err(Problem::Field);
        }
        let hour = self.afternoon.map_or(hour, |afternoon| hour % 12 + 12 * i64::from(afternoon));
        let time = hour * MICROS_PER_HOUR
            + minute * MICROS_PER_MINUTE
            + second * MICROS_PER_SECOND
            + micros;
        if time <= MICROS_PER_DAY { Ok(time) } else { Err(Problem::Field) }
    }
}

fn is_delimiter(byte: &u8) -> bool {
    matches!(byte, b'-' | b'/' | b'.')
}

/// Takes `H:M[:S[.F]]`, `M:S.F` or `HHMM[SS[.F]]`.
fn take_clock(scanner: &mut Scanner) -> Result<Clock, Problem> {
    let first = scanner.digits();
    let (hour, minute, second) = if !first.is_empty() && scanner.eat(b':') {
        let middle = scanner.number().ok_or(Problem::Syntax)?;
        if scanner.eat(b':') {
            (number(first), middle, scanner.number().ok_or(Problem::Syntax)?)
        } else if scanner.peek() == Some(b'.') {
            (0, number(first), middle)
        } else {
            (number(first), middle, 0)
        }
    } else if matches!(first.len(), 4 | 6) {
        (number(&first[..2]), number(&first[2..4]), number(&first[4..]))
    } else {
        return Err(Problem::Syntax);
    };
    let micros = (scanner.fraction().unwrap_or(0.0) * 1e6).round_ties_even() as i64;
    Ok(Clock { hour, minute, second, micros })
}

/// Files a piece that may be given only once.
fn set<T>(slot: &mut Option<T>, value: T) -> Result<(), Problem> {
    slot.replace(value).map_or(Ok(()), |_| Err(Problem::Syntax))
}

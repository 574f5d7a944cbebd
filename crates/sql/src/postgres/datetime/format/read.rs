//! Parsing a date and time by a template.
//!
//! As in PostgreSQL the reading is lenient: any separator matches any other, spaces around a field
//! are skipped unless the template starts with `FX`, and the text may end before the template does.

use arrow::array::ArrayRef;
use chrono::{Datelike, Days, NaiveDate, Weekday};
use freshet_types::calendar::{MICROS_PER_DAY, MICROS_PER_MINUTE, MICROS_PER_SECOND};
use freshet_types::text::Zone;
use freshet_types::{Error, Result, SqlState};

use super::field::{Field, bad_format};
use super::{DAYS, Item, Keyword, MONTHS, ROMAN_MONTHS, is_separator, items};
use crate::postgres::datetime::{JULIAN_1970, timestamp, zone};
use crate::postgres::kernel::{LastParsed, strings};

/// What a text says of a date and time. As in PostgreSQL, zero stands for a part not given.
#[derive(Default)]
pub struct Fields<'a> {
    source: &'a str,
    /// Whether the date is given by ISO weeks, once a keyword has said.
    is_iso: Option<bool>,
    is_bc: bool,
    century: i64,
    year: i64,
    is_year_of_century: bool,
    month: i64,
    week: i64,
    week_of_month: i64,
    julian: i64,
    day_of_year: i64,
    day: i64,
    /// From 1 for Monday.
    weekday: i64,
    /// Set for the 12-hour clock.
    is_afternoon: Option<bool>,
    hour: i64,
    minute: i64,
    second: i64,
    second_of_day: i64,
    micros: i64,
    /// The microseconds that `FF1` and its kin round to.
    resolution: Option<i64>,
    offset_sign: Option<i64>,
    offset: [i64; 2],
}

/// Reads the first column by the templates in the second.
pub fn reader<'a>(columns: &'a [ArrayRef]) -> impl FnMut(usize) -> Result<Fields<'a>> {
    let (texts, templates) = (strings(&columns[0]), strings(&columns[1]));
    let mut template = LastParsed::new();
    move |row| Fields::read(texts.value(row), template.get(templates.value(row), items)?)
}

impl<'a> Fields<'a> {
    fn read(source: &'a str, template: &[Item]) -> Result<Self> {
        let mut fields = Self { source, ..Self::default() };
        let is_exact = matches!(template, [Item::Keyword(Keyword { name: "FX", .. }), ..]);
        let skip_spaces = |text: &mut &str| {
            let spaces = if is_exact { 0 } else { text.len() - text.trim_ascii_start().len() };
            *text = &text[spaces..];
            spaces as isize
        };
        let mut text = source;
        // How many more characters were skipped since the last field than the template has there.
        let mut surplus = skip_spaces(&mut text);
        for (at, item) in template.iter().enumerate() {
            let Some(first) = text.chars().next() else { break };
            match item {
                Item::Separator(_) if !is_exact && !is_separator(first) => surplus -= 1,
                Item::Text(_) if surplus > 0 => surplus -= 1,
                Item::Separator(_) | Item::Text(_) => text = &text[first.len_utf8()..],
                Item::Keyword(keyword) => {
                    surplus += skip_spaces(&mut text);
                    if keyword.name == "TZH" {
                        // A minus that a separator took is the sign, if the separator has another.
                        let taken =
                            surplus > 0 && source[..source.len() - text.len()].ends_with('-');
                        let is_west = text.starts_with('-') || (taken && !text.starts_with('+'));
                        fields.offset_sign = Some(if is_west { -1 } else { 1 });
                        text = text.strip_prefix(['+', '-']).unwrap_or(text);
                    }
                    let is_crowded = template.get(at + 1).is_some_and(starts_with_digit)
                        && !keyword.is_unpadded
                        && keyword.ordinal.is_none();
                    fields.take(&mut Field { name: keyword.name, text: &mut text, is_crowded })?;
                    if keyword.ordinal.is_some() {
                        text = text.get(2..).unwrap_or("");
                    }
                    surplus = skip_spaces(&mut text);
                }
            }
        }
        Ok(fields)
    }

    fn take(&mut self, field: &mut Field) -> Result<()> {
        let name = field.name;
        let is_gregorian = name.starts_with('Y')
            || matches!(name, "MM" | "MON" | "MONTH" | "RM" | "WW" | "W" | "DDD" | "DD" | "D");
        if (name.starts_with('I') || is_gregorian)
            && *self.is_iso.get_or_insert(!is_gregorian) == is_gregorian
        {
            return Err(bad_format("invalid combination of date conventions")
                .with_hint("Do not mix Gregorian and ISO week dates in a template."));
        }
        let (slot, value) = match name {
            "FX" => return Ok(()),
            "Q" => return field.number(1).map(drop),
            "TZ" | "OF" => {
                let message = format!("formatting field \"{name}\" is only supported in to_char");
                return Err(Error::unsupported(message).with_hint("Use TZH:TZM."));
            }
            "AM" | "PM" | "A.M." | "P.M." => {
                let words = if name.len() == 2 { ["AM", "PM"] } else { ["A.M.", "P.M."] };
                self.is_afternoon = Some(field.word(&words, usize::MAX)? == 2);
                return Ok(());
            }
            "AD" | "BC" | "A.D." | "B.C." => {
                let words = if name.len() == 2 { ["AD", "BC"] } else { ["A.D.", "B.C."] };
                self.is_bc = field.word(&words, usize::MAX)? == 2;
                return Ok(());
            }
            "CC" => (&mut self.century, field.number(2)?.0),
            "Y,YYY" => {
                let thousands = field.delimited()?;
                *field.text = field.text.strip_prefix(',').ok_or_else(|| field.invalid())?;
                (&mut self.year, thousands * 1000 + field.number(3)?.0)
            }
            "YYYY" | "IYYY" => (&mut self.year, field.number(4)?.0),
            "YYY" | "YY" | "Y" | "IYY" | "IY" | "I" => {
                let (year, digits) = field.number(name.len())?;
                self.is_year_of_century = name.len() <= 2;
                (&mut self.year, if digits < 4 { near_2020(year) } else { year })
            }
            "MONTH" => (&mut self.month, field.word(&MONTHS, usize::MAX)?),
            "MON" => (&mut self.month, field.word(&MONTHS, 3)?),
            "RM" => (&mut self.month, field.word(&ROMAN_MONTHS, usize::MAX)?),
            "MM" => (&mut self.month, field.number(2)?.0),
            "WW" | "IW" => (&mut self.week, field.number(2)?.0),
            "W" => (&mut self.week_of_month, field.number(1)?.0),
            "J" => (&mut self.julian, field.number(1)?.0),
            "DDD" | "IDDD" => (&mut self.day_of_year, field.number(3)?.0),
            "DD" => (&mut self.day, field.number(2)?.0),
            "DAY" => (&mut self.weekday, (field.word(&DAYS, usize::MAX)? + 5) % 7 + 1),
            "DY" => (&mut self.weekday, (field.word(&DAYS, 3)? + 5) % 7 + 1),
            "D" => (&mut self.weekday, (field.number(1)?.0 + 5) % 7 + 1),
            "ID" => (&mut self.weekday, field.number(1)?.0),
            "HH24" => (&mut self.hour, field.number(2)?.0),
            "HH12" | "HH" => {
                self.is_afternoon.get_or_insert(false);
                (&mut self.hour, field.number(2)?.0)
            }
            "MI" => (&mut self.minute, field.number(2)?.0),
            "SS" => (&mut self.second, field.number(2)?.0),
            "SSSS" | "SSSSS" => (&mut self.second_of_day, field.number(name.len())?.0),
            "TZH" => (&mut self.offset[0], field.number(2)?.0),
            "TZM" => {
                self.offset_sign.get_or_insert(1);
                (&mut self.offset[1], field.number(2)?.0)
            }
            _ => {
                let given = name.strip_prefix("FF").and_then(|digit| digit.parse().ok());
                self.resolution = given.map(|digits: usize| 10_i64.pow(6 - digits as u32));
                let most = if name == "MS" { 3 } else { 6 };
                let (fraction, digits) = field.number(given.unwrap_or(most))?;
                (&mut self.micros, fraction * 10_i64.pow(6 - digits.min(most) as u32))
            }
        };
        if ![0, value].contains(&std::mem::replace(slot, value)) {
            return Err(bad_format(format!(
                "conflicting values for \"{name}\" field in formatting string"
            )));
        }
        Ok(())
    }

    /// The instant, where the text is in `zone` unless it has an offset.
    pub fn instant(&self, zone: Zone) -> Result<i64> {
        let [hours, minutes] = self.offset;
        if !(0..=15).contains(&hours) || !(0..60).contains(&minutes) {
            let message = format!("time zone displacement out of range: \"{}\"", self.source);
            return Err(Error::new(SqlState::INVALID_TIME_ZONE_DISPLACEMENT_VALUE, message));
        }
        let fixed = |sign| Zone::Fixed(sign * (hours * 60 + minutes) * MICROS_PER_MINUTE);
        let (day, time) = self.day_and_time()?;
        let time = self.resolution.map_or(time, |unit| (time + unit / 2) / unit * unit);
        let local = day.checked_mul(MICROS_PER_DAY).and_then(|it| it.checked_add(time));
        zone::to_utc(&self.offset_sign.map_or(zone, fixed), timestamp(local)?)
    }

    /// Days since 1970, and microseconds since midnight.
    pub fn day_and_time(&self) -> Result<(i64, i64)> {
        let or = |given: i64, otherwise: i64| if given == 0 { otherwise } else { given };
        let mut hour = or(self.hour, self.second_of_day / 3600);
        if let Some(is_afternoon) = self.is_afternoon {
            if !(1..=12).contains(&hour) {
                let message = format!("hour \"{hour}\" is invalid for the 12-hour clock");
                return Err(bad_format(message).with_hint("Use HH24."));
            }
            hour = hour % 12 + 12 * i64::from(is_afternoon);
        }
        let minute = or(self.minute, self.second_of_day / 60 % 60);
        let second = or(self.second, self.second_of_day % 60);
        if self.day_of_year != 0 && self.year == 0 && self.century == 0 {
            return Err(bad_format("cannot calculate day of year without year information"));
        }
        let limits = [(hour, 24), (minute, 60), (second, 60), (self.micros, MICROS_PER_SECOND)];
        let day = self.day().filter(|_| limits.iter().all(|(it, end)| (0..*end).contains(it)));
        let day = day.ok_or_else(|| {
            let message = format!("date/time field value out of range: \"{}\"", self.source);
            Error::new(SqlState::DATETIME_FIELD_OVERFLOW, message)
        })?;
        Ok((day, ((hour * 60 + minute) * 60 + second) * MICROS_PER_SECOND + self.micros))
    }

    fn day(&self) -> Option<i64> {
        if self.julian != 0 {
            return Some(self.julian - JULIAN_1970);
        }
        let century = self.century.abs();
        let (year, is_negated) = match self.year {
            year if century == 0 || (year != 0 && !self.is_year_of_century) => (year, self.is_bc),
            year => {
                // A century alone stands for its earliest year, which before Christ is its highest.
                let is_bc = self.is_bc != (self.century < 0);
                let year = if year == 0 { if is_bc { 100 } else { 1 } } else { year };
                ((century - 1) * 100 + (year - 1) % 100 + 1, is_bc)
            }
        };
        let year = if is_negated { -year } else { year };
        let year = i32::try_from(year + i64::from(year < 0)).ok()?;
        let counted = |given: i64| u32::try_from(if given == 0 { 1 } else { given }).ok();
        let in_week = |week: i64| if week == 0 { 0 } else { (week - 1) * 7 + 1 };
        let date = if self.is_iso == Some(true) && (self.week != 0 || self.day_of_year != 0) {
            let by_week = in_week(self.week) + self.weekday.max(1) - 1;
            let day = if self.day_of_year == 0 { by_week } else { self.day_of_year };
            let first = NaiveDate::from_isoywd_opt(year, 1, Weekday::Mon)?;
            first.checked_add_days(Days::new(u64::try_from(day - 1).ok()?))?
        } else {
            let ordinal = if self.week == 0 { self.day_of_year } else { in_week(self.week) };
            let day = if self.week_of_month == 0 { self.day } else { in_week(self.week_of_month) };
            let (mut month, mut day) = (counted(self.month)?, counted(day)?);
            if ordinal != 0 {
                let date = NaiveDate::from_yo_opt(year, counted(ordinal)?)?;
                month = if month == 1 { date.month() } else { month };
                day = if day == 1 { date.day() } else { day };
            }
            NaiveDate::from_ymd_opt(year, month, day)?
        };
        Some(date.to_epoch_days().into())
    }
}

fn starts_with_digit(item: &Item) -> bool {
    match item {
        Item::Separator(character) | Item::Text(character) => character.is_ascii_digit(),
        Item::Keyword(Keyword { name, .. }) => {
            !name.starts_with(['A', 'B', 'P'])
                && !matches!(
                    *name,
                    "DAY" | "DY" | "MONTH" | "MON" | "RM" | "FX" | "OF" | "TZ" | "TZH"
                )
        }
    }
}

/// The year nearest to 2020 that ends in these digits.
fn near_2020(year: i64) -> i64 {
    year + match year {
        ..70 | 100..520 => 2000,
        70..100 => 1900,
        520..1000 => 1000,
        _ => 0,
    }
}

//! Where windows start and end.
//!
//! The windows of a shape are numbered by consecutive integers in order of time, so the windows
//! that hold an instant are a range of numbers, and so are those that a watermark has closed.
//! Times are microseconds since 1970 UTC. Bounds that would not fit saturate.

use std::fmt;

use arrow::datatypes::IntervalMonthDayNano as Interval;
use chrono_tz::Tz;
use freshet_types::{Error, Result, SqlState};

use super::calendar::{Calendar, DAY, Unit};
use super::length::{counted, duration, invalid, micros, units};

/// The most windows that one row may belong to, which is a hop's size over its slide.
pub const MAX_WINDOWS_PER_ROW: i64 = 10_000;

/// The windows of one `TUMBLE`, `HOP` or `CUMULATE`.
///
/// The instant `t` lies in the windows `first_open(t)..=last_started(t)`. That range is empty in
/// the gaps which a slide longer than the size leaves.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct WindowShape {
    /// From the start of a window to the start of the next, in units.
    slide: i64,
    /// From the start of a window to its end, in units.
    size: i64,
    /// The unit at which window 0 starts; less than the distance from one start to the next.
    offset: i64,
    /// Whether each start is shared by windows of one, two and more slides, up to the size.
    cumulative: bool,
    /// What the units are, if not microseconds.
    calendar: Option<Calendar>,
    /// Under a slide of one day, a day that the zone left out. It begins when the next does, so it
    /// is not counted, or two windows would have the same bound.
    skipped: Option<i64>,
}

impl WindowShape {
    /// Windows of `size` that start every `slide`, `offset` after 1970-01-01 in `zone` or UTC.
    pub fn new(
        slide: Interval,
        size: Interval,
        offset: Interval,
        zone: Option<Tz>,
    ) -> Result<Self> {
        let zone = zone.filter(|zone| ![Tz::UTC, Tz::Etc__UTC].contains(zone));
        let monthly = size.months != 0;
        let size = units("size", size, monthly, zone)?;
        let slide = units("slide", slide, monthly, zone)?;
        if size > slide.saturating_mul(MAX_WINDOWS_PER_ROW) {
            return Err(Error::new(
                SqlState::PROGRAM_LIMIT_EXCEEDED,
                format!("a row may belong to at most {MAX_WINDOWS_PER_ROW} windows"),
            )
            .with_hint("Use a longer slide or a shorter size. HOP takes the slide first."));
        }
        if offset.months != 0 && !monthly {
            return Err(invalid("only windows of whole months take an offset in months"));
        }
        let shift = micros("offset", offset)?;
        let (offset, calendar) = if monthly {
            (offset.months.into(), Some(Calendar { unit: Unit::Month, shift, zone }))
        } else if zone.is_some() {
            let calendar = Calendar { unit: Unit::Day, shift: shift.rem_euclid(DAY), zone };
            (shift.div_euclid(DAY), Some(calendar))
        } else {
            (shift, None)
        };
        let daily = calendar.as_ref().filter(|it| it.unit == Unit::Day && slide == 1);
        let (offset, skipped) = (offset.rem_euclid(slide), daily.and_then(Calendar::skipped_day));
        Ok(Self { slide, size, offset, cumulative: false, calendar, skipped })
    }

    /// Windows that start as those of `TUMBLE(size)` do, and end after each `step`.
    pub fn cumulate(
        step: Interval,
        size: Interval,
        offset: Interval,
        zone: Option<Tz>,
    ) -> Result<Self> {
        let Self { slide, skipped, .. } = Self::new(step, size, offset, zone)?;
        let whole = Self::new(size, size, offset, zone)?;
        if whole.size % slide != 0 {
            return Err(invalid("the size of CUMULATE must be a multiple of its step"));
        }
        Ok(Self { slide, cumulative: slide != whole.size, skipped, ..whole })
    }

    /// Whether several windows have the same start.
    pub fn is_cumulative(&self) -> bool {
        self.cumulative
    }

    /// Whether every instant lies in exactly one window.
    pub fn is_tumbling(&self) -> bool {
        self.slide == self.size
    }

    /// The time zone whose calendar the windows follow, unless that is UTC.
    pub fn zone(&self) -> Option<Tz> {
        self.calendar.as_ref()?.zone
    }

    /// The most windows that one instant lies in.
    pub fn windows_per_row(&self) -> i64 {
        (self.size - 1) / self.slide + 1
    }

    /// The first instant of window `n`.
    #[inline]
    pub fn start(&self, n: i64) -> i64 {
        if !self.cumulative {
            return self.edge(self.slides(n, self.offset), self.offset);
        }
        let slides = self.slides(n, self.first_end());
        self.edge(slides.saturating_sub(slides.rem_euclid(self.windows_per_row())), self.offset)
    }

    /// The first instant after window `n`.
    #[inline]
    pub fn end(&self, n: i64) -> i64 {
        self.edge(self.slides(n, self.first_end()), self.first_end())
    }

    /// The first window that ends after `t`.
    #[inline]
    pub fn first_open(&self, t: i64) -> i64 {
        self.number(self.last_edge(t, self.first_end()), self.first_end()).saturating_add(1)
    }

    /// The last window that starts at or before `t`.
    #[inline]
    pub fn last_started(&self, t: i64) -> i64 {
        let (slides, steps) = (self.last_edge(t, self.offset), self.windows_per_row());
        if !self.cumulative {
            return self.number(slides, self.offset);
        }
        self.number(slides.saturating_add(steps - 1 - slides.rem_euclid(steps)), self.first_end())
    }

    /// How many slides after `phase` the bound of window `n` lies.
    #[inline]
    fn slides(&self, n: i64, phase: i64) -> i64 {
        n.saturating_add(self.skipped.is_some_and(|day| n > day - phase).into())
    }

    /// The window whose bound lies so many `slides` after `phase`.
    #[inline]
    fn number(&self, slides: i64, phase: i64) -> i64 {
        slides - i64::from(self.skipped.is_some_and(|day| slides > day - phase))
    }

    /// The unit at which window 0 ends.
    #[inline]
    fn first_end(&self) -> i64 {
        self.offset + if self.cumulative { self.slide } else { self.size }
    }

    /// The instant at which unit `n * slide + phase` begins.
    #[inline]
    fn edge(&self, n: i64, phase: i64) -> i64 {
        let unit = saturate(i128::from(n) * i128::from(self.slide) + i128::from(phase));
        match &self.calendar {
            None => unit,
            Some(calendar) => saturate(calendar.start_of(unit)),
        }
    }

    /// The greatest `n` whose [`edge`](Self::edge) is at or before `t`.
    #[inline]
    fn last_edge(&self, t: i64, phase: i64) -> i64 {
        let unit = self.calendar.as_ref().map_or(t, |calendar| calendar.unit_at(t));
        match unit.checked_sub(phase) {
            Some(distance) => distance.div_euclid(self.slide),
            None => saturate((i128::from(unit) - i128::from(phase)).div_euclid(self.slide.into())),
        }
    }
}

#[inline]
fn saturate(value: i128) -> i64 {
    value.clamp(i64::MIN.into(), i64::MAX.into()) as i64
}

/// The kind and its arguments, such as `TUMBLE(1 minute)` or `HOP(1 day, 7 days, Europe/Berlin)`.
/// Equal shapes print alike however they were written.
impl fmt::Display for WindowShape {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let length = |units: i64| match self.calendar.as_ref().map(|calendar| calendar.unit) {
            None => duration(units),
            Some(Unit::Day) => counted(units, "day"),
            Some(Unit::Month) => counted(units, "month"),
        };
        if self.is_tumbling() {
            write!(f, "TUMBLE({}", length(self.size))?;
        } else {
            let name = if self.cumulative { "CUMULATE" } else { "HOP" };
            write!(f, "{name}({}, {}", length(self.slide), length(self.size))?;
        }
        match (self.offset, self.calendar.as_ref().map_or(0, |calendar| calendar.shift)) {
            (0, 0) => {}
            (offset, 0) => write!(f, ", offset {}", length(offset))?,
            (0, shift) => write!(f, ", offset {}", duration(shift))?,
            (offset, shift) => write!(f, ", offset {} {}", length(offset), duration(shift))?,
        }
        if let Some(zone) = self.zone() {
            write!(f, ", {zone}")?;
        }
        f.write_str(")")
    }
}

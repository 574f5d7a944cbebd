//! Window arithmetic against a naive search and against known dates.

use arrow::datatypes::IntervalMonthDayNano as Interval;
use chrono::{DateTime, Datelike, TimeZone};
use chrono_tz::Tz;
use freshet_sql::WindowShape;

const HOUR: i64 = 3_600_000_000;
const DAY: i64 = 24 * HOUR;

fn micros(count: i64) -> Interval {
    Interval::new(0, 0, count * 1000)
}

fn days(count: i32) -> Interval {
    Interval::new(0, count, 0)
}

fn months(count: i32) -> Interval {
    Interval::new(count, 0, 0)
}

fn tumble(size: Interval, offset: Interval, zone: Option<Tz>) -> WindowShape {
    WindowShape::new(size, size, offset, zone).unwrap()
}

fn windows(shape: &WindowShape, t: i64) -> Vec<(i64, i64)> {
    (shape.first_open(t)..=shape.last_started(t)).map(|n| (shape.start(n), shape.end(n))).collect()
}

fn instant(text: &str) -> i64 {
    DateTime::parse_from_rfc3339(text).unwrap().timestamp_micros()
}

#[test]
fn fixed_windows_match_a_naive_search() {
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..5000 {
        let (slide, size) = (random.i64(1..20), random.i64(1..50));
        let (offset, t) = (random.i64(-60..60), random.i64(-100..100));
        let shape = WindowShape::new(micros(slide), micros(size), micros(offset), None).unwrap();
        let all = (-300..300).map(|n| (n * slide + offset, n * slide + offset + size));
        let expected: Vec<_> = all.filter(|(start, end)| (*start..*end).contains(&t)).collect();
        assert_eq!(windows(&shape, t), expected, "{shape} at {t}");
        assert!(expected.len() as i64 <= shape.windows_per_row());
    }
}

/// The first quarter of an hour at which the clocks of `zone` have reached each day or month
/// around `t`, with the number of that day or month.
fn naive_boundaries(zone: Tz, monthly: bool, shift: i64, t: i64) -> Vec<(i64, i64)> {
    let unit_at = |t: i64| {
        let wall = zone.timestamp_micros(t).unwrap().naive_local().and_utc().timestamp_micros();
        let date = DateTime::from_timestamp_micros(wall - shift).unwrap();
        match monthly {
            true => i64::from(date.year() - 1970) * 12 + i64::from(date.month0()),
            false => (wall - shift).div_euclid(DAY),
        }
    };
    let reach = if monthly { 130 * DAY } else { 6 * DAY };
    let from = (t - reach).div_euclid(HOUR) * HOUR;
    let mut reached = unit_at(from);
    let mut boundaries = Vec::new();
    for at in (from..t + reach).step_by(HOUR as usize / 4) {
        while reached < unit_at(at) {
            reached += 1;
            boundaries.push((reached, at));
        }
    }
    boundaries
}

#[test]
fn calendar_windows_match_a_naive_search() {
    // Around changes of the clocks: at night, at midnight either way, by half an hour, by a day.
    let changes = [
        (Tz::Europe__Berlin, "2024-03-31T01:00:00Z"),
        (Tz::Europe__Berlin, "2024-10-27T01:00:00Z"),
        (Tz::America__Sao_Paulo, "2017-10-15T03:00:00Z"),
        (Tz::America__Havana, "2020-11-01T05:00:00Z"),
        (Tz::America__St_Johns, "2006-10-29T02:31:00Z"),
        (Tz::Australia__Lord_Howe, "2024-04-06T15:00:00Z"),
        (Tz::Pacific__Apia, "2011-12-30T10:00:00Z"),
        (Tz::America__New_York, "1965-10-31T06:00:00Z"),
        (Tz::UTC, "1900-03-01T00:00:00Z"),
    ];
    let mut random = fastrand::Rng::with_seed(2);
    for round in 0..900 {
        let (zone, change) = changes[round % changes.len()];
        let monthly = random.u8(..10) == 0;
        let unit = if monthly { months } else { days };
        let (slide, size, phase) = (random.i32(1..4), random.i32(1..4), random.i32(-2..3));
        let shift = if random.bool() { 0 } else { random.i64(-6..6) * HOUR / 2 };
        let offset = unit(phase).wrapping_add(micros(shift));
        let shape = WindowShape::new(unit(slide), unit(size), offset, Some(zone)).unwrap();
        let t = instant(change) + random.i64(-60..60) * HOUR / 2 - random.i64(0..2);

        let mut boundaries = naive_boundaries(zone, monthly, shift, t);
        if slide == 1 {
            boundaries.dedup_by_key(|(_, at)| *at);
        }
        let expected: Vec<_> = (boundaries.iter().zip(&boundaries[size as usize..]))
            .filter(|((unit, _), _)| (unit - i64::from(phase)) % i64::from(slide) == 0)
            .map(|((_, start), (_, end))| (*start, *end))
            .filter(|(start, end)| (*start..*end).contains(&t))
            .collect();
        assert_eq!(windows(&shape, t), expected, "{shape} at {t}");
    }
}

#[test]
fn no_two_windows_are_alike_around_a_skipped_day() {
    for (zone, change) in [
        (Tz::Pacific__Apia, "2011-12-30T10:00:00Z"),
        (Tz::Pacific__Kwajalein, "1993-08-21T12:00:00Z"),
    ] {
        let change = instant(change);
        let days_around = naive_boundaries(zone, false, 0, change);
        for (phase, t) in (0..3).flat_map(|phase| (-2..3).map(move |n| (phase, change + n * DAY))) {
            let shape = WindowShape::cumulate(days(1), days(3), days(phase), Some(zone)).unwrap();
            let periods = days_around.windows(4).filter(|it| (it[0].0 - i64::from(phase)) % 3 == 0);
            let mut expected: Vec<_> = periods
                .flat_map(|period| period[1..].iter().map(|end| (period[0].1, end.1)))
                .filter(|(start, end)| (*start..*end).contains(&t))
                .collect();
            expected.dedup();
            assert_eq!(windows(&shape, t), expected, "{shape} at {t}");
        }
    }
}

#[test]
fn days_have_23_and_25_hours_when_the_clocks_change() {
    let shape = tumble(days(1), Interval::ZERO, Some(Tz::Europe__Berlin));
    for (noon, midnight, hours) in [
        ("2024-03-31T12:00:00Z", "2024-03-31T00:00:00+01:00", 23),
        ("2024-10-27T12:00:00Z", "2024-10-27T00:00:00+02:00", 25),
    ] {
        let start = instant(midnight);
        assert_eq!(windows(&shape, instant(noon)), [(start, start + hours * HOUR)]);
    }
}

#[test]
fn extreme_times_saturate() {
    for shape in [
        tumble(micros(1), Interval::ZERO, None),
        tumble(days(3_000_000), days(-7), None),
        tumble(days(1), micros(-HOUR), Some(Tz::Pacific__Kiritimati)),
        tumble(months(1200), days(-3_000_000), Some(Tz::Europe__Berlin)),
    ] {
        for t in [i64::MIN, i64::MIN + 1, -1, 0, i64::MAX - 1] {
            let n = shape.last_started(t);
            assert!(shape.start(n) <= t && t < shape.end(n), "{shape} at {t}");
        }
        assert_eq!(shape.end(shape.first_open(i64::MAX)), i64::MAX);
        assert_eq!((shape.start(i64::MIN), shape.end(i64::MAX)), (i64::MIN, i64::MAX));
    }
}

#[test]
fn equal_shapes_are_equal_however_written() {
    let shape = tumble(days(1), micros(-HOUR), Some(Tz::UTC));
    assert_eq!(shape, tumble(micros(DAY), micros(23 * HOUR), None));
    assert_eq!(shape.to_string(), "TUMBLE(1 day, offset 23 hours)");
    let hop = WindowShape::new(months(1), months(3), Interval::ZERO, Some(Tz::Asia__Tokyo));
    assert_eq!(hop.unwrap().to_string(), "HOP(1 month, 3 months, Asia/Tokyo)");
}

#[test]
fn senseless_shapes_are_refused() {
    let berlin = Some(Tz::Europe__Berlin);
    for (slide, size, offset, zone, state) in [
        (days(1), days(0), days(0), None, "22023"),
        (days(-1), days(1), days(0), None, "22023"),
        (months(-1), months(-1), days(0), None, "22023"),
        (days(i32::MAX), days(i32::MAX), days(0), None, "22023"),
        (days(1), days(1), months(1), None, "22023"),
        (days(1), months(1), days(0), None, "0A000"),
        (micros(HOUR), micros(HOUR), days(0), berlin, "0A000"),
        (micros(1), micros(10_001), days(0), None, "54000"),
    ] {
        let error = WindowShape::new(slide, size, offset, zone).unwrap_err();
        assert_eq!(error.state().code(), state, "{error}");
    }
}

//! Intervals as in ISO 8601: `P1Y2M3DT4H5M6S`, `P0001-02-03T04:05:06` or `P00010203T040506`.

use super::Problem;
use super::sum::{Quantity, Sum, Unit};
use crate::text::scan::Scanner;

/// The date or the time of an interval.
struct Half {
    designators: &'static [(u8, Unit)],
    /// The units of the forms without designators, in order.
    positions: [Unit; 3],
    separator: u8,
    /// The number of digits of the form without separators.
    packed_digits: usize,
}

const DATE: Half = Half {
    designators: &[(b'Y', Unit::Year), (b'M', Unit::Month), (b'W', Unit::Week), (b'D', Unit::Day)],
    positions: [Unit::Year, Unit::Month, Unit::Day],
    separator: b'-',
    packed_digits: 8,
};

const TIME: Half = Half {
    designators: &[(b'H', Unit::Hour), (b'M', Unit::Minute), (b'S', Unit::Second)],
    positions: [Unit::Hour, Unit::Minute, Unit::Second],
    separator: b':',
    packed_digits: 6,
};

/// Reads what follows the `P`.
pub(super) fn read(mut scanner: Scanner) -> Result<Sum, Problem> {
    if scanner.is_done() {
        return Err(Problem::Syntax);
    }
    let mut sum = Sum::default();
    DATE.read(scanner.take_while(|byte| byte != b'T'), &mut sum)?;
    scanner.take();
    TIME.read(scanner.0, &mut sum)?;
    Ok(sum)
}

impl Half {
    fn read(&self, text: &[u8], sum: &mut Sum) -> Result<(), Problem> {
        let (mut scanner, unsigned) = (Scanner(text), text.strip_prefix(b"-").unwrap_or(text));
        if text.last().is_none_or(u8::is_ascii_alphabetic) {
            while !scanner.is_done() {
                let (quantity, letter) = (take_signed(&mut scanner)?, scanner.take());
                let unit = self.designators.iter().find(|(known, _)| Some(*known) == letter);
                sum.add(quantity, unit.ok_or(Problem::Syntax)?.1);
            }
        } else if unsigned.len() == self.packed_digits && unsigned.iter().all(u8::is_ascii_digit) {
            let packed = take_signed(&mut scanner)?.whole;
            let counts = [packed / 10_000, packed / 100 % 100, packed % 100];
            counts
                .into_iter()
                .zip(self.positions)
                .for_each(|(count, unit)| sum.add(count.into(), unit));
        } else {
            for (index, unit) in self.positions.into_iter().enumerate() {
                if index == 0 || scanner.eat(self.separator) {
                    sum.add(take_signed(&mut scanner)?, unit);
                }
            }
        }
        if scanner.is_done() { Ok(()) } else { Err(Problem::Syntax) }
    }
}

fn take_signed(scanner: &mut Scanner) -> Result<Quantity, Problem> {
    let negative = scanner.eat(b'-');
    Ok(Quantity::take(scanner)?.negated_if(negative))
}

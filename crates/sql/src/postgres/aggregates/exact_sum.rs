//! A whole number of any size that is quick to add to.

/// A sum in base 2^32, of which only the digits in use are kept.
#[derive(Debug, Default)]
pub struct ExactSum {
    /// The position of `digits[0]`.
    pub lowest: usize,
    /// Wide enough to put off carrying until the sum is saved or read.
    pub digits: Vec<i128>,
}

impl ExactSum {
    /// The bits of one digit.
    pub const DIGIT_BITS: u32 = 32;

    /// The magnitude of a finite double: this whole number, shifted left by so many bits, times
    /// 2^-1074.
    #[inline]
    pub fn parts_of(value: f64) -> (u64, u32) {
        let (exponent, fraction) = (value.abs().to_bits() >> 52, value.to_bits() & ((1 << 52) - 1));
        (
            if exponent == 0 { fraction } else { fraction | 1 << 52 },
            exponent.saturating_sub(1) as u32,
        )
    }

    /// Adds `magnitude << shift`, `weight` times.
    #[inline]
    pub fn add(&mut self, mut magnitude: u128, shift: u32, weight: i64) {
        let mut position = (shift / Self::DIGIT_BITS) as usize;
        while magnitude != 0 {
            let part = i128::from(magnitude as u32) << (shift % Self::DIGIT_BITS);
            *self.digit(position) += part * i128::from(weight);
            (magnitude, position) = (magnitude >> Self::DIGIT_BITS, position + 1);
        }
    }

    /// The digit at `position`.
    #[inline]
    pub fn digit(&mut self, position: usize) -> &mut i128 {
        if self.digits.is_empty() {
            self.lowest = position;
        } else if position < self.lowest {
            self.digits.splice(..0, std::iter::repeat_n(0, self.lowest - position));
            self.lowest = position;
        }
        let index = position - self.lowest;
        if index >= self.digits.len() {
            self.digits.resize(index + 1, 0);
        }
        &mut self.digits[index]
    }

    /// Carries, so that equal sums have equal digits, from -2^31 up, with no zero at either end.
    pub fn normalize(&mut self) {
        let (mut carry, mut index) = (0, 0);
        while index < self.digits.len() || carry != 0 {
            let digit = self.digit(self.lowest + index);
            let value = *digit + carry;
            *digit = i128::from(value as i32);
            carry = (value - *digit) >> Self::DIGIT_BITS;
            index += 1;
        }
        while self.digits.pop_if(|digit| *digit == 0).is_some() {}
        let zeros = self.digits.iter().take_while(|&&digit| digit == 0).count();
        self.digits.drain(..zeros);
        self.lowest = if self.digits.is_empty() { 0 } else { self.lowest + zeros };
    }
}

//! The operators that follow time without fixed windows, as data.

use super::{Scalar, Timeline};

/// Appends the bounds of the session that each row is in, and changes them as it grows.
#[derive(Clone, Debug)]
pub struct Sessions {
    /// Names its state among that of the view's operators.
    pub id: u16,
    /// The column that holds a row's time.
    pub time: usize,
    /// The microseconds after its last row at which a session ends.
    pub gap: i64,
    /// The columns whose values each have sessions of their own.
    pub keys: Vec<usize>,
    /// The watermark of `window_end`, if there is one.
    pub closing: Option<Timeline>,
}

/// A comparison with `now()`. Each row passes either until some instant, or from then on.
#[derive(Clone, Debug)]
pub struct Aging {
    /// Names its state among that of the view's operators.
    pub id: u16,
    /// The time that is compared.
    pub time: Scalar,
    /// The microseconds from that time to the instant.
    pub after: i64,
    /// Whether a row passes until the instant.
    pub expires: bool,
    /// The clock.
    pub now: Timeline,
    /// The condition's SQL, for `EXPLAIN`.
    pub text: String,
}

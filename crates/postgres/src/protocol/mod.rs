//! Messages as bytes: framing and decoding on the way in, encoding on the way out.

mod decode;
mod inbox;
mod outbox;
mod values;

pub use decode::{Frame, Opening, Request};
pub use inbox::Inbox;
pub use outbox::Outbox;
pub use values::{Formats, parameter};

//! Messages as bytes: framing and decoding on the way in, encoding on the way out.

mod decode;
mod inbox;
mod outbox;
mod values;

use tokio::io::{AsyncRead, AsyncWrite};

pub use decode::{Frame, Opening, Request, sasl_start};
pub use inbox::Inbox;
pub use outbox::{Described, Outbox};
pub use values::{Formats, column_types, parameter};

/// The receiving half of a socket, plain or encrypted.
pub type ReadHalf = Box<dyn AsyncRead + Send + Sync + Unpin>;

/// The sending half of a socket, plain or encrypted.
pub type WriteHalf = Box<dyn AsyncWrite + Send + Sync + Unpin>;

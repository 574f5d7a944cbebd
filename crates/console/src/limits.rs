//! What a client can make the server hold, and for how long.
//!
//! How long it may stall, in a handshake, a header, a body or in reading, is the policy's
//! `login_timeout`.

use std::time::Duration;

/// Open connections. Any more wait in the kernel's backlog.
pub const MAX_CONNECTIONS: usize = 200;

/// Size of a request's line and headers.
pub const MAX_HEADER_BYTES: usize = 32 << 10;

/// What a connection buffers in either direction.
pub const BUFFER_BYTES: usize = 128 << 10;

/// Size of a body of rows, as it is sent and again once it is decompressed.
pub const MAX_INGEST_BYTES: usize = 64 << 20;

/// Size of a body with a script from the console.
pub const MAX_SCRIPT_BYTES: usize = 1 << 20;

/// How long a whole body may take.
pub const BODY_TIMEOUT: Duration = Duration::from_secs(600);

/// Size of an idempotency key.
pub const MAX_KEY_BYTES: usize = 255;

/// The rows of one result that the console gets unless it asks, and the most that it can ask for.
pub const USUAL_ROWS: u64 = 1_000;
pub const MAX_ROWS: u64 = 100_000;

/// How long a health check waits for the commit loop.
pub const HEALTH_TIMEOUT: Duration = Duration::from_secs(10);

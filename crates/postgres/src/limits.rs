//! What a client can make the server hold, and for how long.

use std::time::Duration;

/// Sockets beyond the limit on sessions that may be starting up, so that a full server still hears
/// cancel requests and can say that it is full. Any more wait in the kernel's backlog.
pub const MAX_STARTING: usize = 64;

/// Size of a message before the client is authenticated.
pub const MAX_STARTUP_BYTES: usize = 10_000;

/// Size of any later message. CopyData is exempt, since it is never held whole.
pub const MAX_MESSAGE_BYTES: usize = 128 << 20;

/// Named prepared statements of one session.
pub const MAX_STATEMENTS: usize = 10_000;

/// Named portals of one transaction. Each may pin a snapshot and a running query.
pub const MAX_PORTALS: usize = 1_000;

/// Columns of a result, as in PostgreSQL.
pub const MAX_COLUMNS: usize = 1_664;

/// How long a statement may keep waiting once its client has hung up. Not zero, because a client
/// may close its sending half and still read the answers.
pub const HANGUP_GRACE: Duration = Duration::from_secs(1);

/// How long a client gets to take the error that ends its connection.
pub const FAREWELL_TIMEOUT: Duration = Duration::from_secs(1);

/// How long a stopping server waits for commits in flight to be acknowledged.
pub const SHUTDOWN_TIMEOUT: Duration = Duration::from_secs(10);

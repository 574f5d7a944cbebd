//! Internal to Freshet: the PostgreSQL wire protocol.

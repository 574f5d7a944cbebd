//! `pg_catalog` and `information_schema`.

pub(super) mod cast;

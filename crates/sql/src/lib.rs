//! Internal to Freshet: the SQL dialect, PostgreSQL semantics and view planning.

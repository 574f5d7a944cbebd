//! Freshet's source trait, record formats and built-in sources.

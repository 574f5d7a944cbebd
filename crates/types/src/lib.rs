//! Internal to Freshet: SQL types, their encodings, changes and errors.

//! Freshet as a library: a stream database with continuous SQL views.

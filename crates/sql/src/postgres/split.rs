//! The names of the columns of functions in `FROM`.

/// What the function `name` calls its column in `FROM`, if it has a name of its own for it.
pub(crate) fn column_name(name: &str) -> Option<&'static str> {
    name.contains("_array_elements").then_some("value")
}

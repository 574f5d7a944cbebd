//! Internal to Freshet: the incremental operators that maintain views.

//! Freshet over HTTP: the web console, metrics and ingest. Internal to Freshet.

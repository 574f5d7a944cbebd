//! Internal to Freshet: commits, snapshots, keyed state and chunk logs in RocksDB.

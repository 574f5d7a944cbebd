//! Where the servers and clients that `make tools` installs are, and ports for them.

use std::net::TcpListener;
use std::path::{Path, PathBuf};

/// The folder that holds them.
pub fn tools_folder() -> PathBuf {
    std::env::var_os("FRESHET_TOOLS").map(PathBuf::from).unwrap_or_else(|| {
        Path::new(&std::env::var_os("HOME").expect("HOME is set")).join(".cache/freshet/tools")
    })
}

/// The installed file at `path`, such as `python/bin/python`.
pub fn tool(path: &str) -> PathBuf {
    let file = tools_folder().join(path);
    assert!(file.exists(), "{} is missing: run `make tools`", file.display());
    file
}

/// A loopback port that was free a moment ago.
pub fn free_port() -> u16 {
    TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port()
}

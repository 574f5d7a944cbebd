//! `freshet demo`: the ad-click example, live, with a word on what to try.

use std::io::{Write, stdout};
use std::net::SocketAddr;

use tracing::info;

use crate::arguments::{Demo, password};
use crate::failure::Failure;
use crate::script::Script;
use crate::{init, run, serve, stop};

const EXAMPLE: &str = include_str!("../../../sql/demo.sql");

/// Runs the command.
pub async fn demo(arguments: Demo) -> Result<(), Failure> {
    let password = password()?;
    let password = password.as_deref();
    let server = arguments.network.bind(password).await?;
    let stop = stop::on_signal()?;
    let directory = run::temporary_directory()?;
    let script = Script::new("sql/demo.sql", EXAMPLE.into())?;
    let config = arguments.resources.config(directory.path());
    let database = init::open_with(&script, config, password, directory.path(), &stop).await?;
    info!("listening on {}", server.address());
    // The server is of use even if nobody reads this.
    let _ = stdout().write_all(invitation(server.address(), password.is_some()).as_bytes());
    serve::until_stopped(server, database, stop).await
}

fn invitation(address: SocketAddr, has_password: bool) -> String {
    let (host, port) = (address.ip(), address.port());
    let user = if has_password { " -U freshet" } else { "" };
    format!(
        "
Generated ad clicks are flowing in, and are billed by the minute. In another terminal:

    psql -h {host} -p {port}{user}

Then try:

    SELECT * FROM billing ORDER BY window_start DESC, cost DESC LIMIT 5;
    COPY (SUBSCRIBE totals) TO STDOUT;      -- follows changes until Ctrl-C

Two bots are still being billed. Find them, block one, and see its count stand still:

    SELECT * FROM clickers ORDER BY clicks DESC LIMIT 5;
    INSERT INTO blacklist (name) VALUES ('bot4');

Ctrl-C stops the demo and deletes its data.
"
    )
}

//! `freshet demo`: the ad-click example, live, with a word on what to try.

mod tally;

use std::io::{Write, stdout};

use crate::arguments::Demo;
use crate::failure::Failure;
use crate::network::{Servers, password};
use crate::script::Script;
use crate::{init, run, serve, stop};

const EXAMPLE: &str = include_str!("../../../../sql/demo.sql");

/// Runs the command.
pub async fn demo(arguments: Demo) -> Result<(), Failure> {
    let password = password()?;
    let password = password.as_deref();
    let servers = arguments.network.bind(password).await?;
    let stop = stop::on_signal()?;
    let directory = run::temporary_directory()?;
    let script = Script::new("sql/demo.sql", EXAMPLE.into())?;
    let config = arguments.resources.config(directory.path());
    let database = init::open_with(&script, config, password, directory.path(), &stop).await?;
    servers.announce();
    // The server is of use even if nobody reads this.
    let _ = stdout().write_all(invitation(&servers, password.is_some()).as_bytes());
    tokio::spawn(stop.clone().run_until_cancelled_owned(tally::follow(database.clone())));
    serve::until_stopped(servers, database, stop).await
}

fn invitation(servers: &Servers, has_password: bool) -> String {
    let (host, port) = (servers.address().ip(), servers.address().port());
    let user = if has_password { " -U freshet" } else { "" };
    let console = servers.console().map(|url| format!("\n    Console:  {url}")).unwrap_or_default();
    format!(
        "
Generated ad clicks are flowing in. The blacklist catches some of them.
{console}
    SQL:      psql -h {host} -p {port}{user}

Two bots are still being billed. Block one, and look at the bill:

    INSERT INTO blacklist (name) VALUES ('bot4');
    SELECT * FROM billing ORDER BY window_start DESC, cost DESC LIMIT 5;
    COPY (SUBSCRIBE traffic) TO STDOUT;      -- follows changes until Ctrl-C

Ctrl-C stops the demo and deletes its data.

"
    )
}

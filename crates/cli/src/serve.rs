//! `freshet serve`: claim the ports, open the database, run `--init`, serve until told to stop.
//!
//! The ports come first, so a server that cannot listen leaves no data directory behind.

use freshet_engine::Database;
use tokio_util::sync::CancellationToken;
use tracing::info;

use crate::arguments::Serve;
use crate::failure::Failure;
use crate::network::{Servers, password};
use crate::script::Script;
use crate::{init, stop};

/// Runs the command.
pub async fn serve(arguments: Serve) -> Result<(), Failure> {
    let password = password()?;
    let password = password.as_deref();
    let servers = arguments.network.bind(password).await?;
    let script = arguments.init.as_deref().map(Script::load).transpose()?;
    let stop = stop::on_signal()?;
    let config = arguments.resources.config(&arguments.data);
    let megabytes = config.memory_budget() >> 20;
    let database = match &script {
        Some(script) => init::open_with(script, config, password, &arguments.data, &stop).await?,
        None => init::open_without(config, password).await?,
    };
    info!("Freshet {} opened {}", env!("CARGO_PKG_VERSION"), arguments.data.display());
    info!("the memory budget is {megabytes} MB");
    servers.announce();
    until_stopped(servers, database, stop).await
}

/// Serves clients until `stop`, then closes the database.
pub async fn until_stopped(
    Servers { sql, http }: Servers,
    database: Database,
    stop: CancellationToken,
) -> Result<(), Failure> {
    let http = async {
        if let Some(http) = http {
            http.serve(database.clone(), stop.clone()).await;
        }
    };
    tokio::join!(sql.serve(database.clone(), stop.clone()), http);
    info!("stopping");
    database.shutdown().await;
    info!("stopped");
    Ok(())
}

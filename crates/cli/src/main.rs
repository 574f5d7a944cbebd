//! The `freshet` command.
//!
//! `arguments` says what was asked for; `serve`, `run`, `demo` and `backups` do it. `script` reads
//! and runs the SQL files of `run` and `--init`. Results go to standard output, all else to
//! standard error.

mod allocator;
mod arguments;
mod backups;
mod demo;
mod failure;
mod init;
mod run;
mod script;
mod serve;
mod stop;
mod table;

use std::io::{IsTerminal, Write, stderr};
use std::num::NonZeroUsize;
use std::path::Path;
use std::process::ExitCode;
use std::thread;

use clap::Parser;
use freshet_engine::STACK_BYTES;
use tracing::Level;

use crate::arguments::{Arguments, Command, Resources};
use crate::failure::Failure;

fn main() -> ExitCode {
    let command = Arguments::parse().command;
    // Parsing and planning recurse, and the main thread's stack is too small for their limits.
    let started = thread::Builder::new().stack_size(STACK_BYTES).spawn(|| dispatch(command));
    let failure = match started.map(|thread| thread.join()) {
        Ok(Ok(Ok(()))) => return ExitCode::SUCCESS,
        Ok(Ok(Err(failure))) => failure,
        Ok(Err(panic)) => std::panic::resume_unwind(panic),
        Err(cause) => Failure::new(format!("cannot start a thread: {cause}")),
    };
    let _ = writeln!(stderr(), "freshet: {failure}");
    failure.exit_code()
}

fn dispatch(command: Command) -> Result<(), Failure> {
    match command {
        Command::Serve(serve) => launch(Level::INFO, serve.resources, serve::serve(serve)),
        Command::Run(run) => launch(Level::WARN, run.resources, run::run(run)),
        Command::Demo(demo) => launch(Level::INFO, demo.resources, demo::demo(demo)),
        Command::Backups(list) => launch(Level::WARN, Resources::default(), backups::list(list)),
        Command::Restore(it) => launch(Level::WARN, Resources::default(), backups::restore(it)),
    }
}

/// Sets up the log and the threads, and runs `command` to its end.
fn launch(
    log: Level,
    resources: Resources,
    command: impl Future<Output = Result<(), Failure>>,
) -> Result<(), Failure> {
    tracing_subscriber::fmt()
        .with_writer(stderr)
        .with_ansi(stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none())
        .with_target(false)
        .with_max_level(log)
        // Complaining about a closed standard error, on standard error, would panic.
        .log_internal_errors(false)
        .init();

    allocator::watch(resources.config(Path::new("")).memory_budget());

    let cores = thread::available_parallelism().unwrap_or(NonZeroUsize::MIN);
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(resources.workers.map_or(cores, |workers| workers.min(cores)).get())
        .thread_name("freshet-client")
        .thread_stack_size(STACK_BYTES)
        .enable_all()
        .build()
        .map_err(|cause| Failure::new(format!("cannot start threads: {cause}")))?;
    let result = runtime.block_on(command);
    // The database is closed by now. Waiting could only be for a read of standard input.
    runtime.shutdown_background();
    result
}

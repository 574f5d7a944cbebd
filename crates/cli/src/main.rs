//! The `freshet` command.
//!
//! `arguments` says what was asked for; `serve`, `run`, `demo` and `backups` do it. `script` reads
//! and runs the SQL files of `run` and `--init`. Results go to standard output through `print`,
//! and all else to standard error through `logging` and `terminal`. `network` claims the ports,
//! `stop` hears signals, and `allocator` keeps the process near its memory budget.

mod allocator;
mod arguments;
mod ask;
mod backups;
mod demo;
mod failure;
mod init;
mod logging;
mod network;
mod print;
mod run;
mod script;
mod serve;
mod stop;
mod terminal;

use std::io::{Write, stdout};
use std::num::NonZeroUsize;
use std::path::Path;
use std::process::ExitCode;
use std::thread;

use clap::{CommandFactory, Parser};
use clap_complete::Shell;
use freshet_engine::STACK_BYTES;
use tracing::Level;

use crate::arguments::{Arguments, Command, Resources};
use crate::failure::Failure;

fn main() -> ExitCode {
    let Arguments { command, log_format } = Arguments::parse();
    let is_server = matches!(command, Command::Serve(_) | Command::Demo(_));
    logging::start(log_format, if is_server { Level::INFO } else { Level::WARN });
    // Parsing and planning recurse, and the main thread's stack is too small for their limits.
    let started = thread::Builder::new().stack_size(STACK_BYTES).spawn(|| dispatch(command));
    let failure = match started.map(|thread| thread.join()) {
        Ok(Ok(Ok(()))) => return ExitCode::SUCCESS,
        Ok(Ok(Err(failure))) => failure,
        Ok(Err(panic)) => std::panic::resume_unwind(panic),
        Err(cause) => Failure::new(format!("cannot start a thread: {cause}")),
    };
    logging::failure(&failure);
    failure.exit_code()
}

fn dispatch(command: Command) -> Result<(), Failure> {
    match command {
        Command::Serve(serve) => launch(serve.resources, serve::serve(serve)),
        Command::Run(run) => launch(run.resources, run::run(run)),
        Command::Demo(demo) => launch(demo.resources, demo::demo(demo)),
        Command::Backups(list) => launch(Resources::default(), backups::list(list)),
        Command::Restore(restore) => launch(Resources::default(), backups::restore(restore)),
        Command::Completions { shell } => print_completions(shell),
    }
}

fn print_completions(shell: Shell) -> Result<(), Failure> {
    // Given standard output itself, the generator would panic if that were closed.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Arguments::command(), "freshet", &mut script);
    stdout().write_all(&script).map_err(|cause| Failure::new(format!("cannot print: {cause}")))
}

/// Sets up the threads, and runs `command` to its end.
fn launch(
    resources: Resources,
    command: impl Future<Output = Result<(), Failure>>,
) -> Result<(), Failure> {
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

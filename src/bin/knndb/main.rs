//! The `knndb` command line, built on the public library alone.
//!
//! `commands/` has a file a command, and `formats/` reads and writes users' files.

mod commands;
mod failure;
mod formats;
mod input;
mod interrupt;
mod progress;
mod settings;
mod staging;
mod terminal;

use std::process::ExitCode;

use clap::Parser;

use failure::Failure;
use terminal::note;

/// An embedded, crash-safe vector database that keeps a k-nearest-neighbour graph current on disk.
#[derive(Parser)]
#[command(name = "knndb", version, after_help = EXIT_CODES)]
struct Cli {
    #[command(subcommand)]
    command: commands::Command,
    #[command(flatten)]
    settings: settings::Settings,
}

const EXIT_CODES: &str =
    "Exit codes: 0 done, 1 could not be done, 2 bad usage or input, 3 damaged database or snapshot.";

fn main() -> ExitCode {
    let cli = Cli::parse();
    match cli.command.run(&cli.settings) {
        Ok(()) => ExitCode::SUCCESS,
        Err(_) if interrupt::has_come() => {
            note("interrupted; what was under way has been undone");
            interrupt::pass_on();
            ExitCode::FAILURE
        }
        Err(failure) => report(failure),
    }
}

fn report(failure: Failure) -> ExitCode {
    let (code, message) = match failure {
        Failure::OutputClosed => return ExitCode::SUCCESS,
        Failure::Unable(message) => (1, message),
        Failure::Usage(message) => (2, message),
        Failure::Damaged(message) => (3, message),
    };
    note(format_args!("error: {message}"));
    ExitCode::from(code)
}

//! The `reprove` command.

use std::{env, process::ExitCode};

fn main() -> ExitCode {
    ExitCode::from(harness::cli::main(env::args_os().collect(), None))
}

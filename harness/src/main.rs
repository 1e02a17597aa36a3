//! The `reprove` command.
//!
//! `cli` and `experiment` are modules of the binary, and use only the library's public API.

mod cli;
mod experiment;

fn main() -> std::process::ExitCode {
    cli::main()
}

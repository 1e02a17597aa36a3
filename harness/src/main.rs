//! The `reprove` command.
//!
//! `cli` and `experiment` are modules of the binary, so the compiler holds them to the library's public API.

mod cli;
mod experiment;

fn main() -> std::process::ExitCode {
    cli::main()
}

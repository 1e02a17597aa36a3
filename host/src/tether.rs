//! A child process that cannot outlive this one.

use std::{
    ffi::OsStr,
    io,
    os::unix::process::CommandExt,
    process::{Child, ChildStderr, ChildStdout, Command, Stdio},
};

use rustix::process::{Pid, Signal, kill_process_group};

/// A shell script that starts its arguments as a program, and ends the program once the script's stdin closes.
///
/// The kernel closes that pipe however this process ends, so not even SIGKILL leaves the program behind. The shell is
/// given a process group of its own, which is what `kill 0` ends.
const SCRIPT: &str = r#""$@" & exec >/dev/null 2>&1; trap '' TERM; read -r _; kill 0; wait"#;

/// A running program that cannot outlive this process. Dropping the value sends the program SIGTERM, and waits until
/// the program has gone.
#[derive(Debug)]
pub struct Tethered(Child);

impl Tethered {
    /// Starts `program` once `configure` has given it its arguments, environment, stdout and stderr.
    ///
    /// # Errors
    /// If there is no `/bin/sh`. A program that cannot be found says so on its stderr.
    pub fn spawn(program: impl AsRef<OsStr>, configure: impl FnOnce(&mut Command) -> &mut Command) -> io::Result<Self> {
        let mut command = Command::new("/bin/sh");
        configure(command.args(["-c", SCRIPT, "sh"]).arg(program))
            .stdin(Stdio::piped())
            .process_group(0)
            .spawn()
            .map(Self)
    }

    /// Starts a process group for other processes to join. The whole group is killed when the returned value is
    /// dropped, or when this process ends.
    pub fn group() -> io::Result<Self> {
        let mut command = Command::new("/bin/sh");
        command.args(["-c", "read -r _; kill -KILL 0"]).stdout(Stdio::null()).stderr(Stdio::null());
        command.stdin(Stdio::piped()).process_group(0).spawn().map(Self)
    }

    /// The id of the program's process group.
    pub fn id(&self) -> i32 {
        Pid::from_child(&self.0).as_raw_nonzero().get()
    }

    /// Hands over the program's stdout and stderr, if both are pipes.
    pub fn take_output(&mut self) -> Option<(ChildStdout, ChildStderr)> {
        self.0.stdout.take().zip(self.0.stderr.take())
    }

    /// Ends the program's process group with SIGKILL, as a crash would.
    ///
    /// # Errors
    /// If the signal cannot be sent.
    pub fn kill(self) -> io::Result<()> {
        Ok(kill_process_group(Pid::from_child(&self.0), Signal::KILL)?)
    }
}

impl Drop for Tethered {
    fn drop(&mut self) {
        // `wait` first closes stdin, which makes the shell end its group. If `wait` fails, the shell is gone already.
        let _ = self.0.wait();
    }
}

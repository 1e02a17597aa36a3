//! Runs a program on some input, within limits, and leaves nothing of it behind.

use std::{
    io,
    process::{ExitStatus, Stdio},
    time::Duration,
};

use rustix::process::{Pid, Signal, kill_process_group};
use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWriteExt},
    process::Command,
};

use crate::{key, recorder::MAX_ARTIFACT_BYTES, redact};

/// A program that ran to its end.
pub(crate) struct Finished {
    pub(crate) status: ExitStatus,
    pub(crate) stdout: Vec<u8>,
    /// The start of its stderr, on one line.
    pub(crate) complaint: String,
}

/// What becomes of a program's stderr.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Stderr {
    /// It goes to this process's own.
    Shown,
    /// Its start is kept as the complaint.
    Quoted,
}

/// Why a program did not run to its end.
#[derive(Debug, thiserror::Error)]
pub(crate) enum ProcessError {
    #[error("cannot run it: {0}")]
    Io(#[from] io::Error),
    #[error("it did not finish in {}", humantime::format_duration(*.0))]
    TimedOut(Duration),
    #[error("it wrote more than {} MiB", MAX_ARTIFACT_BYTES >> 20)]
    TooMuchOutput,
}

/// Ends a process group when dropped, so that a program's own children go with it.
struct Group(Option<Pid>);

impl Drop for Group {
    fn drop(&mut self) {
        if let Some(group) = self.0 {
            let _ = kill_process_group(group, Signal::KILL);
        }
    }
}

/// Runs `command` with `input` on its stdin, and without Reprove's keys in its environment.
pub(crate) async fn run(
    mut command: Command,
    input: &[u8],
    deadline: Duration,
    stderr: Stderr,
) -> Result<Finished, ProcessError> {
    for variable in key::SECRET_VARIABLES {
        command.env_remove(variable);
    }
    let stderr = if stderr == Stderr::Shown { Stdio::inherit() } else { Stdio::piped() };
    command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(stderr).process_group(0).kill_on_drop(true);
    let mut child = command.spawn()?;
    let mut group = Group(child.id().and_then(|id| Pid::from_raw(id.try_into().ok()?)));
    let (stdin, stdout, stderr) = (child.stdin.take(), child.stdout.take(), child.stderr.take());

    let feed = async {
        if let Some(mut stdin) = stdin {
            // A program is free to end without reading its input.
            let _ = stdin.write_all(input).await;
        }
        Ok(())
    };
    let collect = async {
        let bytes = read_up_to(stdout, MAX_ARTIFACT_BYTES as u64 + 1).await?;
        if bytes.len() > MAX_ARTIFACT_BYTES { Err(ProcessError::TooMuchOutput) } else { Ok(bytes) }
    };
    let listen = async {
        let Some(mut stderr) = stderr else { return Ok(Vec::new()) };
        let start = read_up_to(Some(&mut stderr), 4096).await?;
        tokio::io::copy(&mut stderr, &mut tokio::io::sink()).await?;
        Ok(start)
    };
    let finish = async {
        let ((), stdout, stderr) = tokio::try_join!(feed, collect, listen)?;
        Ok(Finished {
            status: child.wait().await?,
            stdout,
            complaint: redact::excerpt(&String::from_utf8_lossy(&stderr)),
        })
    };
    let finished = tokio::time::timeout(deadline, finish).await.unwrap_or(Err(ProcessError::TimedOut(deadline)));
    if finished.is_ok() {
        // The leader is reaped, so its id may soon be another's.
        group.0 = None;
    }
    finished
}

async fn read_up_to(pipe: Option<impl AsyncRead + Unpin>, most: u64) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    if let Some(pipe) = pipe {
        pipe.take(most).read_to_end(&mut bytes).await?;
    }
    Ok(bytes)
}

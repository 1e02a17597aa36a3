//! Runs a program on some input, within limits, and leaves nothing of it behind.

use std::{
    io,
    process::{ExitStatus, Stdio},
    time::{Duration, Instant},
};

use reprove_protocol::MAX_ARTIFACT_BYTES;
use rustix::process::{Pid, Signal, kill_process};
use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWriteExt},
    process::{Child, Command},
};

use crate::{key, redact, tether::Tethered};

/// How long a program in the foreground gets to clean up.
const GRACE: Duration = Duration::from_secs(2);

/// A program that ran to its end.
pub(crate) struct Finished {
    pub(crate) status: ExitStatus,
    pub(crate) stdout: Vec<u8>,
    /// The start of its stderr on one line, unless that went to the terminal.
    pub(crate) complaint: String,
}

/// How a program stands to the user's terminal.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Placement {
    /// As if the user had run it: it has the terminal, its stderr and its signals. With a deadline it has a process
    /// group of its own, as under `timeout`, so that its children end with it.
    Foreground,
    /// In a process group of its own, which ends with the run or with this process.
    Contained,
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

/// A child that is stopped when it is dropped: asked first if it is in the foreground, and then killed.
struct Running {
    child: Child,
    group: Option<Tethered>,
    placement: Placement,
}

impl Drop for Running {
    fn drop(&mut self) {
        let id = self.child.id().and_then(|id| Pid::from_raw(id.try_into().ok()?));
        if let Some(id) = id.filter(|_| self.placement == Placement::Foreground) {
            let (asked, _) = (Instant::now(), kill_process(id, Signal::TERM));
            while asked.elapsed() < GRACE && matches!(self.child.try_wait(), Ok(None)) {
                std::thread::sleep(Duration::from_millis(5));
            }
        }
        let _ = self.group.take().map(Tethered::kill);
    }
}

/// Runs `command` with `input` on its stdin, and without Reprove's keys in its environment.
pub(crate) async fn run(
    mut command: Command,
    input: &[u8],
    deadline: Duration,
    placement: Placement,
) -> Result<Finished, ProcessError> {
    for variable in key::SECRET_VARIABLES {
        command.env_remove(variable);
    }
    let group = (placement == Placement::Contained || deadline != Duration::MAX).then(Tethered::group).transpose()?;
    if let Some(group) = &group {
        command.process_group(group.id());
    }
    if placement == Placement::Contained {
        command.stderr(Stdio::piped());
    }
    let mut running = Running {
        child: command.stdin(Stdio::piped()).stdout(Stdio::piped()).kill_on_drop(true).spawn()?,
        group,
        placement,
    };
    let child = &mut running.child;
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
        let Some(mut stderr) = stderr else { return Ok(String::new()) };
        let start = read_up_to(Some(&mut stderr), 4096).await?;
        tokio::io::copy(&mut stderr, &mut tokio::io::sink()).await?;
        Ok(redact::excerpt(&String::from_utf8_lossy(&start)))
    };
    let finish = async {
        let ((), stdout, complaint) = tokio::try_join!(feed, collect, listen)?;
        Ok(Finished { status: child.wait().await?, stdout, complaint })
    };
    tokio::time::timeout(deadline, finish).await.unwrap_or(Err(ProcessError::TimedOut(deadline)))
}

async fn read_up_to(pipe: Option<impl AsyncRead + Unpin>, most: u64) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    if let Some(pipe) = pipe {
        pipe.take(most).read_to_end(&mut bytes).await?;
    }
    Ok(bytes)
}

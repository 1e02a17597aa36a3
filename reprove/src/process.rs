//! Runs a program on some input, within limits on time and output, and stops the program if the run is cut short.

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

/// How long a program in the foreground gets to clean up between SIGTERM and SIGKILL.
const GRACE: Duration = Duration::from_secs(2);

/// A program that ran to its end.
pub(crate) struct Finished {
    pub(crate) status: ExitStatus,
    pub(crate) stdout: Vec<u8>,
    /// The start of the program's stderr, on one line. It is empty if stderr went to the terminal.
    pub(crate) complaint: String,
}

/// Whether a program shares the user's terminal.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Placement {
    /// The program runs as if the user had started it: it has the terminal, writes to the user's stderr and gets the
    /// user's signals. With a deadline it has a process group of its own, as under `timeout`, so that its children end
    /// with it.
    Foreground,
    /// The program's stderr is captured. It runs in a process group of its own, which is killed when the run or this
    /// process ends.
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

/// A child process that is killed when this value is dropped. One in the foreground first gets SIGTERM and [`GRACE`].
struct Running {
    child: Child,
    group: Option<Tethered>,
    placement: Placement,
}

impl Drop for Running {
    fn drop(&mut self) {
        let id = self.child.id().and_then(|id| Pid::from_raw(id.try_into().ok()?));
        if let Some(id) = id
            && self.placement == Placement::Foreground
        {
            let signalled_at = Instant::now();
            let _ = kill_process(id, Signal::TERM);
            while signalled_at.elapsed() < GRACE && matches!(self.child.try_wait(), Ok(None)) {
                std::thread::sleep(Duration::from_millis(5));
            }
        }
        if let Some(group) = self.group.take() {
            let _ = group.kill();
        }
    }
}

/// Runs `command` with `input` on its stdin, and without Reprove's keys in its environment. A `deadline` of
/// `Duration::MAX` means none.
pub(crate) async fn run(
    mut command: Command,
    input: &[u8],
    deadline: Duration,
    placement: Placement,
) -> Result<Finished, ProcessError> {
    for variable in key::SECRET_VARIABLES {
        command.env_remove(variable);
    }
    let needs_own_group = placement == Placement::Contained || deadline != Duration::MAX;
    let group = if needs_own_group { Some(Tethered::group()?) } else { None };
    if let Some(group) = &group {
        command.process_group(group.id());
    }
    if placement == Placement::Contained {
        command.stderr(Stdio::piped());
    }
    let child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).kill_on_drop(true).spawn()?;
    let mut running = Running { child, group, placement };
    let child = &mut running.child;
    let stdin = child.stdin.take();
    let stdout = child.stdout.take();
    let stderr = child.stderr.take();

    let write_stdin = async {
        if let Some(mut stdin) = stdin {
            // A program is free to end without reading its input.
            let _ = stdin.write_all(input).await;
        }
        Ok(())
    };
    let read_stdout = async {
        let bytes = read_up_to(stdout, MAX_ARTIFACT_BYTES as u64 + 1).await?;
        if bytes.len() > MAX_ARTIFACT_BYTES { Err(ProcessError::TooMuchOutput) } else { Ok(bytes) }
    };
    let read_stderr = async {
        let Some(mut stderr) = stderr else { return Ok(String::new()) };
        let start = read_up_to(Some(&mut stderr), 4096).await?;
        // The rest is read and discarded, so that the program never blocks on a full pipe.
        tokio::io::copy(&mut stderr, &mut tokio::io::sink()).await?;
        Ok(redact::excerpt(&String::from_utf8_lossy(&start)))
    };
    let finish = async {
        let ((), stdout, complaint) = tokio::try_join!(write_stdin, read_stdout, read_stderr)?;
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

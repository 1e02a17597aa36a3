"""rclone's S3 server, which checks each request's signature."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from . import programs
from .process import LOOPBACK, free_ports, serving

BUCKET = "bucket"
KEY_ID = "recorder"
SECRET = "right-secret"


@dataclass(frozen=True)
class S3:
    endpoint: str
    files: Path

    def variables(self, secret: str = SECRET) -> dict[str, str]:
        return {"AWS_ENDPOINT_URL": self.endpoint, "AWS_ACCESS_KEY_ID": KEY_ID, "AWS_SECRET_ACCESS_KEY": secret}


@contextmanager
def running(folder: Path) -> Iterator[S3]:
    program = programs.rclone()
    print(programs.printed(program, "version").splitlines()[0])
    [port] = free_ports(1)
    root = folder / "s3"
    (root / BUCKET).mkdir(parents=True)
    # With no cache of folders, the server sees at once that the check has deleted a file.
    flags = ("--addr", f"{LOOPBACK}:{port}", "--auth-key", f"{KEY_ID},{SECRET}", "--dir-cache-time", "0")
    with serving([program, "serve", "s3", root, *flags], port, folder):
        yield S3(f"http://{LOOPBACK}:{port}", root / BUCKET)

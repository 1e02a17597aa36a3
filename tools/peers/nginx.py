"""nginx as a WebDAV store behind basic authentication. `nginx.conf` has its locations."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from . import programs
from .process import LOOPBACK, free_ports, serving

USER = "recorder"
PASSWORD = "right-password"


@dataclass(frozen=True)
class Nginx:
    port: int
    files: Path

    def location(self, path: str, password: str = PASSWORD) -> str:
        return f"http://{USER}:{password}@{LOOPBACK}:{self.port}/{path}"


@contextmanager
def running(folder: Path) -> Iterator[Nginx]:
    program = programs.nginx()
    print(programs.printed(program, "-v").strip())
    [port] = free_ports(1)
    config = folder / "nginx.conf"
    config.write_text(Path(__file__).with_name("nginx.conf").read_text().replace("PORT", str(port)))
    (folder / "htpasswd").write_text(f"{USER}:{{PLAIN}}{PASSWORD}\n")
    (folder / "dav/plain").mkdir(parents=True)
    with serving([program, "-p", folder, "-c", config, "-e", "stderr"], port, folder):
        yield Nginx(port, folder / "dav")

"""Finds a program on `PATH`, or else installs it under `.venv/`."""

import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

INSTALLED = Path(__file__).resolve().parents[2] / ".venv"


def printed(program: Path, *arguments: str) -> str:
    done = subprocess.run([program, *arguments], capture_output=True, text=True, check=False)
    return done.stdout + done.stderr


def find(own_copy: Path, suits: Callable[[Path], bool], install: Callable[[], None], needed: str) -> Path:
    on_path = shutil.which(own_copy.name)
    if on_path and suits(Path(on_path)):
        return Path(on_path)
    if not own_copy.exists():
        install()
    if own_copy.exists() and suits(own_copy):
        return own_copy
    sys.exit(f"This check needs {needed}.")


def install_from_conda_forge(package: str, prefix: Path) -> None:
    if shutil.which("micromamba"):
        channel = ("--override-channels", "--channel", "conda-forge")
        subprocess.run(["micromamba", "create", "--quiet", "--yes", "--prefix", prefix, *channel, package], check=False)


def unpack_from_apt(package: str, prefix: Path) -> None:
    """Needs no root, and starts no service."""
    if shutil.which("apt-get"):
        with tempfile.TemporaryDirectory() as folder:
            subprocess.run(["apt-get", "download", "-qq", package], cwd=folder, check=False)
            prefix.mkdir(parents=True, exist_ok=True)
            for archive in Path(folder).glob("*.deb"):
                subprocess.run(["dpkg", "--extract", archive, prefix], check=True)


def nginx() -> Path:
    """conda-forge's nginx is built without WebDAV, so the fall-back is the distribution's package."""
    return find(
        INSTALLED / "nginx/usr/sbin/nginx",
        lambda program: "--with-http_dav_module" in printed(program, "-V"),
        lambda: unpack_from_apt("nginx", INSTALLED / "nginx"),
        "nginx with its WebDAV module on PATH, as from `apt-get update && apt-get install nginx` or Homebrew",
    )


def rclone() -> Path:
    return find(
        INSTALLED / "rclone/bin/rclone",
        lambda program: "--auth-key" in printed(program, "serve", "s3", "--help"),
        lambda: install_from_conda_forge("rclone=1.73.3", INSTALLED / "rclone"),
        "an rclone that has `serve s3` on PATH, or micromamba to install one",
    )


def node(at_least: tuple[int, int]) -> Path:
    def suits(program: Path) -> bool:
        major, minor, _ = printed(program, "--version").removeprefix("v").split(".", 2)
        return (int(major), int(minor)) >= at_least

    return find(
        INSTALLED / "node/bin/node",
        suits,
        lambda: install_from_conda_forge("nodejs=22.22.3", INSTALLED / "node"),
        f"Node {at_least[0]}.{at_least[1]} or later on PATH, or micromamba to install it",
    )

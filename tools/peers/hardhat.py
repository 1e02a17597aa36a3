"""Hardhat's node, as `tools/hardhat2` and `tools/hardhat3` pin it."""

import os
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from . import programs
from .node import Node
from .process import LOOPBACK, free_ports, serving

OLDEST_NODE_JS = {2: (20, 0), 3: (22, 13)}


class Hardhat(Node):
    sets_code = True

    def fund(self, address: str, amount: int) -> None:
        self.request("hardhat_setBalance", address, hex(amount))

    def time(self) -> int:
        self.request("evm_mine")
        return self.head_time()


def install(project: Path, node_js: Path) -> None:
    """Runs npm under `node_js`, since under an older Node it leaves out Hardhat's native EVM."""
    installed = project / "node_modules/.package-lock.json"
    if installed.exists() and installed.stat().st_mtime >= (project / "package-lock.json").stat().st_mtime:
        return
    variables = os.environ | {"PATH": f"{node_js.parent}{os.pathsep}{os.environ['PATH']}"}
    subprocess.run(["npm", "ci", "--ignore-scripts", "--no-audit", "--no-fund"], cwd=project, env=variables, check=True)


@contextmanager
def running(major: int, folder: Path) -> Iterator[Hardhat]:
    project = Path(__file__).resolve().parent.parent / f"hardhat{major}"
    node_js = programs.node(OLDEST_NODE_JS[major])
    install(project, node_js)
    [port] = free_ports(1)
    program = (node_js, project / "node_modules/.bin/hardhat")
    with serving([*program, "node", "--hostname", LOOPBACK, "--port", str(port)], port, folder, cwd=project):
        node = Hardhat(f"http://{LOOPBACK}:{port}")
        print(node.request("web3_clientVersion"))
        yield node

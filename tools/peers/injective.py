"""A chain of one injectived validator, which is a production node with an EVM."""

import json
import re
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from reprove_command import expect

from .node import COIN, Node
from .process import LOOPBACK, environment, free_ports, serving, wait_until
from .programs import INSTALLED

PROGRAM = INSTALLED / "injective/bin/injectived"
# Not the id of a development chain, so `reprove` treats the node as it would a public one.
EVM_CHAIN_ID = 31777
CHAIN = ("--chain-id", "injective-777")
KEYRING = ("--keyring-backend", "test")


def injectived(folder: Path, *arguments: str) -> str:
    command = [str(PROGRAM), "--home", str(folder / "node"), *arguments]
    done = subprocess.run(command, env=environment(folder), capture_output=True, text=True, check=False)
    expect(done.returncode == 0, f"injectived {' '.join(arguments)}\n{done.stdout}{done.stderr}")
    return done.stdout.strip()


class Injective(Node):
    sets_code = False

    def __init__(self, url: str, folder: Path) -> None:
        super().__init__(url)
        self.folder = folder

    def fund(self, address: str, amount: int) -> None:
        account = re.findall(r"inj1\w+", injectived(self.folder, "keys", "parse", address.removeprefix("0x")))[0]
        transfer = ("tx", "bank", "send", "validator", account, f"{amount}inj", "--fees", f"{COIN // 100}inj")
        sent = json.loads(injectived(self.folder, *transfer, *CHAIN, *KEYRING, "--yes", "--output", "json"))
        expect(sent["code"] == 0, f"the transfer to {address} was refused: {sent['raw_log']}")
        wait_until(lambda: int(self.request("eth_getBalance", address, "latest"), 16) >= amount, "a transfer")

    def time(self) -> int:
        return self.head_time()


def edit(file: Path, replacements: dict[str, str]) -> None:
    text = file.read_text()
    for pattern, replacement in replacements.items():
        text, count = re.subn(pattern, replacement, text)
        expect(count > 0, f"{file.name} has no {pattern}")
    file.write_text(text)


def write_genesis(folder: Path) -> None:
    injectived(folder, "init", "validator", *CHAIN)
    edit(
        folder / "node/config/genesis.json",
        {
            '"stake"': '"inj"',
            r'"eip155_chain_id": "\d*"': f'"eip155_chain_id": "{EVM_CHAIN_ID}"',
            '"max_gas": "10000000"': '"max_gas": "150000000"',
        },
    )
    injectived(folder, "keys", "add", "validator", *KEYRING)
    validator = injectived(folder, "keys", "show", "validator", "--address", *KEYRING)
    injectived(folder, "add-genesis-account", *CHAIN, validator, f"{1_000_000 * COIN}inj")
    injectived(folder, "genesis", "gentx", "validator", f"{1000 * COIN}inj", *CHAIN, *KEYRING, "--ip", LOOPBACK)
    injectived(folder, "genesis", "collect-gentxs")


def configure(config: Path) -> int:
    """Moves every listener to a free loopback port, and returns that of JSON-RPC. Metrics are off by default."""
    ports = free_ports(6)
    json_rpc, websocket, api, grpc, comet, p2p = (f"{LOOPBACK}:{port}" for port in ports)
    edit(config / "client.toml", {"localhost:26657": comet})
    edit(
        config / "config.toml",
        {"127.0.0.1:26657": comet, "0.0.0.0:26656": p2p, "localhost:6060": "", "pex = true": "pex = false"},
    )
    edit(
        config / "app.toml",
        {
            "127.0.0.1:8545": json_rpc,
            "127.0.0.1:8546": websocket,
            "0.0.0.0:10337": api,
            "0.0.0.0:9900": grpc,
            # The deployment of the CREATE2 proxy has no chain id.
            "allow-unprotected-txs = false": "allow-unprotected-txs = true",
        },
    )
    for file in config.glob("*.toml"):
        expect(not re.search(r"(?m)^[^#\n]*0\.0\.0\.0", file.read_text()), f"{file.name} listens beyond loopback")
    return ports[0]


@contextmanager
def running(folder: Path) -> Iterator[Injective]:
    print("injectived", injectived(folder, "version").splitlines()[0])
    write_genesis(folder)
    port = configure(folder / "node/config")
    with serving([PROGRAM, "--home", folder / "node", "start", "--log-level", "warn"], port, folder):
        node = Injective(f"http://{LOOPBACK}:{port}", folder)
        # The node listens before its first block, and answers with an error until then.
        wait_until(lambda: int(node.reply("eth_blockNumber").get("result", "0x0"), 16) > 1, "the first blocks")
        yield node

"""Deploys the contracts on a node, and in each mode records, audits, rebuilds and answers demands."""

import time
from pathlib import Path

from reprove_command import expect

from .node import COIN, Node
from .party import Party
from .process import wait_until

MODES = ("full", "batch", "checkpoint")
CREATE2_PROXY = "0x4e59b44847b379578588920ca78fbf26c0b4956c"
KEYLESS_DEPLOYER = "0x3fab184622dc19b6109349b94811493bf2a45362"
DEADLINE_SECONDS = 8


class FundedParty(Party):
    def __init__(self, node: Node, home: Path, *flags: str | Path) -> None:
        super().__init__(home)
        self.address: str = self.run("init", "--rpc-url", node.url, *flags)["recorder"]
        node.fund(self.address, 10 * COIN)


def check_deployment(node: Node, deployer: Party) -> None:
    expect(node.request("eth_getCode", CREATE2_PROXY, "latest") == "0x", "the chain already has the CREATE2 proxy")
    if not node.sets_code:
        deployer.says("CREATE2 proxy", "deploy", code=2)
        node.fund(KEYLESS_DEPLOYER, COIN // 100)
    deployment = deployer.run("deploy")
    for contract in ("registry", "checkpoints", "disputes"):
        expect(node.request("eth_getCode", deployment[contract], "latest") != "0x", f"{contract} has no code")
    expect(deployer.run("deploy")["tx_hashes"] == [], "a second deploy sent a transaction")
    print("deployed, with the CREATE2 proxy")


class ModeCheck:
    """One recorder, and a stranger who knows only its address, its store and the node."""

    def __init__(self, node: Node, folder: Path, mode: str) -> None:
        folder.mkdir()
        self.node, self.folder, self.store = node, folder, folder / "store"
        self.recorder = FundedParty(node, folder / "recorder", "--mode", mode, "--store", self.store)
        self.stranger = Party(folder / "stranger")
        self.where = ("--rpc-url", node.url, "--store", str(self.store), "--recorder", self.recorder.address)
        self.commitments: list[str] = []

    def record_and_audit(self, stages: int) -> None:
        for _ in range(stages):
            workflow = f"run-{len(self.commitments)}"
            self.commitments.append(self.recorder.record(workflow, workflow.encode()))
        self.recorder.sync(len(self.commitments))
        self.recorder.run("verify", self.commitments[-1])
        self.stranger.reproduce(self.commitments[-1], *self.where)
        audit = self.stranger.run("audit", "--exec", "cksum", "--state", self.folder / "audit", *self.where)
        expect(audit["counts"] == {"reproduced": len(self.commitments)}, f"the audit found {audit}")
        expect(audit["head"] == self.commitments[-1], f"the audit ended at {audit['head']}")

    def accepted_ticket(self, dispatcher: Party, workflow: str, deadline: str) -> Path:
        issued, accepted = self.folder / f"{workflow}.json", self.folder / f"{workflow}-accepted.json"
        position = ("--recorder", self.recorder.address, "--workflow", workflow, "--stage", "1")
        terms = ("--deadline", deadline, "--artifact-demands")
        dispatcher.run("ticket", "issue", *position, *self.ticketed_stage(), *terms, "--out", issued)
        self.recorder.run("ticket", "accept", issued, *self.ticketed_stage(), "--out", accepted)
        return accepted

    def ticketed_stage(self) -> tuple[str, ...]:
        question = self.folder / "question"
        question.write_text("What is my checksum?")
        return ("--input", str(question), "--policy", "exact")

    def answer(self, demand: str) -> None:
        expect(self.state_of(demand) == "open", "the demand is not open")
        answered = self.recorder.sync(len(self.commitments))["answered"]
        expect(answered == [demand], f"sync answered {answered}, and not {demand}")
        expect(self.state_of(demand) == "answered", "the demand is not answered")

    def state_of(self, demand: str) -> str:
        demands = self.stranger.run("dispute", "list", *self.where)["demands"]
        return str({listed["id"]: listed["state"] for listed in demands}.get(demand))

    def answer_demands(self, dispatcher: FundedParty) -> None:
        ticket = self.accepted_ticket(dispatcher, "due", f"{DEADLINE_SECONDS}s")
        deadline = time.time() + DEADLINE_SECONDS
        commitment = self.recorder.run("run", "--ticket", ticket, *self.ticketed_stage(), "--", "cksum")["id"]
        self.commitments.append(commitment)
        not_due = self.accepted_ticket(dispatcher, "not-due", "1h")
        dispatcher.says("DeadlineNotPassed", "dispute", "demand", not_due, code=2)

        wait_until(lambda: self.node.time() > deadline, "the ticket's deadline")
        demand = dispatcher.run("dispute", "demand", ticket)["id"]
        dispatcher.says("AlreadyDemanded", "dispute", "demand", ticket, code=2)
        self.answer(demand)

        output = self.store / self.recorder.file_name(commitment, "output")
        output.unlink()
        self.stranger.run("challenge", commitment, "--exec", "cksum", *self.where, code=3)
        self.answer(dispatcher.run("dispute", "demand", ticket, "--artifact", "output", "--store", self.store)["id"])
        expect(not output.exists(), "the store has the output again, so a challenge would not read the answer's log")
        self.stranger.reproduce(commitment, "--dispatcher", dispatcher.address, *self.where)


def check(node: Node, folder: Path) -> None:
    dispatcher = FundedParty(node, folder / "dispatcher")
    check_deployment(node, dispatcher)
    for mode in MODES:
        recording = ModeCheck(node, folder / mode, mode)
        recording.record_and_audit(stages=3)
        recording.recorder.rebuild(commitments=3)
        recording.record_and_audit(stages=1)
        print(f"{mode}: anchored, challenged, audited, rebuilt and recorded on")
        recording.answer_demands(dispatcher)
        print(f"{mode}: two demands answered, two refused by name, and a challenge from the answer's log")

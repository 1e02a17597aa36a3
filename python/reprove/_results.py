"""What each operation returns. A field is the one of the same name in the command's JSON, which `json` has whole."""

from dataclasses import dataclass, field
from typing import Any, Literal

Standing = Literal[
    "verified", "reproduced", "failed", "expired", "unchecked", "incomplete", "unavailable", "diverged", "invalid"
]
Basis = Literal["re-execution", "seeded", "likelihood"]
Origin = Literal["live", "replayed"]
# Text, or {"base64": …} for bytes that are not UTF-8.
Content = str | dict[str, str]


@dataclass(frozen=True, kw_only=True)
class Result:
    """`str(result)` is what the command would print, and `result.json` is what it would print under --json."""

    json: dict[str, Any] = field(repr=False)
    text: str = field(repr=False)

    def __str__(self) -> str:
        return self.text


@dataclass(frozen=True, kw_only=True)
class _Verdict(Result):
    verdict: str

    def __bool__(self) -> bool:
        """Whether the check passed, as when the command exits with 0."""
        return self.verdict in ("verified", "reproduced", "no_difference_found")


@dataclass(frozen=True, kw_only=True)
class InitResult(Result):
    """A home's settings. `recorder` is the account that signs, and `back_up` lists the files that cannot be replaced."""

    home: str
    recorder: str
    chain_id: int
    registry: str
    local: bool
    mode: Literal["full", "batch", "checkpoint"]
    stores: list[str]
    sealed: bool
    recipient: str | None
    back_up: list[str]


@dataclass(frozen=True, kw_only=True)
class SyncResult(Result):
    """How many commitments wait for a sync, are in a block, and are in a block that cannot be undone."""

    queued: int
    anchored: int
    final: int


@dataclass(frozen=True, kw_only=True)
class StatusResult(InitResult, SyncResult):
    """A home's settings and counts. `lost` counts the answers that the proxy passed on and could not record."""

    lost: int


@dataclass(frozen=True, kw_only=True)
class Receipt:
    """A valid receipt. `only_reply` says whether a notary signed it as the only reply under the commitment's ticket."""

    signer: str
    kind: Literal["eip191", "aci", "notary"]
    origin: str | None
    path: str | None
    model: str | None
    signed_at: int | None
    only_reply: bool


@dataclass(frozen=True, kw_only=True)
class VerifyResult(_Verdict):
    """Whether one commitment is in order. If it is not, `reason` says why."""

    verdict: Standing
    id: str
    reason: str | None = None
    recorder: str | None = None
    workflow: str | None = None
    stage: int | None = None
    sealed: bool = False
    # Whether the stage is sealed and no key opened it, so that only its anchor and availability were checked.
    unopened: bool = False
    receipt: Receipt | None = None
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True, kw_only=True)
class Sample:
    """One re-execution, and its distance from the claim."""

    output: Content
    distance: float
    model: str | None


@dataclass(frozen=True, kw_only=True)
class ChallengeResult(VerifyResult):
    """Whether a stage plausibly gives the recorded output, `claim`.

    An invalid or unavailable one has a `reason` and no samples. For a diverged one, `str(result)` says what differs.
    """

    claim: Content | None = None
    samples: list[Sample] = field(default_factory=list, repr=False)
    basis: Basis | None = None
    origin: Origin | None = None
    score: float | None = None
    threshold: float | None = None
    e_value: float | None = None
    calls: int = 0


@dataclass(frozen=True, kw_only=True)
class WorkflowStage:
    """One commitment of a run. `parents` are the commitments that fed it."""

    verdict: Standing
    id: str
    reason: str | None = None
    stage: int | None = None
    repeat: int = 0
    parents: list[str] = field(default_factory=list)
    takes_parents_output: bool = False
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True, kw_only=True)
class WorkflowResult(_Verdict):
    """Whether every stage of a run is in order."""

    verdict: Standing
    workflow: str
    stages: list[WorkflowStage]
    reason: str | None = None


@dataclass(frozen=True, kw_only=True)
class Power:
    """What a check would probably have caught: one changed word in `forged_share` of the answers. None means not even all."""

    forged_share: float | None
    edits_noticed: float


@dataclass(frozen=True, kw_only=True)
class Finding:
    """What an audit found of one commitment."""

    id: str
    sequence: int
    stage: int | None
    standing: Standing
    detail: str
    e_value: float | None
    calls: int


@dataclass(frozen=True, kw_only=True)
class LeftOut:
    """The claims that an audit did not challenge, for one reason."""

    reason: str
    count: int
    share: float
    details: dict[str, int]


@dataclass(frozen=True, kw_only=True)
class AuditResult(_Verdict):
    """What an audit found. The recorder is `flagged` once the evidence, `e_value`, reaches 1/`alpha`."""

    verdict: Standing
    recorder: str
    head: str
    shard: str
    seed: int
    checked: int
    challenged: int
    calls: int
    counts: dict[str, int]
    findings: list[Finding] = field(repr=False)
    left_out: list[LeftOut]
    warnings: dict[str, int]
    e_value: float
    alpha: float
    flagged: bool
    power: Power | None


@dataclass(frozen=True, kw_only=True)
class RepeatedAnswer:
    """An answer that the reference gave `count` times."""

    text: str
    count: int
    same_as_claim: bool


@dataclass(frozen=True, kw_only=True)
class Answers:
    """The candidate's answer, `claim`, beside the reference's most frequent ones. Long texts are cut."""

    input: str
    claim: str
    samples: list[RepeatedAnswer]
    others: int
    signs: list[str]


@dataclass(frozen=True, kw_only=True)
class ComparedPrompt:
    """One prompt of a comparison. `line` is its line in the file, or its position in the list from 1."""

    line: int
    stands_out: bool
    e_value: float
    e_value_so_far: float
    calls: int
    answers: Answers


@dataclass(frozen=True, kw_only=True)
class ComparedSide:
    """One endpoint of a comparison. `models` are the names that it gave itself."""

    name: str
    origin: Origin
    models: list[str]
    calls: int


@dataclass(frozen=True, kw_only=True)
class CompareResult(_Verdict):
    """Whether a candidate answers like a reference. It differs once the evidence, `e_value`, reaches 1/`alpha`."""

    verdict: Literal["differs", "no_difference_found", "incomplete"]
    reference: ComparedSide
    candidate: ComparedSide
    basis: Basis
    e_value: float
    alpha: float
    seed: int
    power: Power | None
    prompts: list[ComparedPrompt] = field(repr=False)
    left_out: dict[str, int]
    failures: dict[str, int]
    warnings: dict[str, int]

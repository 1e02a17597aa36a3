"""The keyword arguments that several functions share. Each is the command line's flag of the same name."""

from collections.abc import Sequence
from datetime import timedelta
from typing import Literal, TypedDict

from ._journal import Path

# Seconds, or a text such as "90s" or "2m".
Time = float | str | timedelta


class InitOptions(TypedDict, total=False):
    """See `reprove init --help`."""

    rpc_url: str
    chain_id: int
    network: str
    store: Path | Sequence[Path]
    mode: Literal["full", "batch", "checkpoint"]
    witness_url: str | Sequence[str]
    min_response_window: Time
    keystore: Path
    seal: bool
    reader: str | Sequence[str]
    identity: Path


class SyncOptions(TypedDict, total=False):
    """See `reprove sync --help`."""

    home: Path
    finalize: bool
    rpc_url: str
    max_head_age: Time
    payer: Path
    store: Path | Sequence[Path]
    witness_url: str | Sequence[str]
    reader: str | Sequence[str]
    max_fee: float
    bump_after: Time
    timeout: Time
    rebuild: bool
    republish: bool


class VerifyOptions(TypedDict, total=False):
    """Where to look and what to require. See `reprove verify --help`."""

    home: Path
    html: Path
    rpc_url: str
    max_head_age: Time
    registry: str
    store: Path | Sequence[Path]
    recorder: str
    fetch_timeout: Time
    max_size: int
    require_policy: Path
    dispatcher: str
    witness: str | Sequence[str]
    quorum: int
    min_retention: Time
    budget: int
    identity: Path | Sequence[Path]
    require_receipt: str | Sequence[str]
    attestation: Path
    collateral: Path
    attested_at: int | str
    measurement: str | Sequence[str]


class ExecutorOptions(TypedDict, total=False):
    """How to call a model. Only `concurrency` applies to a function too."""

    concurrency: int
    timeout: Time
    send_field: str | Sequence[str]
    likelihood: bool
    sampler: str


class ChallengeOptions(VerifyOptions, ExecutorOptions, total=False):
    """See `reprove challenge --help`."""


class AuditOptions(ChallengeOptions, total=False):
    """See `reprove audit --help`."""

    sample: int
    alpha: float
    stage: int
    workflow: str
    ids: Path | Sequence[Path]
    model: str
    any_model: bool
    since: str
    head: str
    shard: str
    seed: int
    state: Path


class CompareOptions(ExecutorOptions, total=False):
    """See `reprove compare --help`."""

    html: Path
    reference_url: str
    candidate_url: str
    system_prompt: str
    temperature: float
    max_tokens: int
    sample: int
    alpha: float
    budget: int
    seed: int
    state: Path

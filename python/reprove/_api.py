"""The names that the package offers."""

from ._audit import audit, merge
from ._checks import challenge, verify
from ._compare import compare
from ._errors import RecordError, ReproveError, UsageError
from ._home import init, status, sync
from ._proxy import Proxy, proxy
from ._results import (
    Answers,
    AuditResult,
    ChallengeResult,
    ComparedPrompt,
    ComparedSide,
    CompareResult,
    Finding,
    InitResult,
    LeftOut,
    Power,
    Receipt,
    RepeatedAnswer,
    Result,
    Sample,
    StatusResult,
    SyncResult,
    VerifyResult,
    WorkflowResult,
    WorkflowStage,
)
from ._stage import entropy, seed, stage
from ._workflow import Workflow, workflow

__all__ = [
    "Answers",
    "AuditResult",
    "ChallengeResult",
    "CompareResult",
    "ComparedPrompt",
    "ComparedSide",
    "Finding",
    "InitResult",
    "LeftOut",
    "Power",
    "Proxy",
    "Receipt",
    "RecordError",
    "RepeatedAnswer",
    "ReproveError",
    "Result",
    "Sample",
    "StatusResult",
    "SyncResult",
    "UsageError",
    "VerifyResult",
    "Workflow",
    "WorkflowResult",
    "WorkflowStage",
    "audit",
    "challenge",
    "compare",
    "entropy",
    "init",
    "merge",
    "proxy",
    "seed",
    "stage",
    "status",
    "sync",
    "verify",
    "workflow",
]

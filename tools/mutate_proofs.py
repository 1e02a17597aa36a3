"""Takes out of the contracts each check that a proof is about, and expects halmos to find a counterexample."""

import sys

from mutation import checks_of, copied_project

BINDINGS = ["SequenceNotMonotonic", "ExecutionAlreadyCommitted", "ChainNotExtended"]
# A proof, an entry point, and the errors of the checks that the proof needs there.
NEEDS = [
    ("AnOutcomeNeverChanges", "finalize", ["AlreadyFinal"]),
    ("AnchorRevertsIfAndOnlyIf", "anchor", ["NotAuthorized", *BINDINGS]),
    ("ABatchLeavesWhat", "anchorBatch", BINDINGS),
    ("AnAnchoredRecordNeverChanges", "anchor", ["ExecutionAlreadyCommitted"]),
    ("AnAnchoredRecordNeverChanges", "anchorBatch", ["ExecutionAlreadyCommitted"]),
    ("NoCallerMovesAnothersHead", "anchor", ["NotAuthorized"]),
    ("NoCallerMovesAnothersHead", "anchorBatch", ["NotAuthorized"]),
]


def main() -> None:
    checks = checks_of("AnchorRegistryV2") + checks_of("Adjudicator")
    with copied_project() as project:
        for proof, entry_point, errors in NEEDS:
            for error in errors:
                (check,) = (c for c in checks if c.error == error and c.function in (entry_point, "_append"))
                with project.without(check, entry_point):
                    output = project.run(["halmos", "--early-exit", "--match-test", proof], FOUNDRY_PROFILE="proofs")
                if "Counterexample" not in output or "[FAIL]" not in output:
                    sys.exit(f"{proof} has no counterexample without {error} in {entry_point}:\n{output}")
                print(f"without {error} in {entry_point}: {proof} has a counterexample", flush=True)


if __name__ == "__main__":
    main()

"""Removes each of the registry's checks in turn, in a copy of the project, and expects `forge test` to notice."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
CONTRACT = Path("contracts/AnchorRegistryV2.sol")
CHECK = re.compile(r"require\([^;]*?, (\w+)\([^;]*;")


def failing_tests(project: Path) -> int:
    """Runs the unit tests. A project that does not compile has shown nothing, so that is an error."""
    environment = {"FOUNDRY_SOLC": str(ROOT / "lib/solc.js"), **os.environ}
    command = ["forge", "test", "--no-match-path", "test/invariant/*"]
    output = subprocess.run(command, cwd=project, env=environment, capture_output=True, text=True, check=False)
    summary = re.search(r"tests? passed, (\d+) failed", output.stdout)
    if summary is None:
        sys.exit(f"forge test did not run:\n{output.stdout}{output.stderr}")
    return int(summary[1])


def main() -> None:
    source = (ROOT / CONTRACT).read_text()
    checks = list(CHECK.finditer(source))
    if len(checks) != source.count("require(") or not checks:
        sys.exit(f"cannot tell the checks in {CONTRACT} apart")
    with tempfile.TemporaryDirectory() as folder:
        project = Path(folder)
        for part in (
            "contracts",
            "script",
            "test",
            "protocol/vectors",
            "lib/cheatcodes",
            "lib/node_modules/@openzeppelin",
        ):
            shutil.copytree(ROOT / part, project / part)
        shutil.copy(ROOT / "foundry.toml", project)
        if failing_tests(project):
            sys.exit("tests fail with every check in place")
        for check in checks:
            (project / CONTRACT).write_text(source[: check.start()] + source[check.end() :])
            failures = failing_tests(project)
            print(f"without {check[1]}: {failures} tests fail")
            if not failures:
                sys.exit(f"no test needs the {check[1]} check")


if __name__ == "__main__":
    main()

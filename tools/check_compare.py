"""`reprove compare` on real llama.cpp servers: the model in REFERENCE against itself in SAME, and against OTHER_MODEL."""

import os
import tempfile
from pathlib import Path

from reprove_command import reprove

SETTINGS = ["--temperature", "0.3", "--max-tokens", "32", "--concurrency", "1", "--seed", "1"]
# The likelihood test is told the defaults of llama.cpp's sampler.
TESTS = {"text": [], "likelihood": ["--likelihood", "--sampler", "top_k=40,top_p=0.95,min_p=0.05"]}
# Each candidate's variable, and the exit code that is right for it.
CANDIDATES = {"SAME": 0, "OTHER_MODEL": 1}


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for variable, code in CANDIDATES.items():
            for name, test in TESTS.items():
                sides = ["--reference", "openai:smollm2", "--reference-url", os.environ["REFERENCE"]]
                sides += ["--candidate", "openai:smollm2", "--candidate-url", os.environ[variable]]
                page = ["--html", f"results/compare/{variable.lower()}-{name}.html"]
                result = reprove(Path(folder), "compare", *sides, *SETTINGS, *test, *page, codes=(code,))
                print(
                    f"{variable}, by {result['basis']}: {result['verdict']} after {len(result['prompts'])} prompts and "
                    f"{result['reference']['calls']} calls to the reference; e-value {result['e_value']:.3g}"
                )


if __name__ == "__main__":
    main()

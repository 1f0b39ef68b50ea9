"""Prints what flightsw needs with one extra, so that pip can fetch it while the kernels compile."""

import re
import sys
import tomllib
from pathlib import Path

PROJECT = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text())["project"]


def needs_of(extra: str) -> list[str]:
    needs = []
    for need in PROJECT["optional-dependencies"][extra]:
        own = re.fullmatch(r"flightsw\[(.*)\]", need)
        needs += [one for inner in own[1].split(",") for one in needs_of(inner)] if own else [need]
    return needs


if __name__ == "__main__":
    print(*PROJECT["dependencies"], *needs_of(sys.argv[1]), sep="\n")

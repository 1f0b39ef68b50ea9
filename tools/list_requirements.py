"""Prints what flightsw needs with some extras, so that pip can fetch it while the kernels compile.

With --floors after the extras, each is pinned to the lowest version that the project declares.
"""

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
    for need in (*PROJECT["dependencies"], *(need for extra in sys.argv[1].split(",") for need in needs_of(extra))):
        print(need.replace(">=", "==") if "--floors" in sys.argv else need)

from typing import NamedTuple


class Finding(NamedTuple):
    text: str
    remedy: str | None = None  # the command that mends it, if it is a problem

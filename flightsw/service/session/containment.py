"""Keeping an unexpected exception in one frame, one command or one head from ending the run."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from firmware_tables.errors import InputError


class CannotGoOnError(InputError):
    """An error that makes the run pointless. It is never contained, so it ends the run."""


class Failure(NamedTuple):
    part: str
    head: int | None  # the head that must be set up again
    error: Exception

    @property
    def summary(self) -> str:
        return f"{type(self.error).__name__}: {self.error}"[:200]


class Containment:
    """It is off until a live run or a replay turns it on, so tests and campaigns fail on any exception."""

    def __init__(self) -> None:
        self.is_on = False
        self.count = 0
        self.failures: list[Failure] = []  # failures that have not yet been acted on

    @contextmanager
    def around(self, part: str, head: int | None = None) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if not self.is_on or isinstance(error, CannotGoOnError):
                raise
            self.count += 1
            self.failures.append(Failure(part, head, error))

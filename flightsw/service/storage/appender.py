"""A growing output file that may fail, as on a full disk, without stopping the run."""

import itertools
import os
import sys
from pathlib import Path

from firmware_tables.files import blaming


def warn(message: str) -> None:
    """The log may be on the same full disk."""
    try:
        print(f"flightsw: {message}", file=sys.stderr, flush=True)
    except OSError:
        return


def _set_aside(path: Path) -> None:
    """A restart by the watchdog must not wipe the run that led to it."""
    if path.is_file() and path.stat().st_size and not os.path.samestat(path.stat(), os.fstat(1)):  # as /dev/stdout is
        path = path.resolve()
        names = (path.with_name(f"{path.name}.{number}") for number in itertools.count(1))
        kept = path.rename(next(name for name in names if not name.exists()))
        warn(f"the earlier {path.name} is kept as {kept.name}")


class Appender:
    """Writes each record at once, and whole: one that fits only in part is finished before any other begins."""

    def __init__(self, path: Path | None) -> None:
        self.failures = 0
        self._name = str(path or "standard output")
        self._rest = b""
        self._failing = False
        with blaming(self._name, "write"):
            if path:
                _set_aside(path)
            self._file = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o666) if path else os.dup(1)

    def write(self, record: bytes) -> None:
        try:
            self._drain()
            self._rest = record
            self._drain()
            self._failing = False
        except BrokenPipeError:
            raise
        except OSError as error:
            if not self._failing:
                warn(f"cannot write {self._name}: {error.strerror}; tracking goes on")
            self._failing = True
            self.failures += 1

    def close(self) -> None:
        os.close(self._file)

    def _drain(self) -> None:
        while self._rest:
            self._rest = self._rest[os.write(self._file, self._rest) :]

"""Writing on a thread, so that the main loop never waits for a disk or a pipe.

Each destination has a writer of its own. With one for all, a pipe that nobody reads would keep the calibration from
being saved, and a stalled SD card would silence standard output.
"""

import os
import sys
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress

from firmware_tables.errors import InputError

_JOB_BYTES = 200  # the memory that a waiting job takes, apart from its data
_MESSAGE_QUEUE_BYTES = 100_000
_POLL_S = 0.005


class Writer:
    """Does jobs in order. It drops and counts those that would make more than `limit_bytes` wait."""

    def __init__(self, limit_bytes: int) -> None:
        self.dropped = self.failed = 0
        self._limit_bytes, self._waiting_bytes = limit_bytes, 0
        self._jobs: deque[tuple[Callable[[], None], int]] = deque()
        self._changed = threading.Condition()
        self._is_running = False
        self._last_problem = ""

    @property
    def is_half_full(self) -> bool:
        return self._waiting_bytes > self._limit_bytes / 2

    def submit(self, job: Callable[[], None], size_bytes: int = 0) -> bool:
        """Queue a job, or drop it and return False. It is never dropped if the queue is empty or `size_bytes` is 0."""
        with self._changed:
            if size_bytes and self._waiting_bytes and self._waiting_bytes + size_bytes > self._limit_bytes:
                self.dropped += 1
                return False
            self._jobs.append((job, size_bytes + _JOB_BYTES))
            self._waiting_bytes += size_bytes + _JOB_BYTES
            self._changed.notify()
            if not self._is_running:
                self._is_running = True
                threading.Thread(target=self._work, daemon=True).start()
        return True

    def finish(self, deadline_s: float = float("inf")) -> bool:
        """Wait until every job is done, or until that time on the steady clock. Returns whether they are done."""
        while self._waiting_bytes and time.monotonic() < deadline_s:
            time.sleep(_POLL_S)
        return not self._waiting_bytes

    def _work(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._jobs)
                job, size_bytes = self._jobs.popleft()
            try:
                job()
            except Exception as error:  # whatever becomes of one write, the later ones must be tried
                self._note_failure(str(error) if isinstance(error, InputError) else repr(error))
            del job  # it may hold a whole frame
            with self._changed:
                self._waiting_bytes -= size_bytes

    def _note_failure(self, problem: str) -> None:
        self.failed += 1
        if problem != self._last_problem:
            self._last_problem = problem
            warn(f"{problem}; tracking goes on")


class _Messages:
    writer: Writer | None = None  # of standard error, during a live run


def queue_messages() -> Writer:
    """From now on `warn` does not wait. Finish the writer that this returns before the program ends."""
    _Messages.writer = Writer(_MESSAGE_QUEUE_BYTES)
    return _Messages.writer


def warn(message: str) -> None:
    """Say something on standard error, which may itself be a full disk or a pipe that nobody reads."""
    line = f"flightsw: {message}\n"
    if _Messages.writer:
        _Messages.writer.submit(lambda: _write_unbuffered(line.encode(errors="backslashreplace")), len(line))
        return
    with suppress(OSError):
        print(line, end="", file=sys.stderr, flush=True)


def _write_unbuffered(line: bytes) -> None:
    """A thread that is stuck inside `sys.stderr` would keep the interpreter from ending."""
    with suppress(OSError):
        os.write(2, line)

"""Slow jobs, done in turn on a thread of their own, so that tracking goes on."""

import threading
from collections import deque
from collections.abc import Callable
from functools import partial
from queue import SimpleQueue
from typing import TypeVar

from firmware_tables.errors import InputError
from flightsw.service.storage.writer import warn

_Result = TypeVar("_Result")
_MOST_JOBS = 8


class Worker:
    def __init__(self, wake: Callable[[], None]) -> None:
        self.jobs = 0  # the number of jobs whose outcome has not yet been acted on
        self._wake = wake
        self._waiting: SimpleQueue[Callable[[], Callable[[], None]]] = SimpleQueue()
        self._outcomes: deque[Callable[[], None]] = deque()
        threading.Thread(target=self._work, daemon=True).start()

    @property
    def is_busy(self) -> bool:
        return self.jobs > len(self._outcomes)

    def require_room(self) -> None:
        """Refuse a command, by raising InputError, if too many jobs are waiting."""
        if self.jobs >= _MOST_JOBS:
            raise InputError("busy with earlier commands; try again")

    def submit(
        self,
        job: Callable[[], _Result],
        done: Callable[[_Result], None] = lambda _: None,
        failed: Callable[[str], None] = warn,
    ) -> None:
        """`done` or `failed` is called later, by `act_on_outcomes`."""

        def attempt() -> Callable[[], None]:
            try:
                return partial(done, job())
            except InputError as error:
                return partial(failed, str(error))
            except Exception as error:  # a file from the link may break a decoder in any way, and must not end the run
                return partial(failed, f"{type(error).__name__}: {error}")

        self.jobs += 1
        self._waiting.put(attempt)

    def act_on_outcomes(self) -> None:
        while self._outcomes:
            self.jobs -= 1
            self._outcomes.popleft()()

    def _work(self) -> None:
        while True:
            self._outcomes.append(self._waiting.get()())
            self._wake()

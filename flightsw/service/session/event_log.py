"""The event log: bounded, numbered, and kept as JSON lines."""

import heapq
from collections import deque
from collections.abc import Iterator
from contextlib import suppress

import msgspec

from flightsw.executive.events import Event, Severity
from flightsw.executive.report import Report
from flightsw.links.codes import SEVERITY_CODES
from flightsw.links.fields import as_text
from flightsw.links.operations_messages import LoggedEvent

FORMAT_VERSION = 1
ENTRIES_A_SEVERITY = 341  # Each severity has its own log, so that routine events cannot push out an error.
TEXT_BYTES = 120
_HEADER = b'{"format":%d}' % FORMAT_VERSION


class Entry(msgspec.Struct, frozen=True):
    index: int
    time_s: float
    host_time_s: float | None
    head: int
    number: int
    severity: Severity
    arguments: list[float]
    text: str

    def message(self) -> LoggedEvent:
        first, second, third, fourth = [*self.arguments, 0.0, 0.0, 0.0, 0.0][:4]
        place = (self.index % 2**32, self.time_s, self.host_time_s or 0.0, self.head)
        text = as_text(self.text, TEXT_BYTES)
        return LoggedEvent(*place, self.number, SEVERITY_CODES[self.severity], first, second, third, fourth, text)


class EventLog:
    def __init__(self) -> None:
        self.latest = 0  # the index of the newest entry
        self._entries = {severity: deque[Entry](maxlen=ENTRIES_A_SEVERITY) for severity in Severity}

    def add(self, event: Event, report: Report) -> None:
        entry = Entry(
            index=self.latest + 1,
            time_s=report.time_s,
            host_time_s=report.host_time_s,
            head=event.head,
            number=event.number,
            severity=event.severity or Severity.INFO,
            arguments=[float(value) for value in event.arguments if not isinstance(value, str) and abs(value) < 1e300],
            text=as_text(str(event)).decode(),
        )
        self._append(entry)

    def since(self, first: int, least_severity: int = 0) -> Iterator[Entry]:
        """A snapshot of the entries from index `first` on, oldest first."""
        logs = [log for severity, log in self._entries.items() if SEVERITY_CODES[severity] >= least_severity]
        wanted = [[entry for entry in log if entry.index >= first] for log in logs]
        return heapq.merge(*wanted, key=lambda entry: entry.index)

    def as_file(self) -> bytes:
        return _HEADER + b"\n" + msgspec.json.Encoder().encode_lines(self.since(0))

    def restore(self, content: bytes) -> None:
        """Load a saved log, and skip any damaged line."""
        for line in content.splitlines()[1:]:
            with suppress(msgspec.DecodeError, UnicodeDecodeError):
                entry = msgspec.json.decode(line, type=Entry)
                if entry.index > self.latest and 0 <= entry.number < 2**16 and 0 <= entry.head < 2**8:
                    self._append(entry)

    def _append(self, entry: Entry) -> None:
        self.latest = entry.index
        self._entries[entry.severity].append(entry)

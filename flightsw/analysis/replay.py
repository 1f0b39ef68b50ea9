"""Running a recording again."""

import os
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import TypeAlias

from firmware_tables.cache import cached_tables
from firmware_tables.errors import InputError
from firmware_tables.image import Tables
from flightsw.executive.report import Report
from flightsw.imaging.frame import Frame
from flightsw.links.message import MalformedMessage
from flightsw.service.session.camera_feed import CameraFeed
from flightsw.service.session.initial_state import InitialState
from flightsw.service.session.session import Session, discard
from flightsw.service.storage.recording import Gap, Item, read_recording
from flightsw.service.storage.writer import warn

Watcher: TypeAlias = Callable[[Report, Frame | None, CameraFeed], None]


def replay(path: Path, tables: list[Path], watcher: Watcher | None = None) -> Iterator[Report]:
    """`tables` are for a run whose tables cannot be built again from their parameters."""
    return Replay(path, [Tables.open(table) for table in tables], watcher).reports(*read_recording(path))


class Replay:
    """`watcher` is shown each report while the tracker still holds that frame's stars."""

    def __init__(self, path: Path, tables: list[Tables], watcher: Watcher | None = None) -> None:
        self._path, self._given, self._watcher = path, tables, watcher

    def reports(self, start: InitialState, inputs: Iterable[Item]) -> Iterator[Report]:
        self.session = self._session_from(start)
        return self._run(inputs)

    def _session_from(self, start: InitialState) -> Session:
        first = _tables_of(start, self._given, self._path, must_use_given=not start.others)
        others = [(_tables_of(one, self._given, self._path, must_use_given=False), discard) for one in start.others]
        session = start.session(first, discard, discard, others)
        session.containment.is_on, session.watcher = not os.environ.get("FLIGHTSW_STRICT"), self._watcher
        return session

    def _run(self, inputs: Iterable[Item]) -> Iterator[Report]:
        now_s, path = 0.0, self._path
        for item in inputs:
            if isinstance(item, Gap):
                warn(f"{path} has a gap from {now_s:.1f} s to {item.start.now_s:.1f} s; the replay then starts lost")
                self.session = self._session_from(item.start)
            elif isinstance(item, InitialState):
                tables = _tables_of(item, self._given, path, must_use_given=False)
                self.session.feeds[item.head].use_tracker(item.tracker(tables))
            else:
                now_s = item[1]
                try:
                    with self.session.containment.around("an input"):
                        yield from self.session.handle(*item)
                except MalformedMessage as error:
                    raise InputError(f"{path} has a malformed record {now_s:.1f} s into the run: {error}") from error
            while self.session.containment.failures:
                failure = self.session.containment.failures.pop()
                if isinstance(failure.error, MalformedMessage):
                    warn(f"{path} has a malformed record {now_s:.1f} s into the run: {failure.error}")
                    continue
                if isinstance(failure.error, InputError):  # a watcher could not write its file
                    raise failure.error
                warn(f"{now_s:.1f} s into the run, an internal error in {failure.part}: {failure.summary}")


def _tables_of(start: InitialState, given: list[Tables], path: Path, must_use_given: bool) -> Tables:
    if same := [tables for tables in given if tables.checksum == start.table_checksum]:
        return same[0]
    can_be_built = start.table_spec.catalog == "hipparcos-2"
    if not (given or can_be_built):
        raise InputError(f"{path} was made with tables from another catalogue; give them with --tables")
    tables = given[0] if given and (must_use_given or not can_be_built) else cached_tables(start.table_spec)
    if tables.checksum != start.table_checksum:
        warn(f"{path} was made with other tables, so the last digits may differ; give those with --tables")
    return tables

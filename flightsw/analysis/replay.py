"""Running a recording again."""

import os
from collections.abc import Iterator
from pathlib import Path

from firmware_tables.cache import cached_tables
from firmware_tables.errors import InputError
from firmware_tables.image import Tables
from flightsw.executive.report import Report
from flightsw.links.message import MalformedMessage
from flightsw.service.session.initial_state import InitialState
from flightsw.service.session.session import Session, discard
from flightsw.service.storage.recording import Gap, Item, read_recording
from flightsw.service.storage.writer import warn


def replay(path: Path, tables: list[Path]) -> Iterator[Report]:
    """`tables` are for a run whose tables cannot be built again from their parameters."""
    start, inputs = read_recording(path)
    given = [Tables.open(table) for table in tables]
    return _reports(_session_from(start, given, path), inputs, given, path)


def _session_from(start: InitialState, given: list[Tables], path: Path) -> Session:
    first = _tables_of(start, given, path, must_use_given=not start.others)
    others = [(_tables_of(other, given, path, must_use_given=False), discard) for other in start.others]
    session = start.session(first, discard, discard, others)
    session.containment.is_on = not os.environ.get("FLIGHTSW_STRICT")
    return session


def _reports(session: Session, inputs: Iterator[Item], given: list[Tables], path: Path) -> Iterator[Report]:
    now_s = 0.0
    for item in inputs:
        if isinstance(item, Gap):
            warn(
                f"{path} has a gap from {now_s:.1f} s to {item.start.now_s:.1f} s into the run; the replay starts lost"
            )
            session = _session_from(item.start, given, path)
        elif isinstance(item, InitialState):
            session.feeds[item.head].use_tracker(item.tracker(_tables_of(item, given, path, must_use_given=False)))
        else:
            now_s = item[1]
            try:
                with session.containment.around("an input"):
                    yield from session.handle(*item)
            except MalformedMessage as error:
                raise InputError(f"{path} has a malformed record {now_s:.1f} s into the run: {error}") from error
        while session.containment.failures:
            failure = session.containment.failures.pop()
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

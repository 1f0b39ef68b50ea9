"""Running a recording again."""

from collections.abc import Iterator
from pathlib import Path

from firmware_tables.cache import cached_tables
from firmware_tables.errors import InputError
from firmware_tables.image import Tables
from flightsw.executive.report import Report
from flightsw.service.session.initial_state import InitialState
from flightsw.service.session.session import discard
from flightsw.service.storage.appender import warn
from flightsw.service.storage.recording import read_recording


def replay(path: Path, tables: list[Path]) -> Iterator[Report]:
    """`tables` are for a run whose tables cannot be built again from their parameters."""
    start, inputs = read_recording(path)
    given = [Tables.open(table) for table in tables]
    first = _tables_of(start, given, path, must_use_given=not start.others)
    others = [(_tables_of(other, given, path, must_use_given=False), discard) for other in start.others]
    session = start.session(first, discard, discard, others)

    def reports() -> Iterator[Report]:
        for item in inputs:
            if isinstance(item, InitialState):
                session.feeds[item.head].use_tracker(item.tracker(_tables_of(item, given, path, must_use_given=False)))
            else:
                yield from session.handle(*item)

    return reports()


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
